//! A validator behind a slow link obtains what it lacks, and each byte about once.

use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use serde_json::json;

use crate::harness::{BINARY, Network, Transfer, eventually, first_rules, public, transfer};
use crate::links::Wires;
use crate::rolling::released_binary;

const SLOW: usize = 3;
const MBIT: u64 = 1_000_000;
const LEGS: usize = 256;
/// A key, an asset's code and an amount for each leg. That is a little less than the whole transaction.
const TRANSFER_BYTES: u64 = LEGS as u64 * (32 + 7 + 16);

fn large(sender: usize, nonce: u64) -> Transfer {
    let (from, leg) = (format!("a{sender}"), ("empty0".to_owned(), "USD".to_owned(), 1));
    Transfer { legs: vec![leg; LEGS], ..transfer(&from, nonce, "empty0", 1) }
}

fn wired(block_interval_ms: u64) -> (Network, Wires) {
    wired_to(BINARY.as_ref(), block_interval_ms)
}

/// The other three run `sources`. All have the first block, and windows are so wide that none hastens the next.
fn wired_to(sources: &Path, block_interval_ms: u64) -> (Network, Wires) {
    let mut network = Network::prepare(4, |genesis| {
        if sources != Path::new(BINARY) {
            first_rules(genesis);
        }
        genesis["parameters"] =
            json!({ "block_interval_ms": block_interval_ms, "lane_window_bytes": 16 << 20 });
    });
    let wires = Wires::between(&mut network, 4);
    (0..SLOW).for_each(|node| network.spawn(node, &mut network.command_of(sources, node)));
    network.start_with(SLOW, &[]);
    (0..4).for_each(|node| network.wait_until_ready(node, 3));
    // Only a block can settle an overdraft, so it comes at once.
    assert_eq!(network.submit(SLOW, &transfer("empty1", 0, "a0", 1), "block")["status"], "failed");
    (network, wires)
}

fn height(network: &Network, node: usize) -> u64 {
    network.status(node)["height"].as_u64().unwrap()
}

/// Makes one block of about `bytes` while the slow node is away, and returns its size.
fn make_a_block_without_it(network: &mut Network, bytes: u64) -> u64 {
    network.stop(SLOW);
    let each = bytes.div_ceil(3 * TRANSFER_BYTES);
    for node in 0..3 {
        let transfers: Vec<_> = (0..each).map(|nonce| large(node, nonce)).collect();
        assert!(
            network.submit_all(node, &transfers, "final").iter().all(|sent| sent["status"] == "succeeded")
        );
    }
    assert_eq!(network.submit(0, &transfer("empty1", 1, "a0", 1), "block")["block"], 2);
    3 * each * TRANSFER_BYTES
}

#[track_caller]
fn assert_cost(cost: u64, missing: u64) {
    println!("{cost} bytes came for {missing} that were missing: {:.2} times", cost as f64 / missing as f64);
    assert!((missing..=3 * missing / 2).contains(&cost), "{cost} bytes came for {missing}");
}

fn catch_up_with_one_block(sources: &Path, bytes: u64, bits_per_second: u64) {
    let (mut network, wires) = wired_to(sources, 3_600_000);
    let missing = make_a_block_without_it(&mut network, bytes);
    wires.throttle(SLOW, bits_per_second);
    let (before, began) = (wires.bytes_to(SLOW), Instant::now());
    network.start_with(SLOW, &[]);
    eventually("it has the block", || height(&network, SLOW) == 2);
    println!("it took {:.1?}", began.elapsed());
    assert_cost(wires.bytes_to(SLOW) - before, missing);
    network.kill(2);
    assert_eq!(network.submit(SLOW, &transfer("empty1", 2, "a0", 1), "block")["block"], 3);
}

#[test]
fn a_block_that_takes_seconds_to_arrive_is_fetched_once() {
    catch_up_with_one_block(BINARY.as_ref(), 3_000_000, 6 * MBIT);
}

#[test]
fn such_a_block_is_fetched_once_from_released_nodes_too() {
    catch_up_with_one_block(&released_binary(), 2_000_000, 6 * MBIT);
}

#[test]
#[ignore = "a measurement, which takes a minute"]
fn measure_the_cost_of_an_11_mb_block_at_4_mbit() {
    catch_up_with_one_block(BINARY.as_ref(), 11_000_000, 4 * MBIT);
}

#[test]
#[ignore = "a measurement, which takes a minute"]
fn measure_the_cost_of_a_block_that_takes_40_seconds() {
    catch_up_with_one_block(BINARY.as_ref(), 2_500_000, MBIT / 2);
}

/// The slow node has the batches of a block's first `held` large transfers, and lacks as many again.
/// Returns the bytes that come to it while it obtains the block.
fn cost_of_a_block_that_is_half_held(sources: &Path, held: u64) -> u64 {
    let (mut network, wires) = wired_to(sources, 3_600_000);
    let transfers: Vec<_> = (0..held).map(|nonce| large(10, nonce)).collect();
    network.submit_all(0, &transfers, "final");
    assert_eq!(network.receipt(SLOW, transfers.last().unwrap(), "final")["status"], "succeeded");
    make_a_block_without_it(&mut network, held * TRANSFER_BYTES);
    wires.throttle(SLOW, 6 * MBIT);
    let before = wires.bytes_to(SLOW);
    network.start_with(SLOW, &[]);
    network.assert_same_chain(&[0, SLOW]);
    wires.bytes_to(SLOW) - before
}

#[test]
fn the_part_of_a_block_that_came_in_batches_is_not_fetched_again() {
    assert_cost(cost_of_a_block_that_is_half_held(BINARY.as_ref(), 150), 150 * TRANSFER_BYTES);
}

#[test]
fn released_nodes_are_asked_for_the_whole_of_such_a_block() {
    assert!(cost_of_a_block_that_is_half_held(&released_binary(), 30) >= 60 * TRANSFER_BYTES);
}

#[test]
fn old_blocks_behind_a_snapshot_are_fetched_once_though_they_take_seconds() {
    let (mut network, wires) = wired(3_600_000);
    let missing = make_a_block_without_it(&mut network, 3_000_000);
    network.wipe(SLOW);
    wires.throttle(SLOW, 4 * MBIT);
    let before = wires.bytes_to(SLOW);
    network.start_with(SLOW, &["--from-snapshot"]);
    network.wait_for_log(SLOW, "this node has all its blocks");
    assert_cost(wires.bytes_to(SLOW) - before, missing);
}

#[test]
fn a_validator_that_the_quorum_needs_fetches_the_batches_of_a_block_once() {
    let (mut network, wires) = wired(500);
    network.stop(SLOW);
    network.stop(2);
    let transfers: Vec<_> = (0..200).map(|nonce| large(0, nonce)).collect();
    network.submit_all(0, &transfers, "none");
    wires.throttle(SLOW, 6 * MBIT);
    let before = wires.bytes_to(SLOW);
    network.start_with(SLOW, &[]);
    assert_eq!(network.receipt(SLOW, &transfers[199], "block")["status"], "succeeded");
    assert_cost(wires.bytes_to(SLOW) - before, 200 * TRANSFER_BYTES);
}

#[test]
#[ignore = "a measurement, which takes a minute"]
fn measure_the_cost_of_catching_up_while_the_ledger_fills_most_of_the_link() {
    const PER_SECOND: u32 = 20;
    let (mut network, wires) = wired(500);
    network.stop(SLOW);
    let backlog: Vec<_> = (0..200).map(|nonce| large(10, nonce)).collect();
    network.submit_all(0, &backlog, "block");
    wires.throttle(SLOW, 4 * MBIT);
    let (before, began, stop) = (wires.bytes_to(SLOW), Instant::now(), AtomicBool::new(false));
    network.start_with(SLOW, &[]);
    let sent = std::thread::scope(|scope| {
        let load = scope.spawn(|| {
            let nonces = (0..60 * PER_SECOND).take_while(|_| !stop.load(Ordering::Relaxed));
            let pay = |turn: u32| {
                std::thread::sleep(
                    (Duration::from_secs(turn.into()) / PER_SECOND).saturating_sub(began.elapsed()),
                );
                network.submit(turn as usize % 3, &large(turn as usize % 9, (turn / 9).into()), "none");
            };
            nonces.map(pay).count() as u64
        });
        eventually("it is level", || height(&network, SLOW) >= height(&network, 0));
        stop.store(true, Ordering::Relaxed);
        load.join().unwrap()
    });
    network.assert_same_chain(&[0, SLOW]);
    println!("it took {:.1?}, with {sent} more transfers", began.elapsed());
    assert_cost(wires.bytes_to(SLOW) - before, (200 + sent) * TRANSFER_BYTES);
}

/// The first `lanes` validators each take `each` large transfers at once. Returns the bytes that come to the slow
/// node, and those of the burst.
fn follow_a_burst(lanes: usize, each: u64) -> (u64, u64) {
    let (network, wires) = wired(500);
    wires.throttle(SLOW, 4 * MBIT);
    let before = wires.bytes_to(SLOW);
    std::thread::scope(|scope| {
        for node in 0..lanes {
            let (network, transfers) =
                (&network, (0..each).map(|nonce| large(node, nonce)).collect::<Vec<_>>());
            scope.spawn(move || network.submit_all(node, &transfers, "block"));
        }
    });
    network.assert_same_chain(&[0, 1, 2, SLOW]);
    (wires.bytes_to(SLOW) - before, lanes as u64 * each * TRANSFER_BYTES)
}

#[test]
#[ignore = "a measurement, which takes a minute"]
fn measure_the_cost_of_a_burst_that_leaves_a_running_validator_behind() {
    let (cost, missing) = follow_a_burst(3, 260);
    assert_cost(cost, missing);
}

#[test]
#[ignore = "a measurement, which takes a minute"]
fn measure_the_cost_of_a_short_burst() {
    let (cost, missing) = follow_a_burst(3, 90);
    assert_cost(cost, missing);
}

#[test]
#[ignore = "a measurement, which takes a minute"]
fn measure_the_cost_of_a_burst_in_one_lane() {
    let (cost, missing) = follow_a_burst(1, 200);
    println!("{cost} bytes came for a burst of {missing}: {:.2} times", cost as f64 / missing as f64);
    // The owner's queue goes on sending batches for 5 s, while the node already fetches their block.
    let queued = 5 * 4 * MBIT / 8;
    assert!((missing..=3 * missing / 2 + queued).contains(&cost));
}

/// With one peer, so that the node never has cause to turn to another.
#[test]
fn the_next_blocks_are_fetched_while_the_last_ones_run() {
    let mut network = Network::prepare(1, |genesis| {
        genesis["observers"] = json!([{ "name": "late", "key": public("v1") }]);
    });
    network.start_all(0..1);
    let (blocks, each) = (5, 1_100_000 / TRANSFER_BYTES);
    for sender in 0..blocks {
        let transfers: Vec<_> = (0..each).map(|nonce| large(sender, nonce)).collect();
        network.submit_all(0, &transfers, "block");
    }
    network.variables.push((1, "PAXLEDGER_LOG", "paxledger=debug".into()));
    network.start_with(1, &["--listen", &network.peer_address(1)]);
    network.assert_same_chain(&[0, 1]);
    assert!(network.log(1).contains("asked for ahead of time"));
}
