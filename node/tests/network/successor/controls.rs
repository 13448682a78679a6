//! What version 2 of the rules adds to a successor.

use std::fs;

use serde_json::{Value, json};

use super::must;
use crate::governed::{ADMIN, governed};
use crate::harness::{NEVER_MS, Network, assert_fails, first_rules, public};

/// Stops the only validator, and starts it again on its successor. Returns the export's report.
fn succeed(network: &mut Network) -> Value {
    network.stop(0);
    let report = must(
        network,
        "genesis export --genesis genesis.json --data v0 --chain-id next --include-final --out next.json",
    );
    for (from, to) in [("v0", "old-v0"), ("next.json", "genesis.json")] {
        fs::rename(network.file(from), network.file(to)).unwrap();
    }
    network.genesis_hash = report["successor"]["genesis_hash"].as_str().unwrap().to_owned();
    network.start_all(0..1);
    report
}

/// Without what a successor leaves behind.
fn state(network: &Network) -> Value {
    let mut accounts = must(network, "accounts");
    for account in accounts.as_array_mut().unwrap() {
        account["next_nonce"].take();
        for field in ["/recovery/new_key", "/recovery/due_at"] {
            account.pointer_mut(field).map(Value::take);
        }
    }
    let policy = must(network, "asset BOND")["policy"].take();
    json!([accounts, policy, must(network, "governance")["reserved_prefixes"]])
}

#[test]
fn a_successor_keeps_controllers_names_policies_and_prefixes() {
    let mut network = Network::running(1, governed);
    ["a0", "a1", "a2", ADMIN].into_iter().for_each(|name| drop(network.key_file(name)));
    for words in [
        "proposal new --add-asset BOND,0,a2 --policy BOND,seizable,approved-holders-only --key a19.key",
        "proposal new --reserve-prefix bank/,a19 --suspend a3 --set-issuer BOND,a4 --key a19.key",
        "open --name bank/c1 --custodian a19 --key a19.key",
        "open --name bank/c2 --custodian a19 --key a19.key",
        "rename bank/c1 bank/c10 --key a19.key",
        "key rotate --from bank/c2 --new-key c2.key --key a19.key",
        "key rotate --new-key second.key --key a0.key",
        "key rotate --new-key third.key --key second.key",
        "recovery set a2 --key a1.key",
        "recovery start a1 --new-key found.key --key a2.key",
        "holder approve a0 bank/c10 --asset BOND --key a2.key",
        "freeze a0 --asset BOND --outgoing --key a2.key",
        "mint --to bank/c10 --amount 9 --asset BOND --key a2.key",
    ] {
        must(&network, words);
    }
    let before = state(&network);
    let report = succeed(&mut network);
    assert_eq!(
        json!([report["pending_recoveries"], report["pending_issuers"]]),
        json!([[public("a1")], ["BOND"]])
    );
    assert_eq!(state(&network), before);

    must(&network, "transfer --from bank/c10 --to a0 --amount 1 --asset BOND --key a19.key");
    must(
        &network,
        "transfer --to a1 --amount 1 --asset USD --nonce 0 --genesis genesis.json --out signed --key third.key",
    );
    must(&network, "send signed");
    must(&network, "recovery start a1 --new-key found.key --key a2.key");
    for (words, cause) in [
        ("cancel --key a0.key", "(key_replaced)"),
        ("cancel --key second.key", "(key_replaced)"),
        ("open --name bank/c1 --custodian a19 --key a19.key", "(name_taken)"),
    ] {
        assert_fails(&network.run(words), 1, cause);
    }
}

#[test]
fn final_transactions_of_the_new_rules_on_a_block_of_the_old_start_the_successor_under_the_new() {
    let mut network = Network::running(1, |genesis| {
        governed(genesis);
        first_rules(genesis);
        genesis["parameters"] = json!({ "block_interval_ms": NEVER_MS, "view_timeout_ms": NEVER_MS });
    });
    network.must(0, ADMIN, "proposal new --set-rules 2,3");
    network.must(0, "a5", "cancel");
    let hold =
        network.must(0, "a0", "hold place --to empty0 --amount 10 --asset USD --reference R")["id"].take();
    let hold = hold.as_str().unwrap();
    network.must(0, "empty0", &format!("hold capture {hold} --amount 4 --part"));
    let report = succeed(&mut network);
    assert_eq!([&report["height"], &report["successor"]["rules_version"]], [2, 2]);
    assert_eq!(must(&network, &format!("hold show {hold}"))["remaining"], "600");
    assert_eq!(network.balance(0, "empty0"), 400);
}
