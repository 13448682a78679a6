//! Nodes that sign no receipts, as those of the first release do not. Blocks then give the proof.

use paxledger_client::Wallet;
use paxledger_client::api::ReceiptStatus;

use super::stand_in::{refusal, stand_in};
use super::{PATIENT_MS, client, dollar, run, secret};
use crate::governed::governed;
use crate::harness::{Network, assert_fails, transfer};

fn without_certificates(network: &Network) -> String {
    stand_in(network.url(0), |request| {
        let is_new = request.is("/v1/certificates") || request.is("/v1/proofs/receipts");
        Some(if is_new { refusal(404, "not_found") } else { request.forward() })
    })
}

#[test]
fn blocks_prove_each_kind_of_outcome() {
    let network = Network::running(1, governed);
    let client = client(&without_certificates(&network), PATIENT_MS).with_verification();
    let [payer, pauper] = ["a0", "empty1"].map(|name| Wallet::open(client.clone(), secret(name)).unwrap());
    assert_eq!(pauper.send(&dollar()).unwrap().reason.as_deref(), Some("insufficient_funds"));
    assert_eq!(payer.send(&dollar().expiring_at(1)).unwrap_err().reason(), Some("expired"));
    // This takes the wallet's nonce, so it must sign again.
    network.submit(0, &transfer("a0", 0, "empty2", 1), "final");
    assert_eq!(payer.send(&dollar()).unwrap().status, ReceiptStatus::Succeeded);
    assert_eq!(network.balance(0, "empty0"), 100);
}

#[test]
fn proof_tx_falls_back_on_the_block() {
    let network = Network::running(1, governed);
    let (paid, url) = (transfer("a0", 0, "empty0", 1), without_certificates(&network));
    network.submit(0, &paid, "final");
    assert_fails(&run(&network, &url, &format!("proof tx {} --out paid", network.id(&paid))), 0, "");
    assert_fails(&run(&network, &url, "proof check paid --genesis genesis.json"), 0, "");
}
