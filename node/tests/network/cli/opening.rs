//! `open --file` with long lists of keyless accounts.

use std::fs;
use std::process::Stdio;

use serde_json::json;

use crate::governed::{ADMIN, governed};
use crate::harness::{Network, assert_fails, eventually, first_rules, printed_json, public};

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
    let before = accounts(&network);
    for (last_row, cause) in [
        ("BANK/c1", "line 21002: \"BANK/c1\" looks like \"bank/c1\" in list.csv, line 3 (look_alike)"),
        ("bank/c1", "line 21002: its key or its name stands on an earlier line"),
        ("Empty1", "line 21002: \"Empty1\" looks like the account \"empty1\""),
        ("empty1", "line 21002: another account has the name"),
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
