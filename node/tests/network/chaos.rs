//! Clients pay while validators are killed, frozen, wiped and cut off. Afterwards every
//! acknowledgement must hold on every node. `scripts/chaos` runs it for longer, or with another seed.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rustix::process::Signal;
use serde_json::{Value, json};

use crate::harness::{Network, OPENING_BALANCE, Transfer, eventually, signal, text, transfer};
use crate::links::Wires;

const NODES: [usize; 4] = [0, 1, 2, 3];
const CLIENTS: usize = 6;
/// Only this one is ever wiped. Its `pending` promises go with its disk, so they are not held against it.
const WIPED: usize = 3;

fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |value| value.parse().unwrap())
}

/// A node's answer to a submission.
struct Acknowledgement {
    node: usize,
    transfer: Transfer,
    receipt: Value,
}

/// Sends each nonce, now and then with a rival, until some node has promised to see it through.
fn client(
    account: usize,
    urls: &[String],
    genesis_hash: &str,
    mut dice: ChaCha8Rng,
    stop: &AtomicBool,
) -> Vec<Acknowledgement> {
    let config = ureq::Agent::config_builder().proxy(None).timeout_global(Some(Duration::from_secs(1)));
    let agent: ureq::Agent = config.build().into();
    let mut acknowledgements = Vec::new();
    let mut nonce = 0;
    while !stop.load(Ordering::Relaxed) {
        let (node, amount) = (
            dice.random_range(0..urls.len()),
            if dice.random_ratio(1, 50) { 100 * OPENING_BALANCE } else { 1 },
        );
        let transfer =
            transfer(&format!("a{account}"), nonce, &format!("a{}", dice.random_range(0..CLIENTS)), amount);
        let route = format!("{}/v1/transactions?timeout_ms={}", urls[node], dice.random_range(0..200));
        match agent
            .post(route)
            .send(transfer.sign(genesis_hash).1.to_string())
            .and_then(|mut answer| answer.body_mut().read_to_vec())
        {
            Ok(body) => {
                let receipt: Value = serde_json::from_slice(&body).unwrap();
                nonce +=
                    u64::from((node != WIPED || receipt["status"] != "pending") && dice.random_ratio(9, 10));
                acknowledgements.push(Acknowledgement { node, transfer, receipt });
            }
            Err(_) => std::thread::sleep(Duration::from_millis(10)),
        }
    }
    acknowledgements
}

/// Returns what it did.
fn disturb(network: &mut Network, wires: &Wires, dice: &mut ChaCha8Rng) -> &'static str {
    let pause = |dice: &mut ChaCha8Rng, longest_ms: u64| {
        std::thread::sleep(Duration::from_millis(dice.random_range(0..longest_ms)))
    };
    let node = dice.random_range(0..NODES.len());
    pause(dice, 700);
    let (what, killed) = match dice.random_range(0..11) {
        0..=2 => ("kills", vec![node]),
        3 => ("kills of two", vec![node, (node + 1) % NODES.len()]),
        4 => ("kills of all", NODES.to_vec()),
        5 => {
            // A wipe counts as the one fault that four validators outlast, until that node has rejoined.
            eventually("all are ready, with a block", || {
                NODES.iter().all(|node| network.is_ready(*node) && network.status(*node)["height"] != 0)
            });
            network.kill(WIPED);
            std::fs::remove_dir_all(network.file(&format!("v{WIPED}"))).unwrap();
            network.start_with(WIPED, &[]);
            return "wipes";
        }
        kind @ 6..=8 => {
            let mut side = vec![node];
            side.extend(
                dice.random_ratio(1, 2).then(|| (node + dice.random_range(1..NODES.len())) % NODES.len()),
            );
            let rest: Vec<_> = NODES.into_iter().filter(|other| !side.contains(other)).collect();
            if kind != 7 {
                wires.cut(&side, &rest);
            }
            if kind != 8 {
                wires.cut(&rest, &side);
            }
            // Now and then for longer than a silent link is kept.
            if dice.random_ratio(1, 8) {
                std::thread::sleep(Duration::from_secs(10));
            }
            pause(dice, 3_000);
            wires.mend();
            return if kind == 6 { "partitions" } else { "one-way partitions" };
        }
        _ => {
            signal(network.process(node), Signal::STOP);
            pause(dice, 2_000);
            signal(network.process(node), Signal::CONT);
            return "freezes";
        }
    };
    // The second kill comes while it starts and recovers.
    for longest_ms in [600, 150] {
        killed.iter().for_each(|node| network.kill(*node));
        pause(dice, longest_ms);
        killed.iter().for_each(|node| network.spawn(*node, &mut network.command(*node)));
        pause(dice, 150);
    }
    what
}

#[test]
fn no_acknowledgement_is_lost_to_kills_freezes_wipes_and_partitions() {
    let (seconds, seed) = (setting("CHAOS_SECONDS", 20), setting("CHAOS_SEED", 1));
    let mut dice = ChaCha8Rng::seed_from_u64(seed);
    let mut network = Network::prepare(NODES.len(), |genesis| {
        genesis["parameters"] = json!({ "block_interval_ms": 100, "view_timeout_ms": 600 })
    });
    let wires = Wires::between(&mut network, NODES.len());
    network.start_all(NODES.into_iter());
    let (urls, genesis_hash, stop) =
        (NODES.map(|node| network.url(node)), network.genesis_hash.clone(), AtomicBool::new(false));
    let mut faults = BTreeMap::new();
    let acknowledgements: Vec<_> = std::thread::scope(|scope| {
        let start = |account| {
            let (dice, urls, genesis_hash, stop) =
                (ChaCha8Rng::seed_from_u64(dice.random()), &urls, &genesis_hash, &stop);
            scope.spawn(move || client(account, urls, genesis_hash, dice, stop))
        };
        let clients: Vec<_> = (0..CLIENTS).map(start).collect();
        let started = Instant::now();
        let disturbed = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| {
            while started.elapsed() < Duration::from_secs(seconds) {
                *faults.entry(disturb(&mut network, &wires, &mut dice)).or_insert(0) += 1;
            }
        }));
        stop.store(true, Ordering::Relaxed);
        disturbed.unwrap_or_else(|panic| std::panic::resume_unwind(panic));
        clients.into_iter().flat_map(|client| client.join().unwrap()).collect()
    });

    NODES.iter().for_each(|node| eventually("it is ready", || network.is_ready(*node)));
    let binding: Vec<_> = acknowledgements
        .iter()
        .filter(|given| given.node != WIPED || given.receipt["status"] != "pending")
        .collect();
    assert!(binding.iter().any(|given| given.receipt["status"] == "succeeded"));
    for Acknowledgement { node, transfer, receipt } in binding.iter().copied() {
        // With no resubmission: the node that answered has seen it through.
        if *node != WIPED {
            let status = &network.receipt(*node, transfer, "block")["status"];
            assert!(status.is_string() && status != "pending", "v{node} lost {receipt}");
        }
    }
    for part in binding.chunks(5_000) {
        let transfers: Vec<_> = part.iter().map(|given| given.transfer.clone()).collect();
        let last = NODES.map(|node| network.submit_all(node, &transfers, "block"));
        assert!(last.iter().all(|receipts| *receipts == last[0]), "the nodes disagree");
        for (Acknowledgement { receipt, .. }, last) in
            part.iter().zip(&last[0]).filter(|(given, _)| given.receipt["status"] != "pending")
        {
            assert!(
                ["status", "reason", "path"].iter().all(|field| receipt[field] == last[field]),
                "{receipt} became {last}"
            );
        }
    }
    let blocks = network.assert_same_chain(&NODES).len();
    for node in NODES {
        network.stop(node);
        let verified = network.verify(node);
        assert!(verified.status.success(), "{}", text(&verified.stderr));
    }
    println!(
        "seed {seed}, {seconds} s, {faults:?}: {} acknowledgements hold on all nodes, over {blocks} blocks",
        binding.len()
    );
}
