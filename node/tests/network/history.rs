//! Accounts' histories and past balances.

use std::collections::BTreeMap;
use std::fs;

use serde_json::{Value, json};

use crate::governed::{ADMIN, governed};
use crate::harness::{
    Network, SUBMIT_AND_WAIT, Transfer, eventually, path, paxledger, public, text, transfer,
};
use crate::lists::each;

const ACCOUNTS: [&str; 7] = ["a0", "a1", "a2", "a3", "a4", "fund", ADMIN];

fn history(network: &Network, node: usize, account: &str, filter: &str) -> Vec<Value> {
    network.list(node, &format!("/v1/accounts/{account}/transactions?limit=3&{filter}"))
}

fn kinds(history: &[Value]) -> String {
    let kind = |receipt: &Value| receipt["transaction"]["action"]["type"].as_str().unwrap().to_owned();
    history.iter().rev().map(kind).collect::<Vec<_>>().join(" ")
}

fn as_of(network: &Network, node: usize, account: &str, height: u64) -> Value {
    let (code, answer) = network.get(node, &format!("/v1/accounts/{account}?height={height}"));
    assert_eq!(code, 200, "{answer}");
    json!({ "balances": answer["balances"], "held": answer["held"] })
}

fn add(totals: &mut BTreeMap<String, i128>, amounts: &Value) {
    for (asset, amount) in amounts.as_object().unwrap() {
        *totals.entry(asset.clone()).or_default() += amount.as_str().unwrap().parse::<i128>().unwrap();
    }
}

/// Every kind of action that moves money. It ends with a block that only lapses a hold.
fn trade(network: &Network) {
    let must =
        |account, command: &str| network.must_store(0, account, command)["id"].as_str().unwrap().to_owned();
    let file = network.file("paper.json");
    let run = |command: &str| {
        let output = paxledger(&command.split(' ').chain(["--rpc", &network.url(0)]).collect::<Vec<_>>());
        assert!(output.status.success(), "{command}: {}", text(&output.stderr));
    };
    let (paper, key) = (path(&file), path(&network.key_file("a1")).to_owned());
    let legs =
        vec![("a1".into(), "USD".into(), 5), ("a1".into(), "USD".into(), 6), ("a0".into(), "USD".into(), 7)];
    network.submit(0, &Transfer { legs, ..transfer("a0", 0, "a1", 0) }, "block");
    assert_eq!(network.submit(0, &transfer("a0", 1, "a1", u128::MAX), "block")["status"], "failed");
    must(ADMIN, &format!("proposal new --set-issuer GOLD,{ADMIN}"));
    must(ADMIN, &format!("mint --to a1 --amount {} --asset GOLD", 1u128 << 100));
    must(ADMIN, "burn --amount 1 --asset USD");
    must(ADMIN, "freeze a3 --asset GOLD");

    // Placed and captured in one request, and so as a rule in one block.
    let hold = json!({ "type": "hold", "to": public("a3"), "asset": "USD", "amount": "400", "lapses_at": 1u64 << 50 });
    let hold = network.sign_action("a2", 0, hold);
    let parsed: paxledger_ledger::TransactionJson = serde_json::from_value(hold.clone()).unwrap();
    let id = parsed.into_transaction(&network.genesis_hash.parse().unwrap()).unwrap().id();
    let both = json!([hold, network.sign_action("a2", 1, json!({ "type": "capture", "hold": id }))]);
    assert_eq!(network.post(0, SUBMIT_AND_WAIT, &both.to_string()).1[1]["status"], "succeeded");
    must(
        "a3",
        &format!("hold capture {} --amount 25", must("a2", "hold place --to a3 --amount 40 --asset USD")),
    );
    must("a3", &format!("hold release {}", must("a2", "hold place --to a3 --amount 1 --asset USD")));

    run(&format!("swap new {paper} --leg a1 a0 2 GOLD --leg a0 a3 1 USD"));
    run(&format!("swap sign {paper} --key {}", path(&network.key_file("a0"))));
    run(&format!("swap sign {paper} --key {key}"));
    must("a2", &format!("swap send {paper}"));
    fs::remove_file(&file).unwrap();
    must(ADMIN, "joint open --name fund --threshold 1 --signer a1");
    must("a0", "transfer --to fund --amount 9 --asset USD");
    run(&format!("transfer --joint fund --order {paper} --to a3 --amount 4 --asset USD --key {key}"));
    must("a0", &format!("order send {paper}"));
    let lapsing = must("a4", "hold place --to a0 --amount 3 --asset USD --lapses 3s");
    eventually("the hold has lapsed", || {
        network.get(0, &format!("/v1/holds/{lapsing}")).1["status"] == "lapsed"
    });
}

/// All that a node says of the past.
fn past(network: &Network, node: usize, height: u64) -> Vec<(Vec<Value>, Vec<Value>)> {
    let of = |account| {
        (
            history(network, node, account, ""),
            (0..=height).map(|height| as_of(network, node, account, height)).collect(),
        )
    };
    ACCOUNTS.map(of).into()
}

/// One validator on which every kind of action has run, and an observer that has yet to start. With the last height.
fn after_trading() -> (Network, u64) {
    let network = Network::running(1, |genesis| {
        governed(genesis);
        genesis["observers"] = json!([{ "name": "late", "key": public("v1") }]);
    });
    trade(&network);
    let height = network.status(0)["height"].as_u64().unwrap();
    (network, height)
}

#[test]
fn histories_add_up_to_the_balances_at_every_height() {
    let (network, height) = after_trading();
    let original = past(&network, 0, height);
    for (account, (history, balances)) in ACCOUNTS.iter().zip(&original) {
        let total_at = |height: usize| {
            let mut totals = BTreeMap::new();
            ["balances", "held"].iter().for_each(|part| add(&mut totals, &balances[height][part]));
            totals
        };
        let mut totals = total_at(0);
        for height in 1..balances.len() {
            history
                .iter()
                .filter(|receipt| receipt["block"] == height)
                .for_each(|receipt| add(&mut totals, &receipt["changes"]));
            assert_eq!(totals, total_at(height), "{account} at {height}");
        }
    }
    assert_eq!(
        original.iter().map(|(history, _)| kinds(history)).collect::<Vec<_>>(),
        [
            "transfer transfer swap transfer joint hold",
            "transfer mint swap",
            "hold capture hold capture hold release swap",
            "freeze hold capture hold capture hold release swap joint",
            "hold",
            "open_joint_account transfer joint",
            "propose mint burn freeze open_joint_account",
        ]
    );
    let (payer, lapsed) = (&original[0].0, &original[4].1[height as usize - 1..]);
    assert_eq!(each(&payer[4..], "changes"), [json!({}), json!({ "USD": "-11" })]);
    assert_eq!(original[0].1[0]["balances"], json!({ "USD": "100000", "GOLD": "0" }));
    assert_eq!(each(lapsed, "held"), [json!({ "USD": "300" }), json!({})]);
    assert_eq!(network.get(0, &format!("/v1/accounts/a0?height={}", height + 1)).0, 404);
}

#[test]
fn a_history_can_be_narrowed_to_an_asset_or_a_period() {
    let (network, _) = after_trading();
    let payer = history(&network, 0, "a0", "");
    assert_eq!(kinds(&history(&network, 0, "a1", "asset=GOLD")), "mint swap");
    let time = |place: usize| payer[place]["time"].as_str().unwrap().parse::<jiff::Timestamp>().unwrap();
    let in_paris = time(1).display_with_offset(jiff::tz::offset(1));
    assert_eq!(
        history(&network, 0, "a0", &format!("since={}&until={in_paris}", time(3).as_millisecond())),
        payer[2..4]
    );
    assert!(history(&network, 0, "a0", &format!("since={}&until={}", time(1), time(3))).is_empty());
    assert_eq!(network.get(0, "/v1/accounts/a0/transactions?since=yesterday").0, 400);
}

#[test]
fn histories_are_the_same_after_a_crash_a_lost_index_and_a_start_from_a_snapshot() {
    let (mut network, height) = after_trading();
    let original = past(&network, 0, height);
    let payer = &original[0].0;
    network.kill(0);
    network.start_all(0..1);
    assert_eq!(past(&network, 0, height), original, "after a crash");
    network.stop(0);
    fs::remove_dir_all(network.file("v0").join("index")).unwrap();
    network.start_all(0..1);
    network.start_with(1, &["--from-snapshot", "--listen", &network.peer_address(1)]);
    for node in 0..2 {
        eventually("the history is whole", || {
            let (code, page) = network.get(node, "/v1/accounts/a0/transactions");
            assert!(code == 503 || page["items"] == json!(payer), "never a part of it: {page}");
            code == 200
        });
        network.wait_for_log(node, "replayed in the background");
        assert_eq!(past(&network, node, height), original, "node {node}");
    }
}
