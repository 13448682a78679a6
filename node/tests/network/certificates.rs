//! Receipt certificates from real nodes.

use paxledger_client::{Proof, ReceiptCertificate};
use paxledger_ledger::{Fact, FinalStatus, Pin};
use serde_json::{Value, json};

use crate::harness::{NEVER_MS, Network, OPENING_BALANCE, Transfer, eventually, public, transfer};
use crate::mock::genesis;

impl Network {
    /// The id, status and reason of each receipt that the node's certificate proves.
    pub fn certified(
        &self,
        node: usize,
        items: &[Value],
        timeout_ms: u64,
    ) -> Vec<(String, FinalStatus, Option<String>)> {
        let (code, answer) =
            self.post(node, &format!("/v1/certificates?timeout_ms={timeout_ms}"), &json!(items).to_string());
        assert_eq!(code, 200, "{answer}");
        let certificate: ReceiptCertificate = serde_json::from_value(answer).unwrap();
        let receipts = certificate.check(&genesis(self), None).unwrap().receipts;
        receipts.into_iter().map(|receipt| (receipt.id.to_string(), receipt.status, receipt.reason)).collect()
    }
}

#[test]
fn any_node_certifies_every_final_status_and_nothing_else() {
    let mut network = Network::prepare(4, |genesis| {
        genesis["observers"] = json!([{ "name": "v4", "key": public("v4") }]);
    });
    network.start_all(0..5);
    network.kill(2);
    let (paid, failed) = (transfer("a0", 0, "a1", 1), transfer("a0", 1, "a1", OPENING_BALANCE));
    network.submit_all(0, &[paid.clone(), failed.clone()], "block");
    // No node has seen these three.
    let (rival, open) = (transfer("a0", 0, "a2", 1), transfer("a0", 2, "a1", 1));
    let expired = Transfer { expires_at: 1, ..open.clone() };
    let expected = [
        (network.id(&paid), FinalStatus::Succeeded, None),
        (network.id(&failed), FinalStatus::Failed, Some("insufficient_funds".to_owned())),
        (network.id(&rival), FinalStatus::NeverRuns, None),
        (network.id(&expired), FinalStatus::NeverRuns, None),
    ];
    let items =
        [network.sign(&paid), json!(network.id(&failed)), network.sign(&rival), network.sign(&expired)];
    for node in [1, 4] {
        assert_eq!(network.certified(node, &items, 60_000), expected);
        let undecided =
            [network.sign(&open), json!(network.id(&transfer("a9", 0, "a1", 1))), network.sign(&paid)];
        assert_eq!(network.certified(node, &undecided, 0), expected[..1]);
    }
    assert_eq!(
        network.get(1, "/v1/accounts/a0").1["next_nonce"],
        2,
        "asking for a certificate submits nothing"
    );
}

#[test]
fn one_certificate_covers_the_largest_batch() {
    let network = Network::running(4, |_| {});
    network.submit(0, &transfer("a0", 0, "a1", 1), "block");
    let rivals: Vec<_> = (2..10_002).map(|amount| network.sign(&transfer("a0", 0, "a1", amount))).collect();
    assert_eq!(network.certified(1, &rivals, 60_000).len(), rivals.len());
}

#[test]
fn a_fast_transfer_is_proven_before_it_has_a_block() {
    let network = Network::running(4, |genesis| {
        genesis["parameters"] = json!({ "block_interval_ms": NEVER_MS, "view_timeout_ms": NEVER_MS });
    });
    let sent = transfer("a0", 0, "a1", 1);
    assert_eq!(network.submit(0, &sent, "final")["block"], Value::Null);
    let proof = network.get(0, &format!("/v1/proofs/receipts/{}?pin=0", network.id(&sent))).1;
    let proof: Proof = serde_json::from_value(proof).unwrap();
    let proven = proof.check_pinned(&genesis(&network), Some(&Pin::new(0, genesis(&network)))).unwrap();
    let Fact::Receipt(transaction, receipt) = proven.fact else { panic!("{:?}", proven.fact) };
    assert_eq!((transaction.legs()[0].amount, receipt.status), (1, FinalStatus::Succeeded));
}

#[test]
fn a_node_that_is_alone_gives_no_certificate() {
    let mut network = Network::running(4, |_| {});
    let sent = transfer("a0", 0, "a1", 1);
    network.submit(0, &sent, "block");
    (1..4).for_each(|node| network.kill(node));
    eventually("its links are down", || network.status(0)["peers"] == 0);
    let (code, refusal) = network.post(0, "/v1/certificates", &json!([network.id(&sent)]).to_string());
    assert_eq!(code, 503);
    assert!(
        refusal["error"]["message"].as_str().unwrap().contains("needs 2 validators' signatures"),
        "{refusal}"
    );
}

#[test]
fn a_request_for_a_certificate_is_told_what_is_wrong_with_it() {
    let network = Network::running(1, |_| {});
    for (body, reason) in
        [("{}", "invalid_parameter"), ("[\"12\"]", "invalid_parameter"), ("[7]", "malformed_transaction")]
    {
        assert_eq!(network.post(0, "/v1/certificates", body).1["error"]["reason"], reason, "{body}");
    }
    assert!(
        network.post(0, "/v1/certificates?pin=9", "[]").1["error"]["message"]
            .as_str()
            .unwrap()
            .contains("no block 9")
    );
    let call =
        json!({ "jsonrpc": "2.0", "id": 1, "method": "certify_receipts", "params": { "transactions": [] } });
    assert_eq!(
        network.post(0, "/rpc", &call.to_string()).1["result"],
        network.post(0, "/v1/certificates", "[]").1
    );
}
