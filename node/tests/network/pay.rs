//! Paying from the command line: `transfer` many times, `send` and `pay`.

mod lists;
mod references;

use std::fs;
use std::process::{Command, Output, Stdio};

use serde_json::{Value, json};

use crate::governed::{ADMIN, governed};
use crate::harness::{Network, OPENING_BALANCE, assert_fails, eventually, path, printed_json, text};
use crate::wallet::all_urls;

const TRANSFER: &str = "transfer --key a0.key --to empty0 --amount 1 --asset USD --json";

fn command(network: &Network, nodes: usize, words: &str) -> Command {
    network.cli(&all_urls(network, nodes), words)
}

#[test]
fn transfers_that_end_as_pending_are_all_paid() {
    let mut network = Network::running(2, governed);
    network.key_file("a0");
    network.stop(1);
    let urls = all_urls(&network, 2);
    for _ in 0..3 {
        assert_fails(&network.run_at(&urls, &format!("{TRANSFER} --timeout-ms 100")), 1, "no outcome yet");
    }
    network.start_all(1..2);
    printed_json(network.run_at(&urls, &format!("{TRANSFER} --timeout-ms 60000")));
    eventually("all four are paid", || network.balance(0, "empty0") == 400);
    assert!(fs::read_dir(&network.dir).unwrap().all(|file| !path(&file.unwrap().path()).ends_with("outbox")));
}

#[test]
fn transfers_at_the_same_time_from_two_copies_of_a_key_are_all_paid() {
    let network = Network::running(2, governed);
    fs::copy(network.key_file("a0"), network.file("copy.key")).unwrap();
    let transfer = format!("{TRANSFER} --timeout-ms 60000");
    let start =
        |key| command(&network, 2, &transfer.replace("a0.key", key)).stdout(Stdio::piped()).spawn().unwrap();
    for call in ["a0.key", "copy.key", "a0.key", "copy.key", "a0.key", "copy.key"].map(start) {
        printed_json(call.wait_with_output().unwrap());
    }
    eventually("all are paid", || network.balance(0, "empty0") == 600);
}

#[test]
fn transfers_signed_offline_are_sent_in_any_order_and_paid_once() {
    let network = Network::running(1, governed);
    network.key_file("a0");
    let transfer = format!("{TRANSFER} --timeout-ms 60000");
    for (nonce, file) in [(0, "first"), (1, "second"), (1, "rival")] {
        let offline = format!("{transfer} --nonce {nonce} --out {file} --genesis genesis.json");
        printed_json(network.run_at(&network.url(5), &offline));
    }
    assert!(text(&network.run("send first --dry-run").stdout).contains("1.00 USD to empty0"));
    for _ in 0..2 {
        assert_eq!(
            printed_json(network.run("send second first --json --timeout-ms 60000"))[0]["status"],
            "succeeded"
        );
    }
    assert_fails(&network.run("send rival --timeout-ms 60000"), 1, "superseded");
    let first = fs::read_to_string(network.file("first")).unwrap();
    fs::write(network.file("first"), first.replace("\"100\"", "\"900\"")).unwrap();
    assert_fails(&network.run("send first"), 1, "changed since it was signed");
    assert_fails(&network.run(&format!("{transfer} --out third")), 2, "--nonce");
    eventually("both are paid", || network.balance(0, "empty0") == 200);
}

#[test]
fn a_list_is_paid_exactly_once_though_the_command_and_its_node_are_killed() {
    const ROWS: usize = 2_400;
    let mut network = Network::running(4, governed);
    fs::copy(network.key_file("a0"), network.file("copy.key")).unwrap();
    let rows: String = (0..ROWS).map(|row| format!("empty{},0.0{},USD\n", row % 8, 1 + row % 8)).collect();
    fs::write(network.file("list.csv"), format!("to,amount,asset\n{rows}")).unwrap();
    let (pay, journal) =
        ("pay list.csv --key a0.key --json --timeout-ms 60000", network.file("list.csv.journal"));
    let length = || fs::metadata(&journal).map_or(0, |file| file.len());
    // Each round is killed just after a write: of what it has signed, or of outcomes.
    for (round, writes) in [1, 2, 1, 2].into_iter().enumerate() {
        let mut paying = command(&network, 4, pay).stderr(Stdio::null()).spawn().unwrap();
        for _ in 0..writes {
            let before = length();
            eventually("it writes", || length() > before || paying.try_wait().unwrap().is_some());
        }
        if round == 1 {
            network.kill(0);
        }
        paying.kill().unwrap();
        paying.wait().unwrap();
        let other = "transfer --key copy.key --to empty9 --amount 1 --asset USD --json --timeout-ms 60000";
        printed_json(command(&network, 4, other).output().unwrap());
    }
    // As if it had died while it wrote the last outcome.
    let written = fs::read_to_string(&journal).unwrap();
    fs::write(&journal, format!("{written}{{\"paid\":{{\"id\":\"12")).unwrap();
    let summary = printed_json(command(&network, 4, pay).output().unwrap());
    assert!(summary["paid_before"].as_u64() > Some(0) && summary["unpaid"] == 0, "{summary}");
    assert_eq!(printed_json(command(&network, 4, pay).output().unwrap())["paid_before"], ROWS);
    let paid = 400 + (1..=8).sum::<u128>() * 300;
    eventually("all is paid", || network.balance(1, "a0") <= OPENING_BALANCE - paid);
    let balances: Vec<_> = (0..8).map(|account| network.balance(1, &format!("empty{account}"))).collect();
    assert_eq!(balances, [300, 600, 900, 1_200, 1_500, 1_800, 2_100, 2_400]);
    assert_eq!(network.balance(1, "empty9"), 400);
}

/// One validator, and the key files of `a0` and `a1`.
fn with_payers() -> Network {
    let network = Network::running(1, governed);
    let _ = [network.key_file("a0"), network.key_file("a1")];
    network
}

/// Saves the rows as `file`, and pays it. `flags` begins with the key file.
fn pay_rows(network: &Network, file: &str, rows: &str, flags: &str) -> Output {
    fs::write(network.file(file), format!("To,Asset,Amount,Memo\r\n{rows}")).unwrap();
    network.run(&format!("pay {file} --json --timeout-ms 60000 --key {flags}"))
}

#[test]
fn a_list_is_checked_whole_before_any_row_is_paid() {
    let network = with_payers();
    let pay = |file: &str, rows: &str, flags: &str| pay_rows(&network, file, rows, flags);
    let wrong = [
        ("empty1,USD,\"10,000\"", "the amount \"10,000\": its comma may mark thousands or decimals"),
        ("empty1,USD,10,000", "10,000 may be one amount"),
        ("empty1,USD,10.000", "the amount \"10.000\": the asset has 2 decimals"),
        ("empty1,USD,1.2E+17", "the amount \"1.2E+17\": an amount is digits"),
        ("empty1,USD,0", "the amount \"0\": it must be above zero"),
        ("empty1,,1", "it names no asset"),
        ("empty1,EUR,1", "the ledger has no asset"),
        ("Total,USD,1", "no account has"),
        (",USD,1", "it names nobody"),
    ];
    let refused = pay("l.csv", &format!("empty0,USD,1\n{}", wrong.map(|(row, _)| row).join("\n")), "a0.key");
    for (line, (_, cause)) in (3..).zip(wrong) {
        assert_fails(&refused, 1, &format!("l.csv, line {line}: {cause}"));
    }
    assert_fails(
        &pay("l.csv", "empty0,USD,1,\"rent\nempty1,USD,1\n", "a0.key"),
        1,
        "line 2: a quotation mark",
    );
    assert_fails(&pay("l.csv", "empty0,USD,600\nempty1,USD,600", "a0.key"), 1, "come to 1200.00 USD");
    for (memo, code, cause) in [
        (&b"M\xfcller"[..], 0, "M\u{fc}ller"),
        (b"\xb9\xa4\xd7\xca\xa1\xa3", 1, "line 2: its letters"),
        (b"M\xfcller Caf\xc3\xa9", 1, "line 2: its letters"),
    ] {
        fs::write(network.file("l.csv"), [b"to;amount;memo\nempty0;1;", memo].concat()).unwrap();
        assert_fails(&network.run("pay l.csv --asset USD --key a0.key --dry-run"), code, cause);
    }
    assert_eq!(printed_json(pay("l.csv", "empty0,USD,1", "a0.key --dry-run"))["unpaid"], 1);
    assert!(network.balance(0, "a0") == OPENING_BALANCE && !network.file("l.csv.journal").exists());
}

#[test]
fn a_list_may_be_mended_but_not_paid_twice() {
    let network = with_payers();
    let pay = |file: &str, rows: &str, flags: &str| pay_rows(&network, file, rows, flags);
    network.must(0, ADMIN, "freeze empty1 --asset USD");
    assert_fails(&pay("l.csv", "empty0,USD,1\nempty1,USD,2\nempty0,USD,1", "a0.key"), 1, "line 3: not paid");
    let mended = "empty2,USD,2\nempty0,USD,1.00\nempty0,USD,1";
    assert_fails(&pay("l.csv", "empty0,USD,1\nempty0,USD,1.10", "a0.key"), 1, "1.00 USD to empty0");
    assert_fails(&pay("renamed.csv", mended, "a0.key"), 1, "give --journal");
    for flags in ["a0.key --run jan", "a0.key --journal other.journal"] {
        assert_fails(&pay("l.csv", mended, flags), 1, "give --journal");
    }
    assert_eq!(printed_json(pay("l.csv", mended, "a0.key --run jan --afresh --dry-run"))["unpaid"], 3);
    assert_fails(&pay("l.csv", mended, "a1.key"), 1, "payments by the key");
    assert_fails(&pay("l.csv", mended, "a0.key --journal l.csv"), 1, "not a journal");
    let counts = |rows: &str, flags| {
        let summary = printed_json(pay("l.csv", rows, flags));
        json!([summary["paid_before"], summary["paid_now"]])
    };
    assert_eq!([counts(mended, "a0.key"), counts(mended, "a0.key")], [json!([2, 1]), json!([3, 0])]);
    let longer = format!("{mended}\nempty3,USD,4");
    assert_fails(&pay("l.csv", &longer, "a0.key"), 1, "--added-rows");
    assert_eq!(counts(&longer, "a0.key --added-rows"), json!([3, 1]));
    assert_eq!([(); 2].map(|()| counts(&longer, "a0.key --run feb")), [json!([0, 4]), json!([4, 0])]);
    assert_eq!(
        [0, 1, 2, 3].map(|account| network.balance(0, &format!("empty{account}"))),
        [400, 0, 400, 800]
    );
}

#[test]
fn a_list_that_a_named_run_has_paid_is_not_paid_again_without_a_name() {
    let network = with_payers();
    let pay = |file: &str, rows: &str, flags: &str| pay_rows(&network, file, rows, flags);
    printed_json(pay("m.csv", "empty0,USD,1", "a0.key --run jan"));
    assert_fails(&pay("m.csv", "empty0,USD,1", "a0.key"), 1, "a named run has paid this file");
}

#[test]
fn rows_in_doubt_are_called_so_and_a_journal_without_its_last_line_end_pays_nobody_twice() {
    let mut network = Network::running(2, governed);
    network.key_file("a0");
    network.stop(1);
    fs::write(network.file("l.csv"), "to,amount,asset\nempty0,1,USD\nempty1,1,USD\n").unwrap();
    let pay = |network: &Network, flag: &str| {
        command(network, 1, &format!("pay l.csv --key a0.key --json {flag}")).output().unwrap()
    };
    let counts = |output: &Output| {
        let summary: Value = serde_json::from_slice(&output.stdout).unwrap();
        json!([summary["paid_before"], summary["in_doubt"], summary["unpaid"]])
    };
    let stalled = pay(&network, "--timeout-ms=100");
    assert_fails(&stalled, 1, "line 3: in doubt");
    let journal = network.file("l.csv.journal");
    fs::write(&journal, fs::read_to_string(&journal).unwrap().trim_end()).unwrap();
    assert_eq!([counts(&stalled), counts(&pay(&network, "--dry-run"))], [json!([0, 2, 0]), json!([0, 2, 0])]);

    let balance = network.run("account a0");
    assert_fails(&balance, 0, "may be out of date");

    network.start_all(1..2);
    assert_eq!(
        [(); 2].map(|()| counts(&pay(&network, "--timeout-ms=60000"))),
        [json!([2, 0, 0]), json!([2, 0, 0])]
    );
    assert_eq!(network.balance(0, "a0"), OPENING_BALANCE - 200);
}

#[test]
fn a_transfer_that_reached_no_node_can_be_cancelled_from_the_outbox() {
    let network = Network::running(1, governed);
    network.key_file("a0");
    let run = |words: &str| network.run(&format!("{words} --key a0.key"));
    let (transfer, outbox) =
        ("transfer --to empty0 --amount 1 --asset USD", format!("a0.key.{:.8}.outbox", network.genesis_hash));
    let signed = run(&format!("{transfer} --nonce 0 --out {outbox}"));
    let id = text(&signed.stdout).lines().find_map(|line| line.strip_prefix("id ")).unwrap().trim();
    let cancelled = run(&format!("cancel {id}"));
    assert!(
        cancelled.status.success() && text(&cancelled.stderr).contains(id),
        "{}",
        text(&cancelled.stderr)
    );
    assert!(run(transfer).status.success());
    assert_eq!(network.balance(0, "empty0"), 100);
}

#[test]
fn a_cancellation_that_comes_too_late_does_not_say_that_nothing_was_paid() {
    let network = Network::running(1, governed);
    network.must(0, "a0", "transfer --to empty0 --amount 1 --asset USD");
    let late = network.act(0, "a0", "cancel --nonce 0");
    assert_fails(&late, 1, "too late to cancel nonce 0");
    assert!(!text(&late.stderr).contains("nothing was paid"));
}
