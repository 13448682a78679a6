//! Refusals that do show that nothing was paid, since they come before the signed bytes have left.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use paxledger_client::Hash;
use paxledger_client::api::Wait;

use super::stand_in::{refusal, stand_in};
use super::{PATIENT_MS, client, dollar, secret};
use crate::governed::governed;
use crate::harness::Network;

#[test]
fn a_transaction_that_a_node_would_refuse_is_not_sent() {
    let network = Network::running(1, governed);
    let (genesis, has_left) = (network.genesis_hash.parse().unwrap(), Arc::new(AtomicBool::new(false)));
    for (ledger, sender, nonce, reason) in [
        (genesis, "a0", 0, "forbidden"),
        (genesis, "stranger", 0, "unknown_sender"),
        (genesis, "a0", 65_537, "nonce_too_far_ahead"),
        (Hash::ZERO, "a0", 0, "bad_signature"),
    ] {
        let seen = has_left.clone();
        let node = stand_in(network.url(0), move |request| {
            seen.fetch_or(request.submitted().is_some(), Ordering::Relaxed);
            let is_forbidden = reason == "forbidden" && request.is("/v1/transactions");
            Some(if is_forbidden { refusal(403, reason) } else { request.forward() })
        });
        let transaction = dollar().sign(&ledger, nonce, &secret(sender)).unwrap();
        let refused = client(&node, PATIENT_MS).deliver(&transaction, Wait::Final).unwrap_err();
        assert_eq!((refused.reason(), has_left.load(Ordering::Relaxed)), (Some(reason), false), "{refused}");
    }
}
