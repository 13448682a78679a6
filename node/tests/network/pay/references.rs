//! `--reference`, and lists with references and payers.

use std::fs;
use std::process::Stdio;

use serde_json::{Value, json};

use crate::governed::{ADMIN, governed};
use crate::harness::{
    Network, OPENING_BALANCE, assert_fails, eventually, first_rules, printed_json, public, transfer,
};

use crate::liars::stand_in::{refusal, stand_in};

const FLAGS: &str = "--asset USD --json --timeout-ms 60000";

/// Starts one command at each node, each with a copy of a0's key. `{N}` stands for the node's number.
fn race(network: &Network, words: &str) -> [Value; 4] {
    let start = |node: usize| {
        fs::copy(network.key_file("a0"), network.file(&format!("copy{node}.key"))).unwrap();
        let words = format!("{} --key copy{node}.key {FLAGS}", words.replace("{N}", &node.to_string()));
        network.cli(&network.url(node), &words).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap()
    };
    [0, 1, 2, 3].map(start).map(|call| printed_json(call.wait_with_output().unwrap()))
}

/// With the keyless accounts c1 and c2, of which c1 has 10 USD.
fn bank() -> Network {
    let network = Network::running(1, governed);
    for name in ["c1", "c2"] {
        network.must(0, ADMIN, &format!("open --name {name} --custodian {ADMIN}"));
    }
    network.must(0, "a0", "transfer --to c1 --amount 10 --asset USD");
    network
}

#[test]
fn processes_that_race_on_a_reference_pay_once_and_print_one_receipt() {
    let network = Network::running(4, governed);
    let receipts = race(&network, "transfer --to empty0 --amount 1000 --reference INV-7");
    assert!(receipts.iter().all(|receipt| receipt["id"] == receipts[0]["id"]), "{receipts:?}");
    assert_eq!(receipts.iter().filter(|receipt| receipt["paid_before"] == false).count(), 1, "{receipts:?}");
    assert_eq!(network.balance(0, "empty0"), OPENING_BALANCE);
}

#[test]
fn runs_that_share_no_journal_pay_each_row_once() {
    const ROWS: u64 = 1_250;
    let network = Network::running(4, governed);
    // The rows take all of the money, so each run sees too little for the whole file once another has begun.
    let rows: String = (0..ROWS).map(|row| format!("empty0,0.80,INV-{row}\n")).collect();
    fs::write(network.file("list.csv"), format!("to,amount,reference\n{rows}")).unwrap();
    let summaries = race(&network, "pay list.csv --journal {N}.journal");
    let count = |summary: &Value, field: &str| summary[field].as_u64().unwrap();
    assert!(
        summaries.iter().all(|it| count(it, "paid_now") + count(it, "paid_before") == ROWS),
        "{summaries:?}"
    );
    assert_eq!(summaries.iter().map(|it| count(it, "paid_now")).sum::<u64>(), ROWS);
    assert_eq!(network.balance(0, "empty0"), OPENING_BALANCE);
    for again in race(&network, "pay list.csv --journal {N}.journal") {
        assert_eq!(count(&again, "paid_before"), ROWS);
    }
}

#[test]
fn a_list_is_refused_whole_for_a_conflict_a_repeat_or_a_payer_that_cannot_pay() {
    let network = bank();
    network.must(0, ADMIN, "transfer --from c1 --to empty0 --amount 1 --asset USD --reference A");
    let pay = |rows: &str| {
        fs::write(network.file("list.csv"), format!("from,to,amount,reference\nc1,empty1,2,B\n{rows}"))
            .unwrap();
        network.run(&format!("pay list.csv --key {ADMIN}.key {FLAGS}"))
    };
    for (rows, cause) in [
        ("c1,empty0,3,A", "line 3: the reference has been used with other terms"),
        ("c1,empty0,3,B", "line 3: its payer has the same reference in list.csv, line 2"),
        ("c1,empty0,3,..", "line 3: its reference:"),
        ("c1,empty0,8,", "the rows come to 10.00 USD, and c1 has 9.00 USD"),
        ("a1,empty0,1,", "a1 is not in the custody of a19"),
        ("c9,empty0,1,", "no account has the name or key \"c9\""),
    ] {
        assert_fails(&pay(rows), 1, cause);
    }
    assert_eq!(network.balance(0, "empty1"), 0);
    let summary = printed_json(pay("c1,empty0,1,A\n,empty1,4,B\nc1,c2,7,"));
    assert_eq!([&summary["paid_before"], &summary["paid_now"]], [1, 3]);
    assert_eq!(["c1", "c2", "empty0", "empty1"].map(|name| network.balance(0, name)), [0, 700, 100, 600]);
    // The account is empty now, and the repeat still gets its receipt.
    let repeat =
        network.must(0, ADMIN, "transfer --from c1 --to empty0 --amount 1 --asset USD --reference A");
    assert_eq!(repeat["paid_before"], true);
}

#[test]
fn a_journal_goes_on_after_its_key_is_replaced_and_its_rows_get_references() {
    let network = Network::running(1, governed);
    let [paid, unrecorded, unsent] =
        [0, 1, 2].map(|nonce| transfer("a0", nonce, &format!("empty{nonce}"), 100));
    network.submit_all(0, &[paid.clone(), unrecorded.clone()], "final");
    let records = [
        json!({ "begun": { "format": 1, "genesis_hash": network.genesis_hash, "sender": public("a0") } }),
        json!({ "signed": network.sign(&paid) }),
        json!({ "paid": { "id": network.id(&paid) } }),
        json!({ "signed": network.sign(&unrecorded) }),
        json!({ "signed": network.sign(&unsent) }),
    ];
    fs::write(network.file("list.csv.journal"), records.map(|record| format!("{record}\n")).concat())
        .unwrap();
    fs::write(network.file("list.csv"), "to,amount,reference\nempty0,1,A\nempty1,1,B\nempty2,1,C\n").unwrap();
    network.key_file("a0");
    printed_json(network.run("key rotate --key a0.key --new-key new.key --json"));
    let summary = printed_json(network.run(&format!("pay list.csv --key new.key {FLAGS}")));
    assert_eq!([&summary["paid_before"], &summary["paid_now"]], [2, 1]);
    assert_eq!(["empty0", "empty1", "empty2"].map(|name| network.balance(0, name)), [100; 3]);
}

#[test]
fn a_row_of_a_replaced_key_is_signed_again_only_on_proof_that_it_never_runs() {
    let network = Network::running(1, governed);
    let open = transfer("a0", 1, "empty0", 100);
    let records = [
        json!({ "begun": { "format": 1, "genesis_hash": network.genesis_hash, "sender": public("a0") } }),
        json!({ "signed": network.sign(&open) }),
    ];
    fs::write(network.file("list.csv.journal"), records.map(|record| format!("{record}\n")).concat())
        .unwrap();
    fs::write(network.file("list.csv"), "to,amount\nempty0,1\n").unwrap();
    network.must(0, "a0", &format!("recovery set {ADMIN} --delay 1d"));
    network.key_file(ADMIN);
    printed_json(network.run(&format!("recovery start a0 --new-key new.key --key {ADMIN}.key --json")));
    let retirement = format!("/v1/proofs/keys/{}/retirement", public("a0"));
    assert_eq!(network.get(0, &retirement).0, 404, "the key acts until the delay is over");
    network.submit(0, &open, "block");
    printed_json(network.run("key rotate --key a0.key --new-key newer.key --json"));
    assert_eq!(network.get(0, &retirement).1["next_nonce"], 3);
    let liar = stand_in(network.url(0), move |request| {
        let hidden =
            ["/v1/transactions/", "/v1/certificates", "/v1/proofs/transactions", "/v1/proofs/receipts"];
        Some(match request.submitted() {
            Some(sent) if sent[0]["sender"] == public("a0") => refusal(400, "key_replaced"),
            _ if hidden.iter().any(|route| request.is(route)) => refusal(404, "not_found"),
            _ if request.is(&retirement) => {
                let (code, mut proof) = request.forward();
                proof["next_nonce"] = json!(1);
                (code, proof)
            }
            _ => request.forward(),
        })
    });
    assert_fails(
        &network.run_at(&liar, "pay list.csv --key newer.key --asset USD --timeout-ms 2000"),
        1,
        "in doubt",
    );
    assert_eq!(network.balance(0, "empty0"), 100);
}

#[test]
fn files_and_chosen_nonces_give_the_first_receipt_too() {
    let network = Network::running(1, governed);
    network.key_file("a0");
    let run = |flags: &str| {
        network.run(&format!("transfer --key a0.key --to empty0 --reference R {FLAGS} {flags}"))
    };
    printed_json(run("--amount 1 --nonce 0 --out checked"));
    printed_json(run("--amount 1 --nonce 1 --out offline --genesis genesis.json"));
    printed_json(run("--amount 2 --nonce 2 --out other --genesis genesis.json"));
    let first = printed_json(run("--amount 1 --nonce 0"));
    assert_eq!(first["paid_before"], false);
    let sent = printed_json(network.run("send checked offline --json --timeout-ms 60000"));
    let repeats =
        ["--amount 1 --nonce 9", "--amount 1 --nonce 9 --out late"].map(|flags| printed_json(run(flags)));
    for repeat in repeats.iter().chain(sent.as_array().unwrap()) {
        assert_eq!((&repeat["id"], &repeat["paid_before"]), (&first["id"], &json!(true)));
    }
    assert!(!network.file("late").exists());
    assert_fails(&network.run("send other --timeout-ms 60000"), 1, "(reference_conflict)");
    assert_fails(&run("--amount 1 --reference-window soon"), 2, "write how long");
    assert_eq!(network.balance(0, "empty0"), 100);
}

#[test]
fn a_payment_in_doubt_is_finished_by_the_same_command() {
    let mut network = Network::running(4, governed);
    network.key_file("a0");
    // Two validators can vouch that the reference is unused, and cannot make the payment final.
    (2..4).for_each(|node| network.stop(node));
    let words = "transfer --key a0.key --to empty0 --amount 1 --asset USD --reference R --json";
    assert_fails(&network.run(&format!("{words} --timeout-ms 1000")), 1, "run the same command again");
    network.start_all(2..4);
    printed_json(network.run(&format!("{words} --timeout-ms 60000")));
    eventually("nothing is pending", || network.list(0, "/v1/waiting?").is_empty());
    assert_eq!(network.balance(0, "empty0"), 100);
}

#[test]
fn the_first_rules_refuse_a_reference_before_anything_is_sent() {
    let network = Network::running(1, first_rules);
    let refused = network.act(0, "a0", "transfer --to a1 --amount 1 --asset USD --reference R");
    assert_fails(&refused, 1, "nothing was sent: this needs version 2 of the rules");
}
