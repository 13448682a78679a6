//! References, through the Rust client and the API.

use std::time::Duration;

use paxledger_client::api::{AccountReference, Path, Receipt, ReceiptStatus, Wait};
use paxledger_client::{Client, ClientError, Draft, PublicKey, ReferenceStatus, Wallet};
use paxledger_ledger::limits::REFERENCES_KEPT_BLOCKS;
use serde_json::{Value, json};

use crate::harness::{
    Network, OPENING_BALANCE, PATIENCE, eventually, public, secret_key, steady_leader, transfer,
};
use crate::liars::stand_in::{Request, stand_in};

const CHECK: &str = "/v1/checks/references";

fn key(name: &str) -> PublicKey {
    public(name).parse().unwrap()
}

fn invoice(reference: &str, amount: u128) -> Draft {
    Draft::transfer(key("a1"), "USD", amount).with_reference(reference)
}

fn wallet(client: Client) -> Wallet {
    Wallet::open(client, secret_key("a0")).unwrap()
}

fn client(network: &Network, node: usize) -> Client {
    Client::new(&network.url(node)).with_timeout(PATIENCE)
}

#[track_caller]
fn paid(result: Result<Receipt, ClientError>) -> Receipt {
    let receipt = result.unwrap();
    assert_eq!(receipt.status, ReceiptStatus::Succeeded, "{receipt:?}");
    receipt
}

#[test]
fn wallets_that_share_a_key_pay_each_reference_once_and_get_one_receipt() {
    let network = Network::running(4, steady_leader);
    let references = ["INV/7 ?#%", "Zo\u{eb}", "3", "4", "5", "6"];
    let receipts: Vec<Vec<_>> = std::thread::scope(|scope| {
        let send_all = |node| {
            let wallet = wallet(client(&network, node));
            scope.spawn(move || {
                references.iter().map(|text| paid(wallet.send(&invoice(text, 10))).id).collect()
            })
        };
        Vec::from_iter((0..4).map(send_all)).into_iter().map(|thread| thread.join().unwrap()).collect()
    });
    assert!(receipts.iter().all(|ids| *ids == receipts[0]), "{receipts:?}");

    let later = wallet(client(&network, 0));
    assert_eq!(paid(later.send(&invoice("Zoe\u{308}", 10).with_memo("again"))).id, receipts[0][1]);
    let conflict = later.send(&invoice("3", 11));
    assert!(
        matches!(&conflict, Err(ClientError::ReferenceConflict(first)) if first.id == receipts[0][2]),
        "{conflict:?}"
    );
    assert_eq!(later.send(&invoice("large", OPENING_BALANCE)).unwrap().status, ReceiptStatus::Failed);
    let last = paid(later.send(&invoice("large", 1)));
    assert_eq!(last.path, Some(Path::Fast));

    let incoming = |payee, text| {
        network.get(2, &format!("/v1/accounts/{payee}/incoming/{text}?after={}", last.id)).1["items"].clone()
    };
    let found = incoming("a1", "INV%2F7%20%3F%23%25");
    assert_eq!(
        json!([found[0]["id"], found[0]["changes"], found[1]]),
        json!([receipts[0][0], { "USD": "10" }, null])
    );
    assert_eq!((incoming("a2", "3"), incoming("a1", "large").as_array().unwrap().len()), (json!([]), 1));
    assert_eq!(network.balance(2, "a1"), OPENING_BALANCE + 61);
    assert_eq!(network.get(2, "/v1/accounts/a0/references/4").1["id"], json!(receipts[0][3]));
    assert_eq!(network.get(2, "/v1/accounts/a1/references/4").0, 404);
}

#[test]
fn no_answer_of_a_lone_node_makes_a_used_reference_unused_or_an_unused_one_paid() {
    let network = Network::running(4, steady_leader);
    paid(wallet(client(&network, 0)).send(&invoice("used", 10)));
    // Each is a true, certified answer to another question.
    type Alteration = fn(&mut Value);
    let lies: [(&str, Alteration); 3] = [
        ("used", |asked| asked["references"][0]["reference"] = json!("unused")),
        ("unused", |asked| asked["references"][0]["reference"] = json!("used")),
        ("unused", |asked| asked["since_ms"] = json!(u64::MAX)),
    ];
    for (reference, alter) in lies {
        let node = network.url(0);
        let liar = stand_in(node.clone(), move |request: &Request<'_>| {
            if !request.is(CHECK) {
                return Some(request.forward());
            }
            let mut asked = request.body.clone();
            alter(&mut asked);
            let agent: ureq::Agent = ureq::Agent::config_builder().proxy(None).build().into();
            let answer =
                agent.post(format!("{node}{CHECK}")).send(asked.to_string()).ok()?.body_mut().read_to_vec();
            Some((200, serde_json::from_slice(&answer.ok()?).ok()?))
        });
        let result = wallet(Client::new(&liar).with_timeout(Duration::ZERO)).send(&invoice(reference, 10));
        assert!(
            matches!(&result, Err(ClientError::ReferenceUnknown(cause)) if matches!(**cause, ClientError::Unproven { .. })),
            "{reference}: {result:?}"
        );
    }
    assert_eq!(network.balance(0, "a1"), OPENING_BALANCE + 10);
}

#[test]
fn a_check_is_refused_if_it_is_too_long_or_has_a_wrong_reference() {
    let network = Network::running(1, |_| {});
    let check = |reference: &str, count| {
        let references = vec![json!({ "account": public("a0"), "reference": reference }); count];
        let (code, answer) =
            network.post(0, CHECK, &json!({ "references": references, "since_ms": 0 }).to_string());
        (code, answer["error"]["message"].as_str().unwrap_or_default().to_owned())
    };
    assert_eq!(check("r", 1_000), (200, String::new()));
    for ((code, message), cause) in
        [(check("r", 1_001), "at most 1000"), (check(" r", 1), "a space at its start")]
    {
        assert!(code == 400 && message.contains(cause), "{message}");
    }
    let many = Vec::from_iter((0..2_500).map(|number| AccountReference::new(key("a0"), &number.to_string())));
    assert_eq!(client(&network, 0).check_references(&many).unwrap(), vec![ReferenceStatus::Unused(0); 2_500]);
}

/// Node 1 is an observer that prunes.
#[test]
fn a_reference_that_the_state_has_forgotten_is_found_in_the_index_and_a_pruned_node_does_not_deny_it() {
    let mut network = Network::prepare(1, |genesis| {
        genesis["parameters"] =
            json!({ "block_interval_ms": 1, "min_block_gap_ms": 0, "view_timeout_ms": 60_000 });
        genesis["observers"] = json!([{ "name": "v1", "key": public("v1") }]);
    });
    network
        .variables
        .extend([(1, "PAXLEDGER_RETAIN", "256KiB".into()), (1, "PAXLEDGER_RANGE_SIZE", "64KiB".into())]);
    network.start_all(0..1);
    let genesis = network.genesis_hash.parse().unwrap();
    let waiting_duplicate = invoice("old", 10).sign(&genesis, 1, &secret_key("a0")).unwrap();
    let first = paid(wallet(client(&network, 0)).send(&invoice("old", 10)));
    for nonce in 0..=REFERENCES_KEPT_BLOCKS {
        network.submit(0, &transfer("a2", nonce, "a3", 1), "block");
    }
    let failed = client(&network, 0).deliver(&waiting_duplicate, Wait::Final).unwrap();
    assert_eq!(failed.reason.as_deref(), Some("reference_unchecked"));

    network.stop(0);
    std::fs::remove_dir_all(network.file("v0/index")).unwrap();
    network.start_all(0..2);
    let wallet_at_0 = wallet(client(&network, 0));
    assert_eq!(paid(wallet_at_0.send(&invoice("old", 10))).id, first.id);
    let unchecked = wallet_at_0.sign(&invoice("old", 10).checked_to(network.height(0))).unwrap();
    let Err(ClientError::InDoubt { cause, .. }) = wallet_at_0.settle(vec![unchecked]).remove(0) else {
        panic!()
    };
    assert!(
        matches!(*cause, ClientError::Refused(refusal) if refusal.receipt.as_ref().unwrap().id == first.id)
    );
    // The refused transaction has left no gap.
    paid(wallet_at_0.send(&invoice("new", 1)));

    eventually("the observer has pruned", || {
        network.height(1) > REFERENCES_KEPT_BLOCKS
            && network.status(1)["oldest_height"].as_u64() > Some(2)
            && network.is_ready(1)
    });
    assert_eq!(network.get(1, "/v1/accounts/a0/references/old").1["error"]["reason"], "pruned");
    let result = wallet(client(&network, 1)).send(&invoice("old", 10));
    assert!(
        matches!(&result, Err(ClientError::ReferenceUnknown(cause)) if cause.reason() == Some("pruned")),
        "{result:?}"
    );
    // With no window, only the validator's own knowledge stands in the way, and it does not sign.
    let unwary =
        Client::new(&network.url(1)).with_timeout(Duration::ZERO).with_reference_window(Duration::ZERO);
    assert!(wallet(unwary).send(&invoice("old", 10)).is_err());
    paid(wallet(client(&network, 1).with_reference_window(Duration::ZERO)).send(&invoice("newer", 1)));
    assert_eq!(network.balance(1, "a1"), OPENING_BALANCE + 12);
}
