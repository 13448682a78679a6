//! Nodes of the last release and of this one in one network.

use std::path::{Path, PathBuf};
use std::process::Command;

use paxledger_client::ReceiptCertificate;
use paxledger_ledger::FinalStatus;
use serde_json::json;

use crate::chaos::Acknowledgements;
use crate::governed::{ADMIN, governed};
use crate::harness::{BINARY, Network, eventually, first_rules, text, transfer};
use crate::mock::genesis;

/// Builds it if need be, which takes a minute or two.
pub fn released_binary() -> PathBuf {
    let mut script = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/../scripts/released"));
    // Some dependencies are built again if they see the variables that cargo sets for a test.
    let is_of_this_test = |name: &str| name.starts_with("CARGO_PKG_") || name.starts_with("CARGO_MANIFEST_");
    for (name, _) in std::env::vars_os().filter(|(name, _)| is_of_this_test(&name.to_string_lossy())) {
        script.env_remove(name);
    }
    let built = script.output().unwrap();
    assert!(
        built.status.success(),
        "scripts/released cannot build the last release: {}",
        text(&built.stderr)
    );
    text(&built.stdout).trim().into()
}

fn height(network: &Network, node: usize) -> u64 {
    network.status(node)["height"].as_u64().unwrap()
}

/// The other three make blocks while the node is away, and it catches up from them as `binary`.
fn replace(network: &mut Network, node: usize, binary: &Path, protocol_version: u32) {
    let other = (node + 1) % 4;
    network.stop(node);
    let target = height(network, other) + 5;
    eventually("the others make blocks", || height(network, other) >= target);
    network.spawn(node, &mut network.command_of(binary, node));
    network.wait_until_serving(node);
    assert_eq!(network.status(node)["protocol_version"], protocol_version);
    eventually("it has caught up", || height(network, node) >= target);
    (0..4).for_each(|node| network.wait_until_ready(node, 3));
}

#[test]
fn released_nodes_under_load_are_upgraded_one_at_a_time_move_to_new_rules_and_lose_nothing() {
    let (old, new) = (released_binary(), Path::new(BINARY));
    let mut network = Network::prepare(4, |genesis| {
        governed(genesis);
        first_rules(genesis);
        genesis["parameters"] = json!({ "block_interval_ms": 100 });
    });
    (0..4).for_each(|node| network.spawn(node, &mut network.command_of(&old, node)));
    (0..4).for_each(|node| network.wait_until_ready(node, 3));
    let paid = transfer("a10", 0, "a11", 1);
    network.submit(1, &paid, "block");
    let request = json!([network.id(&paid)]);
    let acknowledgements = Acknowledgements::gather(&mut network, 1, |network| {
        eventually("the released nodes make blocks", || height(network, 0) > 2);
        replace(network, 0, new, 2);
        // A certificate takes two signatures, and only upgraded validators sign.
        let code_at = |node| network.post(node, "/v1/certificates", &request.to_string()).0;
        assert_eq!([code_at(0), code_at(1)], [503, 404]);
        replace(network, 1, new, 2);
        let (code, answer) = network.post(0, "/v1/certificates", &request.to_string());
        assert_eq!(code, 200, "{answer}");
        let certificate: ReceiptCertificate = serde_json::from_value(answer).unwrap();
        assert_eq!(
            certificate.check(&genesis(network), None).unwrap().receipts[0].status,
            FinalStatus::Succeeded
        );
        replace(network, 2, new, 2);
        // Only upgraded nodes are left for it to catch up from.
        replace(network, 3, &old, 1);
        replace(network, 3, new, 2);

        let switch = height(network, 0) + 60;
        network.must(0, ADMIN, &format!("proposal new --set-rules 2,{switch}"));
        eventually("blocks are made under the new rules", || height(network, 0) > switch + 5);
        assert_eq!(network.status(0)["rules_version"], 2);
    });
    // That includes `verify`, which replays the blocks of both versions.
    acknowledgements.assert_they_hold(&mut network, None);

    // The released node would find no blocks in an upgraded folder, so it must not start from one.
    network.spawn(0, &mut network.command_of(&old, 0));
    assert_eq!(network.exit_code(0), Some(1));
    assert!(network.last_words(0).contains("the data folder has format 2"));
}
