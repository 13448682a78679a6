//! What a validator does with the transactions that an observer passes on.

use std::sync::Arc;

use paxledger_consensus::Message;
use paxledger_ledger::{TransactionJson, encode};
use paxledger_p2p::Command;
use serde_json::json;

use crate::harness::{Network, Transfer, public, transfer};
use crate::mock::{Mock, genesis, public_key};

#[test]
fn a_transaction_that_a_lagging_observer_forwards_again_is_not_proposed_again() {
    let network = Network::running(1, |genesis| {
        genesis["observers"] = json!([{ "name": "late", "key": public("v1") }]);
    });
    let (stored, new) = (transfer("a0", 0, "a1", 1), transfer("a0", 1, "a1", 1));
    network.submit(0, &stored, "block");
    let read = |sent: &Transfer| {
        let signed: TransactionJson = serde_json::from_value(network.sign(sent)).unwrap();
        Arc::new(signed.into_transaction(&genesis(&network)).unwrap())
    };
    let observer = Mock::join(&network, 1, &[0], |_| None);
    let bytes = encode(&Message::Forward(vec![read(&stored), read(&new)]));
    observer.order(Command::Send { to: public_key(0), bytes, relay: false });
    assert_eq!(network.receipt(0, &new, "block")["status"], "succeeded");
    assert_eq!(network.metrics(0).steps("superseded"), 0.0);
}
