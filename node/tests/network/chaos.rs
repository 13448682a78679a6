//! Clients pay while validators are killed, frozen, wiped, restored and cut off. Afterwards every
//! acknowledgement must hold on every node. `scripts/chaos` runs it for longer, or with another seed.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rustix::process::Signal;
use serde_json::{Value, json};

use crate::folders::printed;
use crate::harness::{Network, OPENING_BALANCE, Transfer, eventually, signal, transfer};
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

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Fault {
    Kill,
    KillOfTwo,
    KillOfAll,
    Freeze,
    Wipe,
    Restore,
    Partition,
    Deafness,
    Muteness,
}

/// Each round has all of these, in an order of its own.
const ROUND: [Fault; 11] = {
    use Fault::*;
    [Kill, Kill, Kill, KillOfTwo, KillOfAll, Freeze, Wipe, Restore, Partition, Deafness, Muteness]
};

fn disturb(network: &mut Network, wires: &Wires, fault: Fault, dice: &mut ChaCha8Rng) {
    let pause = |dice: &mut ChaCha8Rng, longest_ms: u64| {
        std::thread::sleep(Duration::from_millis(dice.random_range(0..longest_ms)))
    };
    let node = dice.random_range(0..NODES.len());
    pause(dice, 700);
    let killed = match fault {
        Fault::Kill => vec![node],
        Fault::KillOfTwo => vec![node, (node + 1) % NODES.len()],
        Fault::KillOfAll => NODES.to_vec(),
        Fault::Wipe | Fault::Restore => {
            // A wipe counts as the one fault that four validators outlast, until that node has rejoined.
            eventually("all are ready, with a block", || {
                NODES.iter().all(|node| network.is_ready(*node) && network.status(*node)["height"] != 0)
            });
            if fault == Fault::Restore {
                let _ = std::fs::remove_file(network.file("backup"));
                printed(network.back_up(node, "backup"));
                // It goes on voting, so the backup is old.
                pause(dice, 1_000);
            }
            network.kill(WIPED);
            network.wipe(WIPED);
            if fault == Fault::Restore {
                printed(network.restore(WIPED, "backup"));
            }
            let from_snapshot = dice.random_ratio(1, 2).then_some("--from-snapshot");
            return network.start_with(WIPED, from_snapshot.as_slice());
        }
        Fault::Partition | Fault::Deafness | Fault::Muteness => {
            let mut side = vec![node];
            side.extend(
                dice.random_ratio(1, 2).then(|| (node + dice.random_range(1..NODES.len())) % NODES.len()),
            );
            let rest: Vec<_> = NODES.into_iter().filter(|other| !side.contains(other)).collect();
            if fault != Fault::Deafness {
                wires.cut(&side, &rest);
            }
            if fault != Fault::Muteness {
                wires.cut(&rest, &side);
            }
            // Now and then for longer than a silent link is kept.
            if dice.random_ratio(1, 8) {
                std::thread::sleep(Duration::from_secs(10));
            }
            pause(dice, 3_000);
            return wires.mend();
        }
        Fault::Freeze => {
            signal(network.process(node), Signal::STOP);
            pause(dice, 2_000);
            return signal(network.process(node), Signal::CONT);
        }
    };
    // The second kill comes while it starts and recovers.
    for longest_ms in [600, 150] {
        killed.iter().for_each(|node| network.kill(*node));
        pause(dice, longest_ms);
        killed.iter().for_each(|node| network.spawn(*node, &mut network.command(*node)));
        pause(dice, 150);
    }
}

#[test]
fn no_acknowledgement_is_lost_to_kills_freezes_wipes_and_partitions() {
    let (seconds, seed) = (setting("CHAOS_SECONDS", 10), setting("CHAOS_SEED", 1));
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
                let mut round = ROUND;
                round.shuffle(&mut dice);
                for fault in round {
                    disturb(&mut network, &wires, fault, &mut dice);
                    *faults.entry(fault).or_insert(0) += 1;
                }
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
        assert_eq!(network.get(node, "/v1/evidence").1["items"], json!([]), "a correct validator is accused");
        assert!(!network.log(node).contains("invalid message"), "a correct validator is blamed");
        network.stop(node);
        printed(network.verify(node));
    }
    println!(
        "seed {seed}, {seconds} s, {faults:?}: {} acknowledgements hold on all nodes, over {blocks} blocks",
        binding.len()
    );
}
