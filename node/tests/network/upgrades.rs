//! A change of rules, with members that upgrade one at a time.

use serde_json::{Value, json};

use crate::governed::{ADMIN, governed};
use crate::harness::{
    Network, OPENING_BALANCE, assert_fails, eventually, first_rules, printed_json, text, transfer,
};

const SWITCH: u64 = 8;
const CURE: &str =
    "from block 8 the ledger runs by version 2 of the rules, which this release does not know; install";

/// From its next start, the node acts as a release that knows only version 1.
fn downgrade(network: &mut Network, node: usize) {
    network.variables.push((node, "PAXLEDGER_TEST_NEWEST_RULES", "1".into()));
}

/// The node comes back as a release that knows version 2.
fn upgrade(network: &mut Network, node: usize) {
    network.stop(node);
    network.variables.retain(|(of, ..)| *of != node);
    network.start_with(node, &[]);
    (0..4).for_each(|node| network.wait_until_ready(node, 3));
}

#[test]
fn members_upgrade_one_at_a_time_and_the_last_waits_with_the_cure() {
    let mut network = Network::prepare(4, |genesis| {
        governed(genesis);
        first_rules(genesis);
    });
    (0..4).for_each(|node| downgrade(&mut network, node));
    network.start_all(0..4);
    let propose =
        |network: &Network, rules| network.act(0, ADMIN, &format!("proposal new --set-rules {rules}"));
    assert_fails(&propose(&network, "2"), 2, "write VERSION,HEIGHT");
    assert_fails(&propose(&network, "20,100 --force"), 1, "name version 2");
    (0..2).for_each(|node| upgrade(&mut network, node));
    assert_fails(
        &propose(&network, "2,8"),
        1,
        r#"knows version 2 of the rules: ["v2", "v3"]. The chain would stop"#,
    );
    upgrade(&mut network, 2);
    let proposed = propose(&network, "2,8");
    assert!(
        proposed.status.success() && text(&proposed.stderr).contains(r#"["v3"]; each stops"#),
        "{proposed:?}"
    );
    network.wait_for_log(3, &format!("needs an upgrade soon: {CURE}"));
    assert_eq!(
        network.get(3, "/v1/governance").1["next_rules"],
        json!({ "version": 2, "from_height": SWITCH })
    );

    let payment = |nonce| transfer("a0", nonce, "a1", 1);
    let block_of = |nonce: &u64| network.submit(0, &payment(*nonce), "block")["block"].as_u64().unwrap();
    let paid_before = (0..SWITCH).find(|nonce| block_of(nonce) >= SWITCH).unwrap();
    let (before, after) = (payment(0), payment(paid_before));
    let balance_before = OPENING_BALANCE + u128::from(paid_before);
    network.wait_for_log(3, &format!("waits for an upgrade: {CURE}"));
    network.kill(3);
    network.start_with(3, &[]);
    let status = network.status(3);
    assert!(status["not_ready_because"].as_str().unwrap().contains(CURE) && !network.is_ready(3), "{status}");
    assert_eq!(
        ["height", "rules_version", "newest_rules_version"].map(|field| status[field].clone()),
        [SWITCH - 1, 2, 1]
    );
    assert_eq!(network.submit(3, &before, "final")["status"], "succeeded");
    let (code, refusal) = network.post(3, "/v1/transactions", &network.sign(&after).to_string());
    assert_eq!((code, &refusal["error"]["retryable"]), (503, &Value::Bool(true)), "{refusal}");
    assert_eq!(network.balance(3, "a1"), balance_before);

    upgrade(&mut network, 3);
    eventually("it has caught up", || network.balance(3, "a1") == balance_before + 1);
    network.stop(2);
    assert_eq!(network.submit(3, &payment(paid_before + 1), "block")["status"], "succeeded");
    network.assert_same_chain(&[0, 1, 3]);

    assert!(network.verify(2).status.success());
    downgrade(&mut network, 2);
    network.spawn(2, &mut network.command(2));
    assert_eq!(network.exit_code(2), Some(1));
    assert!(network.last_words(2).starts_with(&format!("error: {CURE}")), "{}", network.last_words(2));
}

#[test]
fn a_chain_that_has_stopped_at_unknown_rules_can_be_exported() {
    let mut network = Network::running(1, governed);
    network.must(0, ADMIN, "proposal new --set-rules 3,3 --force");
    network.submit(0, &transfer("a0", 0, "a1", 1), "block");
    network.wait_for_log(0, "waits for an upgrade");
    network.stop(0);
    let exported =
        network.run("genesis export --genesis genesis.json --data v0 --chain-id next --out next.json --json");
    assert_eq!(printed_json(exported)["successor"]["rules_version"], 2);
}

#[test]
fn verify_stops_with_the_cure_at_a_block_of_a_later_release() {
    let mut network = Network::prepare(1, governed);
    network.variables.push((0, "PAXLEDGER_TEST_NEWEST_RULES", "3".into()));
    network.start_all(0..1);
    network.must(0, ADMIN, "proposal new --set-rules 3,3 --force");
    (0..2).for_each(|nonce| drop(network.submit(0, &transfer("a0", nonce, "a1", 1), "block")));
    network.stop(0);
    assert_fails(&network.verify(0), 1, "from block 3 the ledger runs by version 3 of the rules");
}
