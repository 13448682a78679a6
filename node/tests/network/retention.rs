//! Nodes that prune their old blocks.

mod joining;
mod payments;
mod queries;

use serde_json::{Value, json};

use crate::governed::governed;
use crate::harness::{Network, eventually, public, steady_leader, transfer};

/// The account that pays until old blocks are gone.
const FILLER: &str = "a18";

/// The validators, and observers up to `nodes` in all. Those in `pruned` keep only a few blocks. None is running yet.
fn prepare(validators: usize, nodes: usize, pruned: &[usize]) -> Network {
    let mut network = Network::prepare(validators, |genesis| {
        governed(genesis);
        steady_leader(genesis);
        let observer = |node| json!({ "name": format!("v{node}"), "key": public(&format!("v{node}")) });
        genesis["observers"] = (validators..nodes).map(observer).collect();
    });
    for node in pruned {
        network.variables.push((*node, "PAXLEDGER_RETAIN", "8KiB".into()));
        network.variables.push((*node, "PAXLEDGER_RANGE_SIZE", "2KiB".into()));
    }
    network
}

impl Network {
    fn oldest(&self, node: usize) -> u64 {
        self.status(node)["oldest_height"].as_u64().unwrap()
    }

    /// Makes a block of ten transfers, and waits until these nodes have it.
    fn fill(&self, nodes: &[usize]) {
        let first = self.get(nodes[0], &format!("/v1/accounts/{FILLER}")).1["next_nonce"].as_u64().unwrap();
        let transfers: Vec<_> =
            (first..first + 10).map(|nonce| transfer(FILLER, nonce, "empty9", 1)).collect();
        self.submit_all(nodes[0], &transfers, "block");
        nodes.iter().for_each(|node| assert!(self.receipt(*node, &transfers[9], "block")["block"].is_u64()));
    }

    /// Makes blocks until these nodes have pruned every block that there is now.
    fn prune_all_so_far(&self, nodes: &[usize]) {
        let height = nodes.iter().map(|node| self.height(*node)).max().unwrap();
        eventually("the blocks are pruned", || {
            self.fill(nodes);
            nodes.iter().all(|node| self.oldest(*node) > height)
        });
    }
}

/// Returns the oldest height that the error gives.
#[track_caller]
fn assert_pruned((code, answer): (u16, Value)) -> u64 {
    let error = &answer["error"];
    // Released clients take a status below 500, or an error that is not retryable, to mean that nothing was paid.
    assert_eq!(
        (code, &error["reason"], &error["retryable"]),
        (503, &json!("pruned"), &json!(true)),
        "{answer}"
    );
    error["oldest_height"].as_u64().unwrap()
}
