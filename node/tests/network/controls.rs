//! Controllers, custody and suspension, through the Rust client and the API.

use std::process::Command;

use paxledger_client::api::{AccountReference, Path, Receipt, ReceiptStatus};
use paxledger_client::{Client, Draft, Hash, PublicKey, Wallet};
use paxledger_ledger::{Action, Recovery, keyless_account_key};
use serde_json::{Value, json};

use crate::governed::{ADMIN, governed};
use crate::harness::{
    Network, OPENING_BALANCE, PATIENCE, SUBMIT_AND_WAIT, eventually, path, printed, public, secret_key,
    steady_leader,
};
use crate::liars::stand_in::stand_in;
use crate::rolling::released_binary;

fn key(name: &str) -> PublicKey {
    public(name).parse().unwrap()
}

fn wallet(network: &Network, name: &str) -> Wallet {
    Wallet::open(Client::new(&network.url(0)).with_timeout(PATIENCE), secret_key(name)).unwrap()
}

#[track_caller]
fn done(wallet: &Wallet, draft: &Draft) -> Receipt {
    let receipt = wallet.send(draft).unwrap();
    assert_eq!(receipt.status, ReceiptStatus::Succeeded, "{receipt:?}");
    receipt
}

fn open_customers(bank: &Wallet, names: Vec<String>) -> PublicKey {
    let opening = Draft::new(Action::OpenKeylessAccounts { custodian: bank.account(), names });
    keyless_account_key(&done(bank, &opening).id, 0)
}

fn new_key(wallet: &Wallet, account: &str, new: &str) -> Draft {
    Draft::replace_key(&wallet.genesis_hash(), key(account), &secret_key(new))
}

fn refusal(network: &Network, sender: &str, nonce: u64, action: Value) -> Value {
    network.post(0, SUBMIT_AND_WAIT, &network.sign_action(sender, nonce, action).to_string()).1["error"]["reason"].clone()
}

#[test]
fn a_bank_pays_for_its_customers_on_the_fast_path_before_and_after_it_replaces_its_key() {
    let mut network = Network::running(4, |genesis| {
        governed(genesis);
        steady_leader(genesis);
    });
    let bank = wallet(&network, ADMIN);
    let customer = open_customers(&bank, (0..250).map(|number| format!("bank/{number}")).collect());
    let spend = Draft::transfer(key("a1"), "USD", 3).for_account(customer);
    done(&bank, &Draft::transfer(customer, "USD", 10));
    assert_eq!(done(&bank, &spend).path, Some(Path::Fast));
    let rotation = done(&bank, &new_key(&bank, ADMIN, "new"));

    assert_eq!(wallet(&network, ADMIN).send(&spend).unwrap_err().reason(), Some("key_replaced"));
    assert_eq!(refusal(&network, ADMIN, 4, json!({ "type": "set_recovery" })), "key_replaced");
    assert_eq!(refusal(&network, ADMIN, 4, json!({ "type": "cancel" })), Value::Null);
    assert_eq!(
        refusal(&network, ADMIN, 0, json!({ "type": "anchor", "digest": Hash::ZERO })),
        "key_replaced"
    );
    let again = network.get(0, &format!("/v1/transactions/{}", rotation.id)).1["transaction"].to_string();
    assert_eq!(network.post(0, SUBMIT_AND_WAIT, &again).1["status"], "succeeded");

    let bank = wallet(&network, "new");
    assert_eq!(bank.account(), key(ADMIN));
    assert_eq!(done(&bank, &spend.clone().with_reference("INV-7")).path, Some(Path::Fast));
    assert_eq!(done(&bank, &Draft::transfer(key("a1"), "USD", 1)).path, Some(Path::Fast));
    assert!(
        Client::new(&network.url(0))
            .key_of(&public("new"))
            .unwrap_err()
            .to_string()
            .contains("signing key of a19")
    );
    let paid = done(&bank, &Draft::transfer(key("a2"), "USD", 1).with_reference("own")).id;
    assert_eq!(
        network.get(0, &format!("/v1/accounts/{}/references/own", public("new"))).1["id"],
        json!(paid)
    );
    let by_key = Client::new(&network.url(0)).check_references(&[AccountReference::new(key("new"), "own")]);
    assert_eq!(by_key.unwrap_err().reason(), Some("invalid_parameter"));
    open_customers(&bank, vec!["bank/last".into()]);
    let last = done(&bank, &Draft::new(Action::Anchor(Hash::ZERO))).id;
    network.get(0, &format!("/v1/transactions/{last}?wait=block&timeout_ms=60000"));

    let assert_reads = |network: &Network| {
        let history = network.get(0, "/v1/accounts/bank%2F0/transactions?asset=USD").1;
        let changes =
            Vec::from_iter(history["items"].as_array().unwrap().iter().map(|it| &it["changes"]["USD"]));
        assert_eq!(changes, ["-3", "-3", "10"]);
        let anchor = &network.get(0, &format!("/v1/anchors/{}", Hash::ZERO)).1["items"][0];
        assert_eq!([&anchor["sender"]["name"], &anchor["sender_status"]], [ADMIN, "active"]);
        let mut query = paxledger_client::query::ListAccounts::new();
        let all = Client::new(&network.url(0)).list_all(query.clone()).unwrap();
        query.opened_by = Some(ADMIN.into());
        let opened: Vec<_> =
            Client::new(&network.url(0)).pages(query, Default::default()).flat_map(Result::unwrap).collect();
        let expected = all.iter().filter(|account| account.name.as_ref().unwrap().starts_with("bank/"));
        assert!(opened.len() == 251 && opened.iter().eq(expected));
    };
    assert_reads(&network);
    network.stop(0);
    network.start_all(0..1);
    assert_reads(&network);
    assert_eq!(network.balance(0, "a1"), OPENING_BALANCE + 7);
}

#[test]
fn no_node_can_make_a_custodians_wallet_act_for_a_customer() {
    let network = Network::running(1, governed);
    let customer = open_customers(&wallet(&network, ADMIN), vec!["bank/1".into()]);
    let other = wallet(&network, "a0");
    done(&other, &new_key(&other, "a0", "new"));
    let liar = stand_in(network.url(0), move |request| {
        let (code, mut answer) = match request.is("/v1/proofs/keys/") {
            true => request.forward_to(&format!("/v1/proofs/keys/{}", public("new"))),
            false => request.forward(),
        };
        if request.is("/v1/proofs/keys/") {
            answer["account"] = json!(customer);
        } else if request.is("/v1/accounts/") {
            answer["acts_for"] = json!({ "key": customer, "name": null });
        }
        Some((code, answer))
    });
    let open = |urls: &str| Wallet::open(Client::new(urls), secret_key(ADMIN)).map(|wallet| wallet.account());
    assert!(matches!(open(&liar), Err(paxledger_client::ClientError::Unproven { .. })));
    assert_eq!(open(&format!("{liar},{}", network.url(0))).unwrap(), key(ADMIN));
}

#[test]
fn a_recovery_takes_effect_on_an_idle_ledger_and_a_suspended_account_is_refused() {
    let network = Network::running(1, governed);
    done(&wallet(&network, "a0"), &Draft::new(Action::SetRecovery(Some(Recovery::new(key("a1"), 1_000)))));
    let helper = wallet(&network, "a1");
    done(&helper, &new_key(&helper, "a0", "found"));
    eventually("the new key has taken over", || {
        network.get(0, "/v1/accounts/a0").1["signing_key"] == public("found")
    });
    done(&wallet(&network, "found"), &Draft::transfer(key("a1"), "USD", OPENING_BALANCE));

    let changes = json!([{ "type": "set_suspended", "account": public("a0"), "suspended": true }]);
    let proposal = network.sign_action(
        ADMIN,
        0,
        json!({ "type": "propose", "changes": changes, "lapses_at": 1u64 << 50 }),
    );
    assert_eq!(network.post(0, SUBMIT_AND_WAIT, &proposal.to_string()).1["status"], "succeeded");
    assert_eq!(refusal(&network, "found", 1, json!({ "type": "set_recovery" })), "suspended");
    assert_eq!(network.get(0, &format!("/v1/accounts/{}", public("found"))).1["sender_status"], "suspended");
}

#[test]
fn the_last_release_still_proves_and_pays_accounts_that_use_the_new_rules() {
    let network = Network::running(1, |genesis| {
        governed(genesis);
        genesis["assets"][0]["policy"] = json!({ "seizable": true });
    });
    let bank = wallet(&network, ADMIN);
    open_customers(&bank, vec!["bank/1".into()]);
    done(&bank, &new_key(&bank, ADMIN, "new"));
    let (url, key_file) = (network.url(0), network.key_file("a0"));
    for payee in ["bank/1", ADMIN] {
        let payment = ["transfer", "--to", payee, "--amount", "1", "--asset", "USD", "--timeout-ms", "60000"];
        printed(
            Command::new(released_binary())
                .args(payment)
                .args(["--key", path(&key_file), "--rpc", &url])
                .output()
                .unwrap(),
        );
    }
    assert_eq!(network.balance(0, "bank%2F1"), 100);
}
