//! Journals in which `pay` has noted rows as paid, or the first release's as not paid, on one node's word.

use std::fs;

use serde_json::{Value, json};

use super::lies::{Lie, liar};
use super::run;
use crate::governed::governed;
use crate::harness::{Network, assert_fails, public, text, transfer};

#[test]
fn a_row_that_was_noted_as_not_paid_is_signed_again_only_on_proof() {
    let network = Network::running(1, governed);
    network.key_file("a0");
    let [paid, superseded, withheld] = [0, 1, 2].map(|row| transfer("a0", row, &format!("empty{row}"), 100));
    network.submit_all(0, &[paid.clone(), transfer("a0", 1, "a1", 1)], "block");
    let mut journal = vec![
        json!({ "begun": { "format": 1, "genesis_hash": network.genesis_hash, "sender": public("a0") } }),
    ];
    for row in [&paid, &superseded, &withheld] {
        journal.push(json!({ "signed": network.sign(row) }));
        journal.push(json!({ "not_paid": { "id": network.id(row), "cause": "superseded" } }));
    }
    fs::write(
        network.file("l.csv.journal"),
        journal.iter().map(|line| format!("{line}\n")).collect::<String>(),
    )
    .unwrap();
    fs::write(network.file("l.csv"), "to,amount\nempty0,1\nempty1,1\nempty2,1\n").unwrap();

    let output =
        run(&network, &network.url(0), "pay l.csv --asset USD --key a0.key --json --timeout-ms 60000");
    assert!(output.status.success(), "{}", text(&output.stderr));
    assert_eq!(serde_json::from_slice::<Value>(&output.stdout).unwrap()["paid_now"], 1);
    assert_eq!(network.receipt(0, &withheld, "none")["status"], "succeeded");
    assert_eq!([0, 1, 2].map(|row| network.balance(0, &format!("empty{row}"))), [100; 3]);
}

const PAY: &str = "pay l.csv --asset USD --key a0.key --json";
const VERIFY: &str = "pay l.csv --asset USD --key a0.key --json --verify --timeout-ms 60000";

/// A network on which a liar has said that both rows of `l.csv` are paid, and has forwarded neither.
fn falsely_paid() -> Network {
    let network = Network::running(1, governed);
    network.key_file("a0");
    fs::write(network.file("l.csv"), "to,amount\nempty0,1\nempty1,1\n").unwrap();
    let output = run(&network, &liar(&network, Lie::Withholds("succeeded")), PAY);
    assert!(output.status.success(), "{}", text(&output.stderr));
    assert_eq!(balances(&network), [0, 0, 0]);
    network
}

fn balances(network: &Network) -> [u128; 3] {
    [0, 1, 2].map(|row| network.balance(0, &format!("empty{row}")))
}

/// Runs `words` against the sound node, and returns how many transfers the journal then holds.
fn signed_after(network: &Network, words: &str) -> usize {
    let output = run(network, &network.url(0), words);
    assert!(output.status.success(), "{}", text(&output.stderr));
    fs::read_to_string(network.file("l.csv.journal")).unwrap().matches("{\"signed\"").count()
}

#[test]
fn verify_sends_the_same_transfers_again_for_rows_that_were_falsely_noted_as_paid() {
    let network = falsely_paid();
    for _ in 0..2 {
        assert_eq!(signed_after(&network, VERIFY), 2);
        assert_eq!(balances(&network), [100, 100, 0]);
    }
}

#[test]
fn verify_signs_a_falsely_paid_row_anew_once_its_transfer_is_proven_never_to_run() {
    let network = falsely_paid();
    network.submit(0, &transfer("a0", 0, "a1", 1), "block");
    for _ in 0..2 {
        assert_eq!(signed_after(&network, VERIFY), 3);
        assert_eq!(balances(&network), [100, 100, 0]);
    }
}

#[test]
fn verify_pays_each_row_once_where_falsely_paid_transfers_share_a_nonce() {
    let network = falsely_paid();
    fs::write(network.file("l.csv"), "to,amount\nempty0,1\nempty1,1\nempty2,1\n").unwrap();
    let liar = liar(&network, Lie::Withholds("succeeded"));
    assert!(run(&network, &liar, &format!("{PAY} --added-rows")).status.success());
    assert_eq!(signed_after(&network, VERIFY), 4);
    assert_eq!(balances(&network), [100; 3]);
}

#[test]
fn a_disproven_row_does_not_let_added_rows_through() {
    let network = falsely_paid();
    network.submit(0, &transfer("a0", 0, "a1", 1), "block");
    fs::write(network.file("l.csv"), "to,amount\nempty0,1\nempty1,1\nempty2,1\n").unwrap();
    assert_fails(&run(&network, &network.url(0), VERIFY), 1, "rows have been added since (1)");
    assert_eq!(signed_after(&network, &format!("{VERIFY} --added-rows")), 4);
    assert_eq!(balances(&network), [100; 3]);
}

#[test]
fn verify_is_in_doubt_while_only_the_liar_answers() {
    let network = falsely_paid();
    let liar = liar(&network, Lie::Withholds("succeeded"));
    assert_fails(&run(&network, &liar, &format!("{PAY} --verify --timeout-ms 2000")), 1, "in doubt");
}

#[test]
fn a_dry_run_with_verify_counts_unproven_rows_as_in_doubt_and_sends_none() {
    let network = falsely_paid();
    let output = run(&network, &network.url(0), &format!("{VERIFY} --dry-run"));
    let summary: Value = serde_json::from_slice(&output.stdout).unwrap();
    assert_eq!((&summary["paid_before"], &summary["in_doubt"]), (&json!(0), &json!(2)));
    assert_eq!(balances(&network), [0, 0, 0]);
}
