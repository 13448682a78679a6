//! Old payments that are sent again, and recent ones that never run.

use std::sync::Arc;

use paxledger_client::api::{ReceiptStatus, Wait};
use paxledger_client::{Client, ClientError};
use paxledger_consensus::{Batch, Message};
use paxledger_ledger::{FinalStatus, Tip, Transaction, TransactionJson, encode};
use paxledger_p2p::Command;
use serde_json::json;

use super::{assert_pruned, prepare};
use crate::harness::{
    Network, OPENING_BALANCE, PATIENCE, SUBMIT_AND_WAIT, Transfer, assert_fails, clock_ms, eventually,
    printed, transfer,
};
use crate::mock::{Mock, genesis, public_key, secret};

fn decoded(network: &Network, transfer: &Transfer) -> Transaction {
    let json: TransactionJson = serde_json::from_value(network.sign(transfer)).unwrap();
    json.into_transaction(&genesis(network)).unwrap()
}

/// A payment that has succeeded, and whose expiry has passed since.
fn paid_and_past_its_expiry(network: &Network) -> Transfer {
    let attempt = |doublings: u32| Transfer {
        expires_at: clock_ms() + (500u64 << doublings),
        ..transfer("a1", 0, "empty1", 1)
    };
    let is_paid = |sent: &Transfer| {
        network.post(0, SUBMIT_AND_WAIT, &network.sign(sent).to_string()).1["status"] == "succeeded"
    };
    let paid = (0..8).map(attempt).find(is_paid).unwrap();
    eventually("its expiry has passed", || clock_ms() > paid.expires_at);
    paid
}

/// Neither by its id nor when it is sent again, and by no certificate.
#[track_caller]
fn assert_no_verdict(network: &Network, node: usize, old: &Transfer) {
    let (id, signed) = (network.id(old), network.sign(old));
    assert_pruned(network.post(node, SUBMIT_AND_WAIT, &signed.to_string()));
    for route in ["transactions", "proofs/receipts", "proofs/transactions"] {
        assert_pruned(network.get(node, &format!("/v1/{route}/{id}")));
    }
    for subject in [json!([signed]), json!([id])] {
        assert_pruned(network.post(node, "/v1/certificates?timeout_ms=0", &subject.to_string()));
    }
}

#[test]
fn with_every_validator_pruned_an_old_payment_gets_no_verdict_and_a_recent_one_does() {
    let validators = [0, 1, 2, 3];
    let mut network = prepare(4, 5, &validators);
    network.start_all(0..5);
    let (old, old_expiring) = (transfer("a0", 0, "empty0", 1), paid_and_past_its_expiry(&network));
    network.submit(0, &old, "block");
    network.prune_all_so_far(&validators);
    for node in validators {
        assert_no_verdict(&network, node, &old);
        assert_no_verdict(&network, node, &old_expiring);
    }

    // A client with no other node is left in doubt, and one that knows a full node gets the receipt.
    let client = |nodes: &[usize]| {
        let urls: Vec<_> = nodes.iter().map(|node| network.url(*node)).collect();
        Client::new(&urls.join(",")).with_timeout(PATIENCE)
    };
    let doubt = client(&validators).deliver(&decoded(&network, &old), Wait::Final).unwrap_err();
    assert!(
        matches!(&doubt, ClientError::InDoubt { cause, .. } if cause.oldest_height() > Some(1)),
        "{doubt}"
    );
    let receipt = client(&[0, 1, 4]).deliver(&decoded(&network, &old), Wait::Final).unwrap();
    assert_eq!(receipt.status, ReceiptStatus::Succeeded);
    let look_up = format!("tx {}", network.id(&old));
    assert_fails(&network.run(&look_up), 1, "pruned");
    assert!(
        printed(network.run_at(&format!("{},{}", network.url(0), network.url(4)), &look_up))
            .contains("succeeded")
    );

    // The sender of the old payment goes on. Its rival is judged from memory at first, and later from the index.
    let (winner, rival) = (transfer("a0", 1, "empty0", 1), transfer("a0", 1, "empty0", 2));
    let expired = Transfer { expires_at: 1, ..transfer("a0", 2, "empty0", 1) };
    let never_run = [rival.clone(), expired.clone()].map(|transfer| network.sign(&transfer));
    for wait in ["final", "block"] {
        network.submit(0, &winner, wait);
        let answers =
            network.submit_all(0, &[old.clone(), winner.clone(), rival.clone(), expired.clone()], "final");
        assert_eq!(answers[0]["error"]["reason"], "pruned");
        assert_eq!([&answers[1]["status"], &answers[2]["status"]], ["succeeded", "superseded"]);
        assert_eq!(answers[3]["error"]["reason"], "expired");
        let items = [&never_run[..], &[network.sign(&old)]].concat();
        let expected = [&rival, &expired].map(|it| (network.id(it), FinalStatus::NeverRuns, None));
        assert_eq!(network.certified(0, &items, 60_000), expected);
    }
    assert_eq!(network.balance(0, "a0"), OPENING_BALANCE - 2);
}

#[test]
fn an_old_payment_that_comes_from_a_peer_gets_no_verdict() {
    let validators = [0, 1, 2];
    let mut network = prepare(4, 4, &validators);
    network.start_all(0..3);
    let (batched, forwarded) = (transfer("a0", 0, "empty0", 1), transfer("a1", 0, "empty0", 1));
    network.submit_all(0, &[batched.clone(), forwarded.clone()], "block");
    network.prune_all_so_far(&validators);

    // Each comes with a new payment, whose receipt shows that the message has been dealt with.
    let fresh = [transfer("a2", 0, "empty0", 1), transfer("a3", 0, "empty0", 1)];
    let pair = |old, new| [old, new].map(|transfer| Arc::new(decoded(&network, transfer))).to_vec();
    let batch = Batch::sign(
        (1, 3),
        (network.height(0), Tip::default()),
        pair(&batched, &fresh[0]),
        &genesis(&network),
        &secret(3),
    );
    let mock = Mock::join(&network, 3, &validators, |_| None);
    let messages = [Message::Batch(Arc::new(batch)), Message::Forward(pair(&forwarded, &fresh[1]))];
    eventually("the new payments are in blocks", || {
        for (node, message) in validators.iter().flat_map(|node| messages.iter().map(move |it| (node, it))) {
            mock.order(Command::Send { to: public_key(*node), bytes: encode(message), relay: false });
        }
        fresh.iter().all(|transfer| network.receipt(0, transfer, "none")["block"].is_u64())
    });
    let assert_no_verdicts = |network: &Network| {
        for node in validators {
            [&batched, &forwarded].into_iter().for_each(|old| assert_no_verdict(network, node, old));
        }
    };
    assert_no_verdicts(&network);

    // What the replica has stored beside a block is all that a rebuilt index knows of them.
    drop(mock);
    network.stop(1);
    std::fs::remove_dir_all(network.file("v1/index")).unwrap();
    network.start_all(1..2);
    assert_no_verdicts(&network);
}
