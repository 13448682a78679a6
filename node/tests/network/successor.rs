//! `genesis export`, after half of the validators are lost for good.

mod controls;

use std::fs;

use serde_json::{Value, json};

use crate::governed::{ADMIN, governed};
use crate::harness::{
    NEVER_MS, Network, OPENING_BALANCE, SUBMIT_AND_WAIT, assert_fails, eventually, first_rules, printed_json,
    public, text, transfer,
};
use crate::lists::{each, without_freshness};

#[track_caller]
fn must(network: &Network, words: &str) -> Value {
    printed_json(network.run(&format!("{words} --json")))
}

/// All that the API tells of the state, but for nonces and the numbering of assets.
fn state(network: &Network, node: usize) -> Value {
    let mut accounts = network.list(node, "/v1/accounts?");
    accounts.retain(|account| account["name"] != "v4");
    for account in &mut accounts {
        account["next_nonce"].take();
        if let Some(keys) = account.pointer_mut("/signers/keys") {
            keys.as_array_mut().unwrap().sort_by_key(Value::to_string);
        }
    }
    let get = |route: &str| {
        let (code, answer) = network.get(node, route);
        assert_eq!(code, 200, "{route}");
        without_freshness(answer)
    };
    let routes = ["/v1/assets/AAA", "/v1/assets/USD", "/v1/governance", "/v1/accounts/a1/holds"];
    json!([accounts, routes.map(get)])
}

/// A ledger with state of every kind, of whose four validators only v0 and v1 still run.
struct Halted {
    network: Network,
    height: usize,
    state: Value,
    open_proposal: Value,
    open_hold: Value,
    /// The id of a transfer that is final, and in no block.
    late: String,
    /// Signed transactions that have run.
    spent: [Value; 3],
}

fn halted() -> Halted {
    let mut network = Network::running(4, |genesis| {
        governed(genesis);
        first_rules(genesis);
        // No timer makes a block, so the last transfer stays in none.
        genesis["parameters"] = json!({ "block_interval_ms": NEVER_MS, "view_timeout_ms": NEVER_MS });
    });
    let old_rent = transfer("a6", 0, "a7", 100);
    network.submit(0, &old_rent, "final");
    network.must(
        0,
        ADMIN,
        &format!("proposal new --add-asset AAA,3,{ADMIN} --add-registrar a17 --set-rules 2,3"),
    );
    // Only the first rules let in names that look alike, and the successor must still carry them.
    let twins = [("Zoë", "one"), ("Zoe\u{308}", "two")]
        .map(|(name, key)| json!({ "name": name, "key": public(key) }));
    let opening = network.sign_action("a17", 0, json!({ "type": "open_accounts", "accounts": twins }));
    assert_eq!(network.post(0, SUBMIT_AND_WAIT, &opening.to_string()).1["status"], "succeeded");
    for command in [
        "mint --to a0 --amount 7.125 --asset AAA",
        "freeze a2 --asset AAA",
        "freeze a3 --asset USD",
        "joint open --name fund --threshold 2 --signer a4 --signer a5",
        "mint --to fund --amount 50 --asset USD",
        &format!("proposal new --admins {ADMIN},a18 --threshold 2"),
    ] {
        network.must(0, ADMIN, command);
    }
    let hold = network.must(0, "a0", "hold place --to a1 --amount 2 --asset AAA --lapses 1h")["id"].clone();
    // Its block stores the hold too.
    let proposal = network.must(0, ADMIN, "proposal new --add-registrar a0")["id"].clone();
    let height = network.assert_same_chain(&[0, 1, 2, 3]).len() - 1;
    let late = transfer("a8", 0, "empty0", 250);
    assert_eq!(network.submit(0, &late, "final")["block"], Value::Null);
    eventually("both survivors report it", || network.receipt(1, &late, "none")["status"] == "succeeded");
    let before = state(&network, 0);
    (2..4).for_each(|node| network.kill(node));
    assert_eq!(network.submit(0, &transfer("a9", 0, "empty0", 1), "none")["status"], "pending");

    fs::copy(network.key_file("v4"), network.file("v4-node.key")).unwrap();
    must(&network, &format!("card v4 --address {}", network.peer_address(4)));
    let spent = [network.sign(&old_rent), network.sign(&late), opening];
    Halted {
        late: network.id(&late),
        network,
        height,
        state: before,
        open_proposal: proposal,
        open_hold: hold,
        spent,
    }
}

fn export(rest: &str) -> String {
    format!("genesis export --genesis genesis.json --without v2 --without v3 {rest}")
}

/// Exports a stopped survivor's genesis file, with v4 as a new validator, to `<node>.json`.
fn export_with_final_transfers(network: &Network, node: &str) -> Value {
    must(
        network,
        &export(&format!("--data {node} --chain-id next --card v4.card --include-final --out {node}.json")),
    )
}

#[test]
fn survivors_export_the_same_genesis_and_are_told_what_it_leaves_out() {
    let Halted { mut network, height, open_proposal: proposal, late, .. } = halted();
    assert_fails(&network.run(&export("--data v0 --chain-id next --out x")), 1, "in use by another");
    network.kill(0);
    network.stop(1);
    assert_fails(&network.run(&export("--data v0 --chain-id test --out x")), 2, "a new name");
    assert_fails(&network.run(&export("--data v0 --chain-id next --out x --without v7")), 2, "\"v7\"");
    let listed = network.run(&export("--data v0 --chain-id next --out certified.json"));
    assert_fails(&listed, 0, "lack transactions that were reported final (1)");
    assert!([&late, "2.50 USD to empty0"].iter().all(|words| text(&listed.stdout).contains(words)));
    let certified: Value =
        serde_json::from_slice(&fs::read(network.file("certified.json")).unwrap()).unwrap();
    let payer = certified["accounts"].as_array().unwrap().iter().find(|account| account["name"] == "a8");
    assert_eq!(payer.unwrap()["balances"]["USD"], "1000.00");

    let [report, second] = ["v0", "v1"].map(|node| export_with_final_transfers(&network, node));
    assert_eq!(report["successor"], second["successor"]);
    assert_eq!(each(report["final_transactions"].as_array().unwrap(), "id"), [late]);
    assert_eq!(
        json!([report["height"], report["pending_transactions"], report["open_proposals"]]),
        json!([height, 1, [proposal]])
    );
    assert!(network.verify(0).status.success());
}

#[test]
fn a_successor_carries_the_whole_state_on_and_replays_nothing() {
    let Halted { mut network, state: before, open_hold: hold, spent: replays, .. } = halted();
    network.kill(0);
    network.stop(1);
    let report = export_with_final_transfers(&network, "v0");
    for (from, to) in [("v0", "old-v0"), ("v1", "old-v1"), ("v0.json", "genesis.json")] {
        fs::rename(network.file(from), network.file(to)).unwrap();
    }
    network.genesis_hash = report["successor"]["genesis_hash"].as_str().unwrap().to_owned();
    network.start_all([0, 1, 4].into_iter());
    assert_eq!(network.get(4, "/v1/blocks/0").1["parent"], report["block_hash"]);
    for replay in replays {
        assert_eq!(
            network.post(4, "/v1/transactions", &replay.to_string()).1["error"]["reason"],
            "bad_signature"
        );
    }
    assert_eq!(state(&network, 4), before);

    network.must(0, "a1", &format!("hold capture {} --amount 1.5", hold.as_str().unwrap()));
    let balances =
        ["a0", "a1"].map(|name| network.get(0, &format!("/v1/accounts/{name}")).1["balances"]["AAA"].take());
    assert_eq!(balances, ["5625", "1500"]);
    assert_fails(&network.act(0, "a3", "transfer --to a0 --amount 1 --asset USD"), 1, "(frozen)");
    network.key_file("a4");
    network.key_file("a5");
    must(&network, "transfer --joint fund --order rent.json --to a10 --amount 50 --asset USD --key a4.key");
    must(&network, "order sign rent.json --key a5.key");
    must(&network, "order send rent.json --key a5.key");
    assert_eq!(network.balance(0, "a10"), OPENING_BALANCE + 5_000);
    fs::write(network.file("twins.csv"), "to,amount,asset\nZoe\u{308},1,USD").unwrap();
    assert_fails(&network.run("pay twins.csv --key a4.key"), 1, "two accounts have names that read");
    network.must(0, ADMIN, "unfreeze a3 --asset USD");
    must(&network, "proof account a10 --out a10.proof");
    must(&network, "proof check a10.proof --genesis genesis.json");
    network.stop(0);
    assert!(must(&network, "verify --genesis genesis.json --data v0")["height"].as_u64() > Some(0));
}
