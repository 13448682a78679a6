//! A member with a listed key that sends what no correct node would.

use std::sync::Arc;
use std::time::Duration;

use paxledger_consensus::{BatchRequest, Hello, Message, Request, Suspicion};
use paxledger_ledger::{Signed, Tip, TransactionJson, encode};
use paxledger_p2p::Command;
use serde_json::json;

use crate::harness::{Network, eventually, transfer};
use crate::mock::{Mock, genesis, public_key, secret};

#[test]
fn a_member_that_floods_is_throttled_and_named_and_consensus_goes_on() {
    let mut network = Network::prepare(4, |_| {});
    network.start_all(0..3);
    let (mock, genesis) = (Mock::join(&network, 3, &[0, 1, 2], |_| None), genesis(&network));
    let broadcast = |message: Message| {
        let bytes = encode(&message);
        move |_| Command::Broadcast { bytes: bytes.clone(), relay: false }
    };
    let hello = Signed::new(Hello { start: 1, wants_height: 0 }, &genesis, 1, 3, &secret(3));
    let suspicion = |view, signer| {
        Message::Suspicion(Arc::new(Signed::new(Suspicion { view }, &genesis, 1, signer, &secret(3))))
    };
    let fetch = |n: u64| {
        let request = BatchRequest { lane: 0, tip: Tip { number: n, digest: genesis }, above: 0 };
        Command::Fetch { from: public_key(0), request: encode(&Request::Batches(request)) }
    };
    let junk = |n: u64| match n % 2 {
        0 => Command::Broadcast { bytes: vec![0xff; 1_000], relay: false },
        _ => broadcast(suspicion(n, 1))(n),
    };
    let floods: [(&str, &(dyn Fn(u64) -> Command + Sync)); 4] = [
        ("floods this node with Hellos", &broadcast(Message::Hello(Arc::new(hello)))),
        ("sends the same messages without end", &broadcast(suspicion(0, 3))),
        ("fetches batches without end", &fetch),
        ("keeps sending invalid messages", &junk),
    ];
    for (nonce, (offence, flood)) in (0..).zip(floods) {
        std::thread::scope(|scope| {
            let watcher = scope.spawn(|| {
                let names_it = |line: &str| line.contains(offence) && line.contains("\"v3\"");
                eventually(offence, || network.log(0).lines().any(names_it));
                // Without v3, the quorum needs each of the others.
                assert_eq!(
                    network.submit(0, &transfer("a0", nonce, "a1", 1), "block")["status"],
                    "succeeded"
                );
            });
            for n in (0..).take_while(|_| !watcher.is_finished()) {
                mock.order(flood(n));
                if n % 16 == 0 {
                    std::thread::sleep(Duration::from_millis(1));
                }
            }
        });
    }
    for log in [0, 1, 2].map(|node| network.log(node)) {
        assert!(
            log.lines().filter(|line| line.contains("throttling")).all(|line| line.contains("\"v3\"")),
            "{log}"
        );
    }
}

#[test]
fn what_a_member_has_relayed_is_neither_taken_for_the_relayers_nor_held_against_it() {
    let mut network = Network::prepare(4, |_| {});
    network.start_all(0..3);
    let (mock, genesis) = (Mock::join(&network, 3, &[1], |_| None), genesis(&network));
    let relayed = |bytes: Vec<u8>| mock.order(Command::Send { to: public_key(0), bytes, relay: true });
    let (smuggled, direct) = (transfer("a0", 0, "a1", 1), transfer("a1", 0, "a0", 1));
    let forward = |sent| {
        let json: TransactionJson = serde_json::from_value(network.sign(sent)).unwrap();
        encode(&Message::Forward(vec![Arc::new(json.into_transaction(&genesis).unwrap())]))
    };
    // A forward is unsigned, and counts as the word of the node that hands it over.
    relayed(forward(&smuggled));
    (0..100).for_each(|n| relayed(vec![0xff, n]));
    mock.order(Command::Send { to: public_key(1), bytes: forward(&direct), relay: false });
    assert_eq!(network.receipt(0, &direct, "block")["status"], "succeeded");
    assert_eq!(network.receipt(0, &smuggled, "none")["error"]["reason"], json!("not_found"));
    assert!(!network.log(0).contains("invalid message"), "{}", network.log(0));
}
