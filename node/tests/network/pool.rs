//! What one account can cost the others, what the operator can do about it, and when a node says `expired`.

use std::ops::Range;
use std::process::Output;

use serde_json::{Value, json};

use crate::harness::{
    Network, OPENING_BALANCE, SUBMIT_AND_WAIT, Transfer, assert_fails, clock_ms, eventually, path, paxledger,
    public, text, transfer,
};

fn clear(network: &Network, flags: &[&str]) -> Output {
    paxledger(&[&["clear", "--data", path(&network.file("v0"))], flags].concat())
}

fn code_of(network: &Network, node: usize, sent: &Transfer) -> u16 {
    network.get(node, &format!("/v1/transactions/{}", network.id(sent))).0
}

fn all_are(receipts: &[Value], status: &str) -> bool {
    receipts.iter().all(|receipt| receipt["status"] == status)
}

#[test]
fn what_the_operator_clears_stays_cleared_after_a_kill() {
    let mut network = Network::running(1, |_| {});
    let parked =
        ["a0", "a1"].map(|sender| (1..=20).map(|nonce| transfer(sender, nonce, "a2", 1)).collect::<Vec<_>>());
    assert!(all_are(&network.submit_all(0, &parked.concat(), "none"), "pending"));
    network.submit(0, &transfer("a2", 0, "a3", 1), "block");
    assert_eq!(text(&clear(&network, &["--sender", "a0"]).stdout).trim(), "cleared  20");
    network.kill(0);
    network.start_all(0..1);
    assert!(parked[0].iter().all(|sent| code_of(&network, 0, sent) == 404));
    assert_eq!(network.receipt(0, &parked[1][0], "none")["status"], "pending");

    network.submit(0, &transfer("a2", 1, "a3", 1), "block");
    assert_eq!(text(&clear(&network, &[]).stdout).trim(), "cleared  20");
    assert_eq!(network.submit(0, &transfer("a1", 0, "a2", 1), "block")["status"], "succeeded");
    assert_eq!(code_of(&network, 0, &parked[1][0]), 404);
    assert!(all_are(&network.submit_all(0, &parked[1], "final"), "succeeded"));
}

#[test]
fn clear_names_what_is_wrong() {
    let mut network = Network::running(1, |_| {});
    assert_fails(&clear(&network, &["--sender", "nobody"]), 1, "no account has the name or key \"nobody\"");
    network.stop(0);
    assert_fails(&clear(&network, &[]), 1, "it must be running");
}

#[test]
fn transfers_with_a_used_nonce_are_all_answered_and_reach_the_others_only_within_the_allowance() {
    let network = Network::running(4, |_| {});
    network.submit(0, &transfer("empty0", 0, "a0", 1), "block");
    let large = |amount| Transfer {
        legs: vec![("a0".into(), "USD".into(), amount); 64],
        ..transfer("empty0", 0, "a0", 1)
    };
    let late: Vec<_> = (1..=100).map(large).collect();
    assert!(all_are(&network.submit_all(0, &late, "final"), "superseded"));
    let marker = transfer("a0", 0, "a1", 1);
    network.submit(0, &marker, "block");
    network.receipt(1, &marker, "block");
    assert_eq!([&late[0], &late[99]].map(|sent| code_of(&network, 1, sent)), [200, 404]);
    assert_eq!(network.receipt(0, &late[99], "none")["status"], "superseded");
    assert_eq!(network.submit(1, &late[99], "final")["status"], "superseded");
}

#[test]
fn a_transfer_is_refused_as_expired_only_once_a_block_shows_it() {
    let network = Network::running(1, |_| {});
    let expired = |amount| Transfer { expires_at: clock_ms() - 1_000, ..transfer("a0", 0, "a1", amount) };
    let [first, second] = [1, 2].map(expired);
    assert_eq!(network.submit(0, &first, "final")["status"], "expired");
    let (code, answer) = network.post(0, "/v1/transactions", &network.sign(&second).to_string());
    assert_eq!((code, &answer["error"]["reason"]), (400, &json!("expired")));
}

#[test]
#[ignore = "a measurement, which takes a minute and needs a release build"]
fn measure_the_delay_behind_100_000_holds_that_lapse_at_once() {
    let (network, due_at) = (Network::running(4, |_| {}), clock_ms() + 55_000);
    let place = |sender: &str, nonces: Range<u64>, lapses_at: u64| {
        let hold = json!({ "type": "hold", "to": public("a2"), "asset": "USD", "amount": "1", "lapses_at": lapses_at });
        let holds: Vec<_> = nonces.map(|nonce| network.sign_action(sender, nonce, hold.clone())).collect();
        let (_, receipts) = network.post(0, SUBMIT_AND_WAIT, &json!(holds).to_string());
        assert!(all_are(receipts.as_array().unwrap(), "succeeded"));
    };
    (0..100).for_each(|request| place("a0", request * 1_000..(request + 1) * 1_000, due_at));
    place("a1", 0..1, due_at + 1);
    assert_eq!([network.balance(0, "a0"), network.balance(0, "a1")], [0, OPENING_BALANCE - 1]);
    eventually("the bystander's money is back", || network.balance(0, "a1") == OPENING_BALANCE);
    println!("the bystander's money came back {} ms late", clock_ms() - due_at);
    assert_eq!(network.balance(0, "a0"), OPENING_BALANCE);
}
