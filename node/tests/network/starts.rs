//! Starting a node whose ledger has many accounts.

use std::fs;

use paxledger_crypto::{Hash, PublicKey};
use serde_json::json;

use crate::faults::change_a_byte;
use crate::harness::{Network, eventually, public, transfer};

/// Their state takes more than one piece of a snapshot.
const CUSTOMERS: usize = 10_000;

/// The validator `v0`, and the observer `v1`, which is not running.
fn with_customers() -> Network {
    Network::running(1, |genesis| {
        let keys = (0u32..).map(|number| PublicKey(Hash::of(&number.to_le_bytes()).0));
        let customers = keys.filter(PublicKey::is_sound).take(CUSTOMERS).enumerate().map(|(number, key)| {
            json!({ "name": format!("Customer {number:050}"), "key": key, "balances": { "USD": "1.00" } })
        });
        genesis["accounts"].as_array_mut().unwrap().extend(customers);
        genesis["observers"] = json!([{ "name": "v1", "key": public("v1") }]);
    })
}

#[test]
fn a_large_state_is_saved_as_deltas_and_reaches_a_new_node_in_pieces() {
    let mut network = with_customers();
    let base = fs::read(network.file("v0/state")).unwrap();
    assert!(base.len() > 1 << 20);
    for nonce in 0..3 {
        network.submit(0, &transfer("a0", nonce, "empty0", 5), "block");
        if nonce == 1 {
            network.kill(0)
        } else {
            network.stop(0)
        }
        network.start_all(0..1);
        assert_eq!(network.balance(0, "empty0"), 5 * (u128::from(nonce) + 1));
    }
    let deltas: Vec<_> =
        fs::read_dir(network.file("v0/state-deltas")).unwrap().map(|file| file.unwrap().path()).collect();
    assert!(deltas.len() == 2 && fs::read(network.file("v0/state")).unwrap() == base);

    network.stop(0);
    change_a_byte(deltas.iter().max().unwrap().clone(), 100);
    network.start_all(0..1);
    assert!(network.log(0).contains("its checksum fails, so the blocks after"));
    assert_eq!(network.balance(0, "empty0"), 15);

    network.start_with(1, &["--listen", &network.peer_address(1), "--from-snapshot"]);
    eventually("the histories", || network.log(1).contains("the histories of accounts are whole"));
    assert!(network.log(1).contains("starting from a snapshot"));
    assert_eq!(network.balance(1, "empty0"), 15);
}

#[test]
fn the_genesis_file_is_read_again_only_if_it_has_changed_or_its_summary_is_damaged() {
    // Reading a file that is not UTF-8 logs a warning, which shows that the node has read it.
    let mut network = Network::running(1, |genesis| genesis["chain_id"] = json!("café"));
    let (path, summary) = (network.file("genesis.json"), network.file("v0/genesis-summary"));
    let latin_1: Vec<u8> = fs::read_to_string(&path).unwrap().chars().map(|letter| letter as u8).collect();
    for (change, readings) in [("file", 1), ("none", 1), ("summary", 2), ("none", 2)] {
        network.stop(0);
        match change {
            "file" => fs::write(&path, &latin_1).unwrap(),
            "summary" => change_a_byte(summary.clone(), 100),
            _ => {}
        }
        network.start_all(0..1);
        assert_eq!(network.log(0).matches("is read as Windows-1252").count(), readings, "{change}");
        assert_eq!(network.status(0)["chain_id"], "café");
    }
}
