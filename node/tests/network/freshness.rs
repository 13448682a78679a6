//! Answers say how fresh they are, and a node says when it is not fit to ask.

use std::process::Stdio;
use std::sync::atomic::{AtomicBool, Ordering};

use rustix::fs::OFlags;
use serde_json::{Value, json};

use crate::harness::{Network, OPENING_BALANCE, eventually, path, transfer};
use crate::links::Wires;

impl Network {
    /// Waits until `/readyz` and the log both give this cause.
    pub fn wait_until_unready(&self, node: usize, cause: &str) {
        eventually(cause, || {
            let (code, answer) = self.get(node, "/readyz");
            code == 503 && answer["error"]["message"].as_str().unwrap().contains(cause)
        });
        eventually(cause, || {
            self.log(node).lines().any(|line| line.contains("not ready") && line.contains(cause))
        });
    }
}

/// Four validators, of which v3 then hears nothing, though its links stay open.
fn with_a_deaf_node() -> (Network, Wires) {
    let mut network = Network::prepare(4, |_| {});
    let wires = Wires::between(&mut network, 4);
    network.start_all(0..4);
    wires.cut(&[0, 1, 2], &[3]);
    (network, wires)
}

#[test]
fn a_node_that_is_cut_off_never_calls_a_stored_payment_unknown() {
    let (network, wires) = with_a_deaf_node();
    let sent = transfer("a0", 0, "a1", 1);
    network.submit(0, &sent, "block");
    for route in ["transactions", "proofs/transactions", "proofs/receipts"] {
        assert_eq!(network.get(3, &format!("/v1/{route}/{}", network.id(&sent))).0, 503, "{route}");
    }
    wires.mend();
    assert_eq!(network.receipt(3, &sent, "block")["status"], "succeeded");
    let unknown = format!("/v1/transactions/{}", network.id(&transfer("a0", 1, "a1", 1)));
    eventually("it can tell that there is none", || network.get(3, &unknown).0 == 404);
}

#[test]
fn answers_about_state_carry_their_height_and_say_when_they_may_be_stale() {
    let (network, wires) = with_a_deaf_node();
    network.submit(0, &transfer("a0", 0, "a1", 1), "block");
    let routes =
        ["accounts", "accounts/a1", "accounts/a1/transactions", "accounts/a1/holds", "assets", "assets/USD"];
    let routes = routes.into_iter().chain([
        "assets/USD/holders",
        "blocks",
        "blocks/latest",
        "governance",
        "validators",
    ]);
    let all_say = |node, height: u64, is_stale: bool| {
        routes.clone().all(|route| {
            let answer = network.get(node, &format!("/v1/{route}")).1;
            (&answer["height"], &answer["stale"]) == (&json!(height), &json!(is_stale))
        })
    };
    eventually("the others are fresh", || all_say(0, 1, false));
    eventually("it says that it is stale", || all_say(3, 0, true));
    assert_eq!(network.get(3, "/v1/accounts/nobody").0, 503);
    network.wait_until_unready(3, "quorum");
    wires.mend();
    eventually("it is fresh again", || all_say(3, 1, false));
}

#[test]
fn a_read_after_a_transaction_waits_until_this_node_has_it() {
    let (network, wires) = with_a_deaf_node();
    let sent = transfer("a0", 0, "empty0", 7);
    network.submit(0, &sent, "final");
    let read = |route: &str| network.get(3, &format!("/v1/{route}?after={}", network.id(&sent)));
    let (code, refusal) = read("accounts/empty0");
    assert_eq!((code, &refusal["error"]["retryable"]), (503, &json!(true)), "{refusal}");
    std::thread::scope(|scope| {
        let answer = |route| {
            move || loop {
                match read(route) {
                    (200, answer) => break answer,
                    (code, refusal) => assert_eq!(code, 503, "{refusal}"),
                }
            }
        };
        let (account, history) =
            (scope.spawn(answer("accounts/empty0")), scope.spawn(answer("accounts/empty0/transactions")));
        wires.mend();
        assert_eq!(account.join().unwrap()["balances"]["USD"], "7");
        assert_eq!(history.join().unwrap()["items"][0]["id"], network.id(&sent));
    });
}

#[test]
fn a_batch_may_read_after_a_transaction_that_a_later_call_submits() {
    let (network, sent) = (Network::running(1, |_| {}), transfer("a0", 0, "empty0", 7));
    let calls = json!([
        { "jsonrpc": "2.0", "id": 1, "method": "get_account", "params": { "account": "empty0", "after": network.id(&sent) } },
        { "jsonrpc": "2.0", "id": 2, "method": "submit_transaction", "params": { "transaction": network.sign(&sent) } },
    ]);
    assert_eq!(network.post(0, "/rpc", &calls.to_string()).1[0]["result"]["balances"]["USD"], "7");
}

#[test]
fn a_page_of_accounts_adds_up_to_the_supply_while_payments_flow() {
    let (network, is_done) = (Network::running(1, |_| {}), AtomicBool::new(false));
    std::thread::scope(|scope| {
        scope.spawn(|| {
            for nonce in 0..150 {
                let pay = |from: usize| {
                    transfer(&format!("a{from}"), nonce, &format!("empty{}", from % 12), 1 + from as u128)
                };
                network.submit_all(0, &(0..20).map(pay).collect::<Vec<_>>(), "final");
            }
            is_done.store(true, Ordering::Relaxed);
        });
        while !is_done.load(Ordering::Relaxed) {
            let page = network.get(0, "/v1/accounts").1;
            let balance =
                |account: &Value| account["balances"]["USD"].as_str().unwrap().parse::<u128>().unwrap();
            assert_eq!(
                page["items"].as_array().unwrap().iter().map(balance).sum::<u128>(),
                20 * OPENING_BALANCE
            );
        }
    });
}

#[test]
fn a_node_that_is_blocked_on_its_disk_is_not_ready() {
    let mut network = Network::running(1, |_| {});
    let (trace, process) = (network.file("trace"), network.process(0).id().to_string());
    let mut strace = std::process::Command::new("strace");
    strace.args("-f -qq -e trace=fdatasync -e inject=fdatasync:delay_enter=100000000".split(' '));
    let mut strace = strace.args(["-o", path(&trace), "-p", &process]).spawn().unwrap();
    eventually("strace has every thread", || {
        let mut threads = std::fs::read_dir(format!("/proc/{process}/task")).unwrap().flatten();
        threads.all(|thread| {
            !std::fs::read_to_string(thread.path().join("status"))
                .unwrap_or_default()
                .contains("TracerPid:\t0\n")
        })
    });
    std::thread::scope(|scope| {
        let payment = scope.spawn(|| network.submit(0, &transfer("a0", 0, "a1", 1), "final"));
        network.wait_until_unready(0, "for its disk, to sync the journal");
        strace.kill().unwrap();
        strace.wait().unwrap();
        assert_eq!(payment.join().unwrap()["status"], "succeeded");
    });
    network.wait_until_ready(0, 0);
    network.stop(0);
}

#[test]
fn a_log_that_nobody_reads_holds_up_no_payment() {
    let network = Network::prepare(1, |genesis| genesis["parameters"] = json!({ "block_interval_ms": 25 }));
    let (mut unread, log) = std::io::pipe().unwrap();
    // Full from the start, so that the node's first line would block.
    rustix::fs::fcntl_setfl(&log, OFlags::NONBLOCK).unwrap();
    while std::io::Write::write(&mut &log, b"\n").is_ok() {}
    rustix::fs::fcntl_setfl(&log, OFlags::empty()).unwrap();
    let mut command = network.command(0);
    let mut node = command.env("PAXLEDGER_LOG", "paxledger=debug").stderr(Stdio::from(log)).spawn().unwrap();
    drop(command);
    eventually("the node is ready", || network.is_ready(0));
    for nonce in 0..3 {
        assert_eq!(network.submit(0, &transfer("a0", nonce, "a1", 1), "block")["status"], "succeeded");
    }
    let reader = std::thread::spawn(move || std::io::read_to_string(&mut unread).unwrap());
    assert!(node.wait().unwrap().success());
    assert!(reader.join().unwrap().contains("committed"));
}
