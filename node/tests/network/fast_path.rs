//! What is final before its block under version 2 of the rules.

use serde_json::{Value, json};

use crate::governed::{ADMIN, governed};
use crate::harness::{NEVER_MS, Network, OPENING_BALANCE, SUBMIT_AND_WAIT, printed, public, transfer};

/// Each returns once it is final at `node`, with no block.
fn act(network: &Network, node: usize, (sender, nonce): (&str, u64), action: Value) -> Value {
    let receipt =
        network.post(node, SUBMIT_AND_WAIT, &network.sign_action(sender, nonce, action).to_string()).1;
    assert_eq!(
        [&receipt["status"], &receipt["path"], &receipt["block"]],
        [&json!("succeeded"), &json!("fast"), &Value::Null],
        "{receipt}"
    );
    receipt["id"].clone()
}

fn hold(to: &str, amount: &str) -> Value {
    json!({ "type": "hold", "to": public(to), "asset": "USD", "amount": amount, "lapses_at": 1u64 << 50 })
}

#[test]
fn a_flow_of_payments_is_final_readable_and_exportable_with_no_block() {
    let mut network = Network::running(4, |genesis| {
        governed(genesis);
        let never = ["block_interval_ms", "min_block_gap_ms", "view_timeout_ms"]
            .map(|name| (name.into(), json!(NEVER_MS)));
        genesis["parameters"] = Value::Object(never.into_iter().collect());
    });
    let supply = |network: &Network| {
        network.get(1, "/v1/assets/USD").1["supply"].as_str().unwrap().parse::<u128>().unwrap()
    };
    let supply_before = supply(&network);
    act(
        &network,
        0,
        (ADMIN, 0),
        json!({ "type": "mint", "to": public("empty0"), "asset": "USD", "amount": "100" }),
    );
    let [captured, released, open] =
        [0, 1, 2].map(|nonce| act(&network, 1, ("empty0", nonce), hold("empty1", "30")));
    act(&network, 2, ("empty1", 0), json!({ "type": "capture", "hold": captured, "amount": "20" }));
    act(&network, 3, ("empty1", 1), json!({ "type": "release", "hold": released }));
    assert_eq!(network.submit(0, &transfer("empty1", 2, ADMIN, 15), "final")["path"], "fast");
    act(&network, 1, (ADMIN, 1), json!({ "type": "burn", "asset": "USD", "amount": "15" }));
    network.receipt(1, &transfer("empty1", 2, ADMIN, 15), "final");

    let assert_reads = |network: &Network| {
        let status =
            |id: &Value| network.get(1, &format!("/v1/holds/{}", id.as_str().unwrap())).1["status"].clone();
        assert_eq!([&captured, &released, &open].map(status), ["captured", "released", "open"]);
        let listed = network.get(1, "/v1/accounts/empty1/holds").1;
        assert_eq!((listed["items"].as_array().unwrap().len(), &listed["items"][0]["id"]), (1, &open));
        assert_eq!(network.get(1, "/v1/accounts/empty0").1["held"]["USD"], "30");
        assert_eq!(["empty0", "empty1", "a0"].map(|name| network.balance(1, name)), [50, 5, OPENING_BALANCE]);
        assert_eq!(supply(network), supply_before + 85);
    };
    assert_reads(&network);
    network.kill(1);
    network.start_all(1..2);
    assert_reads(&network);
    assert_eq!(network.height(1), 0);

    network.stop(1);
    printed(network.run(
        "genesis export --genesis genesis.json --data v1 --chain-id next --include-final --out next.json",
    ));
    let next: Value = serde_json::from_slice(&std::fs::read(network.file("next.json")).unwrap()).unwrap();
    assert_eq!((&next["rules_version"], next["holds"].as_array().unwrap().len()), (&json!(2), 1));
    assert_eq!(next["holds"][0]["id"], open);
}
