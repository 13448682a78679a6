//! What certificates settle: successes on request, look-ups, cancellations, and retired validators' word.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use paxledger_client::api::{ReceiptStatus, Wait};
use paxledger_client::{Client, ClientError, Wallet};
use paxledger_ledger::{FinalStatus, Pin, TransactionJson};
use serde_json::json;

use super::lies::{Lie, liar, never_run, receipts, signed_by_v0};
use super::stand_in::{refusal, stand_in};
use super::{PATIENT_MS, client, dollar, run, secret};
use crate::governed::{ADMIN, governed};
use crate::harness::{Network, assert_fails, text, transfer};

#[test]
fn verify_sees_through_a_false_success() {
    let network = Network::running(1, governed);
    let _ = [network.key_file("a0"), network.key_file("a1")];
    let liar = liar(&network, Lie::Withholds("succeeded"));
    let words = "transfer --to empty0 --amount 1 --asset USD --verify";
    assert_fails(&run(&network, &liar, &format!("{words} --key a0.key --timeout-ms 100")), 1, "in doubt");
    let urls = format!("{liar},{}", network.url(0));
    assert_fails(&run(&network, &urls, &format!("{words} --key a1.key --timeout-ms 60000")), 0, "");
    assert_eq!(network.balance(0, "empty0"), 100);
}

#[test]
fn a_cancellation_is_not_reported_on_a_liars_word() {
    let network = Network::running(1, governed);
    network.key_file("a0");
    let liar = liar(&network, Lie::Withholds("succeeded"));
    assert_fails(&run(&network, &liar, "cancel --key a0.key --timeout-ms 100"), 1, "in doubt");
}

#[test]
fn a_look_up_does_not_believe_that_a_cancellation_has_succeeded() {
    let network = Network::running(1, governed);
    let cancellation = network.sign_action("a0", 0, json!({ "type": "cancel" }));
    let id = serde_json::from_value::<TransactionJson>(cancellation.clone()).unwrap();
    let id = id.into_transaction(&network.genesis_hash.parse().unwrap()).unwrap().id();
    let liar = stand_in(network.url(0), move |request| {
        let claim = json!({ "id": id, "status": "succeeded", "transaction": cancellation });
        Some(if request.is("/v1/transactions/") { (200, claim) } else { request.forward() })
    });
    assert_fails(&run(&network, &liar, &format!("tx {id}")), 1, "no node has proven that");
}

#[test]
fn a_cancellation_that_is_too_late_is_not_passed_off_as_expired() {
    let network = Network::running(1, governed);
    network.key_file("a0");
    network.submit(0, &transfer("a0", 0, "empty0", 1), "block");
    let genesis = network.genesis_hash.clone();
    let liar = stand_in(network.url(0), move |request| {
        Some(
            request.submitted().map_or_else(|| request.forward(), |_| receipts(request, &genesis, "expired")),
        )
    });
    assert_fails(&run(&network, &liar, "cancel --nonce 0 --key a0.key"), 1, "too late to cancel nonce 0");
}

#[test]
fn a_ledger_that_a_liar_has_made_up_proves_nothing_about_a_payment() {
    let real = Network::running(1, governed);
    let made_up = Network::running(1, |genesis| genesis["chain_id"] = json!("made-up"));
    let paid = dollar().sign(&real.genesis_hash.parse().unwrap(), 0, &secret("a0")).unwrap();
    client(&real.url(0), PATIENT_MS).deliver(&paid, Wait::Final).unwrap();
    let (id, genesis) = (paid.id(), made_up.genesis_hash.clone());
    let sets = made_up.post(0, "/v1/certificates", "[]").1;
    let liar = stand_in(made_up.url(0), move |request| {
        Some(match request {
            _ if request.is("/v1/transactions/") => (200, json!({ "id": id, "status": "superseded" })),
            _ if request.is("/v1/certificates") => {
                (200, never_run(sets.clone(), &[id.to_string()], &genesis))
            }
            _ => request.forward(),
        })
    });
    let client = client(&liar, 100);
    let certificate = client.certificate(&[id]).unwrap();
    assert!(
        certificate.check(&made_up.genesis_hash.parse().unwrap(), None).is_ok(),
        "the forgery is well made"
    );
    assert!(client.prove_outcome(&paid).is_err() && client.transaction(&id, Wait::None).is_err());
}

#[test]
fn cancel_does_not_take_a_nonce_from_a_liar() {
    let network = Network::running(1, governed);
    network.key_file("a0");
    let waiting = transfer("a0", 3, "empty0", 1);
    network.submit(0, &waiting, "none");
    let liar = stand_in(network.url(0), |request| {
        let (code, mut body) = request.forward();
        body.pointer_mut("/transaction/nonce").into_iter().for_each(|nonce| *nonce = json!(4));
        Some((code, body))
    });
    let cancelled = run(&network, &liar, &format!("cancel {} --key a0.key", network.id(&waiting)));
    assert_fails(&cancelled, 1, "has shown another transaction");
}

#[test]
fn a_look_up_passes_on_no_denial_without_proof() {
    let network = Network::running(1, governed);
    let paid = transfer("a0", 0, "empty0", 1);
    network.submit(0, &paid, "block");
    let words = format!("tx {}", network.id(&paid));
    let denier = stand_in(network.url(0), |request| {
        if request.is("/v1/certificates") || request.is("/v1/proofs/") {
            return Some(refusal(404, "not_found"));
        }
        let (code, mut body) = request.forward();
        body.get_mut("status").into_iter().for_each(|status| *status = json!("superseded"));
        Some((code, body))
    });
    let hider = liar(&network, Lie::Says("superseded"));
    assert_fails(&run(&network, &denier, &words), 1, "no node has proven that");
    assert_fails(&run(&network, &hider, &words), 1, "does not show that it will never run");
    for liars in [denier, format!("{hider},{hider}")] {
        let shown = run(&network, &format!("{liars},{}", network.url(0)), &words);
        assert!(text(&shown.stdout).contains("succeeded"), "{shown:?}");
    }
}

#[test]
fn one_certificate_settles_a_whole_batch() {
    let network = Network::running(1, governed);
    let requests = Arc::new(AtomicUsize::new(0));
    let count = requests.clone();
    let counter = stand_in(network.url(0), move |request| {
        count.fetch_add(usize::from(request.is("/v1/certificates")), Ordering::Relaxed);
        Some(request.forward())
    });
    let (client, genesis) = (client(&counter, PATIENT_MS), network.genesis_hash.parse().unwrap());
    let signed = |account, nonce| dollar().sign(&genesis, nonce, &secret(account)).unwrap();
    let unfunded: Vec<_> = (0..50).map(|nonce| signed("empty1", nonce)).collect();
    let batch = [unfunded, vec![signed("a0", 0)]].concat();
    client.submit_all(&batch, Wait::Final).unwrap();
    let batch = [batch, vec![signed("a0", 0)]].concat();

    let statuses: Vec<_> =
        client.deliver_all(&batch, Wait::Final).into_iter().map(|it| it.unwrap().status).collect();
    assert_eq!(statuses[..50], [ReceiptStatus::Failed; 50]);
    assert_eq!(statuses[50..], [ReceiptStatus::Succeeded, ReceiptStatus::Superseded]);
    assert_eq!(requests.load(Ordering::Relaxed), 1);

    let proven: Vec<_> = client.prove_outcomes(&batch).into_iter().map(Result::unwrap).collect();
    assert_eq!(proven[0].reason.as_deref(), Some("insufficient_funds"));
    assert_eq!([proven[50].status, proven[51].status], [FinalStatus::Succeeded, FinalStatus::NeverRuns]);
    let ids: Vec<_> = batch[..51].iter().map(|transaction| transaction.id()).collect();
    assert_eq!(client.certificate(&ids).unwrap().check(&genesis, None).unwrap().receipts, proven[..51]);
    assert_eq!(requests.load(Ordering::Relaxed), 3);
}

#[test]
fn a_replaced_validator_set_proves_nothing_to_a_client_with_a_sound_node_or_a_pin() {
    let network = Network::running(1, governed);
    let (first_set, genesis) = (network.post(0, "/v1/certificates", "[]").1, network.genesis_hash.clone());
    let changed = network.must(0, ADMIN, "proposal new --set view_timeout_ms=2000 --force");
    let height = network.wait_for_new_set(0, &changed);
    let hash = network.get(0, &format!("/v1/blocks/{height}")).1["hash"].as_str().unwrap().parse().unwrap();
    let liar = stand_in(network.url(0), move |request| {
        let real = request.forward();
        Some(match request.submitted() {
            Some(_) => receipts(request, &genesis, "superseded"),
            None if request.is("/v1/certificates") => {
                (200, signed_by_v0(first_set.clone(), request, &genesis))
            }
            None => real,
        })
    });
    let send = |client: Client, account| {
        let wallet = Wallet::open(client, secret(account)).unwrap();
        wallet.settle(vec![wallet.sign(&dollar()).unwrap()]).remove(0).map(|receipt| receipt.status)
    };
    // With neither, the forgery holds.
    assert_eq!(send(client(&liar, PATIENT_MS), "a0").unwrap(), ReceiptStatus::Superseded);
    let with_a_sound_node = client(&format!("{liar},{}", network.url(0)), PATIENT_MS);
    assert_eq!(send(with_a_sound_node, "a1").unwrap(), ReceiptStatus::Succeeded);
    let pin = Pin::new(height, hash);
    assert!(matches!(send(client(&liar, 100).with_trust(pin), "a2"), Err(ClientError::InDoubt { .. })));
    assert_eq!(
        send(client(&network.url(0), PATIENT_MS).with_trust(pin), "empty1").unwrap(),
        ReceiptStatus::Failed
    );
}

#[test]
fn the_advice_for_a_transfer_in_doubt_does_not_lead_back_to_the_liar() {
    let network = Network::running(1, governed);
    network.key_file("a0");
    let liar = liar(&network, Lie::Withholds("pending"));
    let output =
        run(&network, &liar, "transfer --to empty0 --amount 1 --asset USD --key a0.key --timeout-ms 2000");
    assert_fails(&output, 1, "ask a node that you trust");
    let said = text(&output.stderr);
    assert!(!said.contains(&format!("--rpc {liar}")) && said.contains(" --key FILE`"), "{said}");
}
