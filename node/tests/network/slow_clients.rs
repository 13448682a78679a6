//! The Rust client where its own circumstances are at fault: a slow uplink, or a clock behind the chain's.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use paxledger_client::api::{ReceiptStatus, Wait};
use paxledger_client::ledger::{FinalStatus, Transaction};
use paxledger_client::{Client, Draft, SecretKey, Wallet};
use serde_json::json;

use crate::governed::governed;
use crate::harness::{Network, key, public};
use crate::liars::stand_in::stand_in;

fn secret() -> SecretKey {
    SecretKey::from_seed(key("a0").as_bytes())
}

fn cent() -> Draft {
    Draft::transfer(public("empty0").parse().unwrap(), "USD", 1)
}

fn payments(network: &Network) -> Vec<Transaction> {
    let genesis = network.genesis_hash.parse().unwrap();
    (0..120).map(|nonce| cent().sign(&genesis, nonce, &secret()).unwrap()).collect()
}

/// A client of two nodes, neither of which ever gets a request of more than 60 transactions.
fn behind_a_slow_uplink(network: &Network) -> Client {
    let node = || {
        stand_in(network.url(0), |request| {
            request.body.as_array().is_none_or(|items| items.len() <= 60).then(|| request.forward())
        })
    };
    Client::new(&format!("{},{}", node(), node())).with_timeout(Duration::from_secs(60))
}

#[test]
fn a_batch_that_is_too_large_to_upload_in_time_is_paid_in_smaller_requests() {
    let network = Network::running(1, governed);
    for result in behind_a_slow_uplink(&network).deliver_all(&payments(&network), Wait::Final) {
        assert_eq!(result.unwrap().status, ReceiptStatus::Succeeded);
    }
    assert_eq!(network.balance(0, "empty0"), 120);
}

#[test]
fn a_batch_that_is_too_large_to_upload_in_time_is_proven_in_smaller_requests() {
    let network = Network::running(1, governed);
    let payments = payments(&network);
    Client::new(&network.url(0)).with_timeout(Duration::from_secs(60)).deliver_all(&payments, Wait::Final);
    for result in behind_a_slow_uplink(&network).prove_outcomes(&payments) {
        assert_eq!(result.unwrap().status, FinalStatus::Succeeded);
    }
}

#[test]
fn a_payment_that_has_expired_only_by_the_chains_time_is_signed_once_and_reported_as_expired() {
    let network = Network::running(1, |genesis| genesis["genesis_time"] = json!("2200-01-01T00:00:00Z"));
    let signatures = Arc::new(Mutex::new(BTreeSet::new()));
    let seen = signatures.clone();
    let url = stand_in(network.url(0), move |request| {
        let submitted = request.submitted().into_iter().flatten();
        seen.lock().unwrap().extend(submitted.map(|transaction| transaction["signature"].to_string()));
        Some(request.forward())
    });
    let wallet = Wallet::open(Client::new(&url).with_timeout(Duration::from_secs(60)), secret()).unwrap();
    assert_eq!(wallet.send(&cent()).unwrap_err().reason(), Some("expired"));
    assert_eq!(signatures.lock().unwrap().len(), 1);
}
