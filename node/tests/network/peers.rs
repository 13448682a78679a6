mod hostile;

use std::io::{Read, Write};
use std::net::TcpListener;

use serde_json::{Value, json};

use crate::harness::{Network, eventually, path, public, transfer};

fn without_addresses(genesis: &mut Value) {
    genesis["validators"]
        .as_array_mut()
        .unwrap()
        .iter_mut()
        .for_each(|validator| validator["addresses"] = json!([]));
}

#[test]
fn a_node_told_of_one_peer_finds_all_in_any_order_of_starting() {
    let mut network = Network::prepare(4, without_addresses);
    for node in [3, 1, 2, 0] {
        let (listen, peer) = (network.peer_address(node), network.peer_address(node.saturating_sub(1)));
        network.start_with(node, &["--listen", &listen, "--peer", &peer]);
    }
    (0..4).for_each(|node| network.wait_until_ready(node, 3));
    assert_eq!(network.submit(3, &transfer("a0", 0, "a1", 1), "block")["status"], "succeeded");
}

#[test]
fn validators_with_no_link_hear_each_other_through_a_third() {
    let mut network = Network::prepare(3, without_addresses);
    let (hub, nowhere) = (network.peer_address(2), network.peer_address(19));
    network.start_with(2, &["--listen", &hub]);
    for node in [0, 1] {
        let listen = network.peer_address(node);
        network.start_with(node, &["--listen", &listen, "--advertise", &nowhere, "--peer", &hub]);
    }
    // With three validators, a quorum is all of them.
    assert_eq!(network.submit(1, &transfer("a0", 0, "a1", 1), "block")["status"], "succeeded");
    assert_eq!([0, 1, 2].map(|node| network.status(node)["peers"].clone()), [1, 1, 2]);
}

#[test]
fn an_observer_follows_and_passes_submissions_on() {
    let mut network = Network::running(4, |genesis| {
        genesis["observers"] = json!([{ "name": "audit", "key": public("v4") }])
    });
    network.start_with(4, &["--listen", &network.peer_address(4)]);
    network.wait_until_ready(4, 4);
    let sent = transfer("a0", 0, "empty0", 3);
    assert_eq!(network.submit(4, &sent, "final")["status"], "succeeded");
    assert_eq!(network.receipt(4, &sent, "block")["block"], 1);
    network.assert_same_chain(&[0, 1, 2, 3, 4]);
    assert_eq!(
        (&network.status(4)["role"], &network.status(4)["name"]),
        (&json!("observer"), &json!("audit"))
    );
}

#[test]
fn a_stranger_gets_nothing_and_is_told_why() {
    let mut network = Network::running(1, |_| {});
    network.submit(0, &transfer("a0", 0, "empty0", 3), "block");
    network.start_with(5, &["--listen", &network.peer_address(5)]);
    eventually("a validator names the stranger", || network.log(0).contains("not in the ledger's node list"));
    let stranger = network.status(5);
    assert_eq!(
        (&stranger["role"], &stranger["peers"], &stranger["height"]),
        (&json!("unlisted"), &json!(0), &json!(0))
    );
    assert!(network.log(5).contains("peers will refuse it"));
    eventually("the stranger's log says why", || network.log(5).contains("does not list this node's key"));
}

#[test]
fn a_node_with_another_genesis_file_is_told_why_it_cannot_connect() {
    let mut network = Network::prepare(2, |_| {});
    let other = network.file("other.json");
    let genesis = std::fs::read_to_string(network.file("genesis.json")).unwrap();
    std::fs::write(&other, genesis.replacen("1000.00", "1000.01", 1)).unwrap();
    network.start_with(0, &[]);
    network.start_with(1, &["--genesis", path(&other)]);
    eventually("both logs name the cause", || (0..2).all(|node| network.log(node).contains("genesis check")));
    assert_eq!([0, 1].map(|node| network.status(node)["peers"].clone()), [0, 0]);

    let mut unaddressed: Value = serde_json::from_slice(&std::fs::read(&other).unwrap()).unwrap();
    without_addresses(&mut unaddressed);
    std::fs::write(&other, unaddressed.to_string()).unwrap();
    network.start_with(2, &["--genesis", path(&other), "--peer", &network.peer_address(0)]);
    eventually("so does that of a node with only --peer", || network.log(2).contains("genesis check"));
}

#[test]
fn a_peer_that_goes_away_during_the_handshake_is_not_taken_for_another_chain() {
    const AGREEING_ON_NOISE: &[u8] = b"\x13/multistream/1.0.0\n\x07/noise\n";
    let mut network = Network::prepare(2, |_| {});
    let port: u16 = network.peer_address(1).rsplit('/').next().unwrap().parse().unwrap();
    let peer = TcpListener::bind(("127.0.0.1", port)).unwrap();
    network.start_with(0, &[]);
    for mut dial in peer.incoming().map(Result::unwrap).take(4) {
        dial.write_all(AGREEING_ON_NOISE).unwrap();
        // One byte more is the start of the handshake.
        dial.read_exact(&mut [0; AGREEING_ON_NOISE.len() + 1]).unwrap();
    }
    network.stop(0);
    assert!(!network.log(0).contains("genesis check"), "{}", network.log(0));
}
