//! A network that has nothing to do does nothing.

use std::collections::BTreeMap;
use std::fs;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use paxledger_consensus::Message;
use paxledger_ledger::decode_exact;
use paxledger_p2p::Event;
use serde_json::json;

use crate::harness::{Network, eventually, public, transfer};
use crate::mock::{Mock, genesis};

/// An idle validator sends its status twice in a view timeout, so this many span more than one.
const STATUSES_IN_A_REST: usize = 4;

/// Joins as the observer `v{node}`, and counts the statuses that `v0` sends. They measure time by `v0`'s own timers.
fn count_statuses(network: &Network, node: usize) -> (Mock, Arc<AtomicUsize>) {
    let (genesis, statuses) = (genesis(network), Arc::new(AtomicUsize::new(0)));
    let count = statuses.clone();
    let mock = Mock::join(network, node, &[0], move |event| {
        if let Event::Message { bytes, .. } = event
            && let Ok(Message::Status(_)) = decode_exact(&bytes, &genesis)
        {
            count.fetch_add(1, Ordering::Relaxed);
        }
        None
    });
    (mock, statuses)
}

/// The counts of `v0`'s protocol steps and disk writes.
fn work_done(network: &Network) -> BTreeMap<String, f64> {
    let kinds = ["protocol_steps_total", "journal_sync_seconds_count", "block_store_seconds_count"];
    let mut counts = network.metrics(0).0;
    counts.retain(|series, _| kinds.iter().any(|kind| series.starts_with(kind)));
    counts
}

fn has_suspected_a_leader(network: &Network, node: usize) -> bool {
    network.metrics(node).0.iter().any(|(series, count)| series.contains("rule=suspect-") && *count > 0.0)
}

/// Whether no thread of `v0` ran between two looks at it. That is never so if one of them spins.
fn is_asleep(network: &Network) -> bool {
    let look = || -> Vec<String> {
        let threads = fs::read_dir(format!("/proc/{}/task", network.process(0).id())).unwrap().flatten();
        let all: String =
            threads.filter_map(|thread| fs::read_to_string(thread.path().join("status")).ok()).collect();
        let is_of_scheduling = |line: &&str| line.starts_with("State:") || line.contains("ctxt_switches:");
        all.lines().filter(is_of_scheduling).map(str::to_owned).collect()
    };
    let first = look();
    first.iter().all(|line| !line.contains("(running)")) && look() == first
}

#[test]
fn an_idle_network_of_1_4_or_7_makes_no_block_keeps_its_leader_and_sleeps() {
    for size in [1, 4, 7] {
        let network = Network::running(size, |genesis| {
            genesis["parameters"] = json!({ "block_interval_ms": 100 });
            genesis["observers"] = json!([{ "name": "listener", "key": public(&format!("v{size}")) }]);
        });
        let (nodes, (_mock, statuses)) = ((0..size).collect::<Vec<_>>(), count_statuses(&network, size));
        assert_eq!(network.submit(0, &transfer("a0", 0, "empty0", 1), "block")["status"], "succeeded");
        let position = || (network.assert_same_chain(&nodes), network.status(0)["view"].clone());
        eventually("the network rests", || {
            let (before, work) = (position(), work_done(&network));
            // A suspicion from while it worked may yet bring a new leader, and that leader's first block.
            let may_change_view = nodes.iter().any(|node| has_suspected_a_leader(&network, *node));
            let end = statuses.load(Ordering::Relaxed) + STATUSES_IN_A_REST;
            eventually("a view timeout has passed", || statuses.load(Ordering::Relaxed) >= end);
            let after = position();
            assert!(
                may_change_view || after == before,
                "an idle network of {size} made a block or changed its view"
            );
            after == before && work_done(&network) == work
        });
        eventually("all of an idle node's threads sleep", || is_asleep(&network));
    }
}
