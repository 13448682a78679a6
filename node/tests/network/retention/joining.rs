//! Joining a network whose nodes are pruned, and restarting a pruned node.

use std::collections::BTreeSet;
use std::fs;

use super::{assert_pruned, prepare};
use crate::governed::ADMIN;
use crate::harness::{Network, SUBMIT_AND_WAIT, eventually, printed, transfer};

/// The proof needs every handover since the genesis block.
fn assert_proves_an_account(network: &Network, node: usize) {
    let _ = fs::remove_file(network.file("a0.proof"));
    printed(network.run_at(&network.url(node), "proof account a0 --out a0.proof"));
    printed(network.run("proof check a0.proof --genesis genesis.json"));
}

#[test]
fn a_new_node_is_told_to_take_a_snapshot_and_then_outlasts_the_loss_of_its_files() {
    let mut network = prepare(1, 2, &[0]);
    network.start_all(0..1);
    let old = transfer("a0", 0, "empty0", 1);
    network.submit(0, &old, "block");
    let pin = format!("1:{}", network.get(0, "/v1/blocks/1").1["hash"].as_str().unwrap());
    network.stop(0);
    network.variables.push((0, "PAXLEDGER_TRUST", pin));
    network.start_all(0..1);
    network.wait_for_new_set(0, &network.must(0, ADMIN, "proposal new --set block_interval_ms=50"));
    network.prune_all_so_far(&[0]);
    // Its trusted block is gone, and no peer has it.
    network.kill(0);
    network.start_all(0..1);
    assert_proves_an_account(&network, 0);

    let says = |network: &Network, words: &str| {
        eventually(words, || {
            network.status(1)["not_ready_because"].as_str().is_some_and(|it| it.contains(words))
        })
    };
    network.start_with(1, &[]);
    says(&network, "--from-snapshot and --retain");
    network.stop(1);
    fs::remove_dir_all(network.file("v1")).unwrap();
    network.start_with(1, &["--from-snapshot"]);
    says(&network, "give it a --retain");
    network.stop(1);
    network.start_with(1, &["--retain", "400d"]);
    network.wait_until_ready(1, 1);
    let (oldest, joined_at) = (network.oldest(1), network.height(1));
    assert!(oldest > 1 && oldest <= network.oldest(0));
    let fresh = transfer("a0", 1, "empty0", 1);
    network.submit(1, &fresh, "block");
    let history = network.get(1, "/v1/accounts/a0/transactions").1;
    let rest = format!("/v1/accounts/a0/transactions?cursor={}", history["next"].as_str().unwrap());
    assert_eq!(history["items"][0]["id"], network.id(&fresh));
    assert_eq!(assert_pruned(network.get(1, &rest)), joined_at + 1);

    // Without the flag, it stays as pruned as it is.
    network.stop(1);
    fs::remove_file(network.file("v1/handovers")).unwrap();
    fs::remove_dir_all(network.file("v1/index")).unwrap();
    network.start_all(1..2);
    assert_eq!(network.oldest(1), oldest);
    assert_pruned(network.post(1, SUBMIT_AND_WAIT, &network.sign(&old).to_string()));
    assert_pruned(network.get(1, "/v1/accounts/a0/transactions"));
    assert_eq!(network.receipt(1, &fresh, "none")["status"], "succeeded");
    eventually("it has the handovers again", || network.get(1, "/v1/proofs/accounts/a0").0 == 200);
    assert_proves_an_account(&network, 1);
}

#[test]
fn a_pruned_block_can_be_trusted_only_if_it_ends_a_validator_set() {
    let mut network = prepare(1, 2, &[0, 1]);
    network.start_all(0..1);
    network.wait_for_new_set(0, &network.must(0, ADMIN, "proposal new --set block_interval_ms=50"));
    let last_of_first_set = network.get(0, "/v1/validators").1["epoch"].as_u64().unwrap() - 1;
    let [ordinary, handover] = [1, last_of_first_set].map(|height| {
        format!("{height}:{}", network.get(0, &format!("/v1/blocks/{height}")).1["hash"].as_str().unwrap())
    });
    network.prune_all_so_far(&[0]);
    network.spawn(1, network.command(1).args(["--from-snapshot", "--trust", &ordinary]));
    network.wait_for_log(1, "give --trust a newer one");
    network.kill(1);
    network.start_with(1, &["--from-snapshot", "--trust", &handover]);
    network.wait_until_ready(1, 1);
}

#[test]
fn a_block_that_is_lost_everywhere_does_not_keep_a_node_without_histories_from_pruning() {
    let mut network = prepare(1, 2, &[0]);
    network.variables.push((1, "PAXLEDGER_RANGE_SIZE", "2KiB".into()));
    network.start_all(0..2);
    let files = |network: &Network| {
        let listed = fs::read_dir(network.file("v1/archive")).unwrap().map(|entry| entry.unwrap().path());
        BTreeSet::from_iter(listed.filter(|path| path.extension().is_some_and(|end| end == "blocks")))
    };
    eventually("there are archive files", || {
        network.fill(&[0, 1]);
        files(&network).len() > 2
    });
    let second = files(&network).into_iter().nth(1).unwrap();
    (0..2).for_each(|_| network.prune_all_so_far(&[0]));
    network.fill(&[0, 1]);
    network.stop(1);
    fs::remove_file(second).unwrap();
    // The journal of so short a chain still has the lost blocks.
    ["index", "journal"].iter().for_each(|part| fs::remove_dir_all(network.file("v1").join(part)).unwrap());
    network.start_with(1, &["--retain", "8KiB"]);
    network.wait_until_ready(1, 1);
    assert!(network.oldest(1) > 1);
}
