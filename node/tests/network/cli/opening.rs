//! `open --file` with long lists of keyless accounts.

use std::fs;
use std::process::Stdio;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use serde_json::json;

use crate::governed::{ADMIN, governed};
use crate::harness::{Network, assert_fails, eventually, first_rules, printed_json, public};
use crate::liars::stand_in::{refusal, stand_in};

/// More than one request of each kind.
const ROWS: u64 = 21_000;
const OPEN: &str = "open --file list.csv --custodian a19 --key a19.key --json --timeout-ms 60000";

fn write_list(network: &Network, last_row: &str) {
    let rows: String = (0..ROWS).map(|row| format!("bank/c{row}\n")).collect();
    fs::write(network.file("list.csv"), format!("name,key\n{rows}{last_row}")).unwrap();
    network.key_file(ADMIN);
}

fn accounts(network: &Network) -> u64 {
    network.get(0, "/v1/stats").1["accounts"].as_u64().unwrap()
}

#[test]
fn one_wrong_row_at_the_end_stops_the_whole_list() {
    let network = Network::running(1, governed);
    network.must(0, ADMIN, "proposal new --add-registrar a0 --reserve-prefix other/,a0");
    network.must(0, ADMIN, &format!("open {} --name keyed", public("keyed")));
    let before = accounts(&network);
    for (last_row, cause) in [
        ("BANK/c1", "line 21002: \"BANK/c1\" looks like \"bank/c1\" in list.csv, line 3 (look_alike)"),
        ("bank/c1", "line 21002: its key or its name stands on an earlier line"),
        ("Empty1", "line 21002: \"Empty1\" looks like the account \"empty1\""),
        ("empty1", "line 21002: another account has the name"),
        ("keyed", "line 21002: another account has the name"),
        ("other/c1", "(name_reserved)"),
        (&format!("x,{}", public("x")), "line 21002: it has a key"),
    ] {
        write_list(&network, last_row);
        assert_fails(&network.run(OPEN), 1, cause);
    }
    write_list(&network, "");
    assert_fails(&network.run(&OPEN.replace("custodian a19", "custodian a1")), 1, "(unusable_custodian)");
    assert_eq!(accounts(&network), before);
}

#[test]
fn a_list_goes_on_after_the_command_is_killed() {
    let network = Network::running(1, governed);
    write_list(&network, "");
    let before = accounts(&network);
    let mut call = network.cli(&network.url(0), OPEN).stdout(Stdio::null()).spawn().unwrap();
    eventually("more than the first transaction has run", || accounts(&network) > before + 256);
    call.kill().unwrap();
    call.wait().unwrap();
    printed_json(network.run(OPEN));
    assert_eq!(accounts(&network), before + ROWS);
    assert_eq!(printed_json(network.run(OPEN)), json!({ "opened": 0, "open_already": ROWS }));
}

#[test]
fn the_first_rules_take_names_that_look_alike() {
    let network = Network::running(1, |genesis| {
        governed(genesis);
        first_rules(genesis);
    });
    fs::write(network.file("list.csv"), format!("name,key\nx,{}\nX,{}\n", public("x"), public("y"))).unwrap();
    network.key_file(ADMIN);
    assert_eq!(printed_json(network.run("open --file list.csv --key a19.key --json"))["opened"], 2);
}

#[test]
fn a_list_takes_fewer_requests_than_it_has_transactions() {
    let (network, requests) = (Network::running(1, governed), Arc::new(AtomicU64::new(0)));
    write_list(&network, "");
    let count = requests.clone();
    let counting = stand_in(network.url(0), move |request| {
        count.fetch_add(1, Ordering::Relaxed);
        Some(request.forward())
    });
    assert_eq!(printed_json(network.run_at(&counting, OPEN))["opened"], ROWS);
    assert!(requests.load(Ordering::Relaxed) < ROWS / 256, "{requests:?}");
}

#[test]
fn a_node_that_cannot_check_a_list_is_asked_about_each_row() {
    let network = Network::running(1, governed);
    network.key_file(ADMIN);
    let older = stand_in(network.url(0), |request| {
        Some(if request.is("/v1/checks") { refusal(404, "not_found") } else { request.forward() })
    });
    let open = |name: &str| {
        let rows = format!("name,key\na0,{}\n{name},{}\n", public("a0"), public("x"));
        fs::write(network.file("list.csv"), rows).unwrap();
        network.run_at(&older, "open --file list.csv --key a19.key --json")
    };
    assert_fails(&open("a1"), 1, "line 3: another account has the name");
    assert_eq!(printed_json(open("x")), json!({ "opened": 1, "open_already": 1 }));
}
