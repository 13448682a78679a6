//! Clients pay while validators are killed, frozen, wiped, restored, cut off and slowed, and their clocks jump.
//! Afterwards every acknowledgement must hold on every node. `scripts/chaos` runs it for longer, or with another seed.

mod clients;

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rustix::process::Signal;
use serde_json::json;

pub use self::clients::Acknowledgements;
use crate::harness::{Network, eventually, printed, signal};
use crate::links::Wires;

const NODES: [usize; 4] = [0, 1, 2, 3];
/// Only this one is ever wiped.
const WIPED: usize = 3;
const HOUR: i64 = 3_600;
const YEAR: i64 = 365 * 24 * HOUR;

fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |value| value.parse().unwrap())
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
    SlowLink,
    ClockJump,
}

/// Each round has all of these, in an order of its own.
const ROUND: [Fault; 13] = {
    use Fault::*;
    [
        Kill, Kill, Kill, KillOfTwo, KillOfAll, Freeze, Wipe, Restore, Partition, Deafness, Muteness,
        SlowLink, ClockJump,
    ]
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
        Fault::SlowLink => {
            // From far below the ledger's rate to above it. It then stays at 8 Mbit/s until the next cut is mended.
            wires.throttle(node, 100_000 << dice.random_range(0..6));
            pause(dice, 3_000);
            return wires.throttle(node, 8_000_000);
        }
        Fault::ClockJump => {
            // One clock, or several that follow one bad time server.
            let nodes = &NODES[..dice.random_range(1..=NODES.len())];
            let seconds = [-YEAR, -HOUR, -10, 10, HOUR, YEAR][dice.random_range(0..6)];
            nodes.iter().for_each(|other| network.set_clock((node + other) % NODES.len(), seconds));
            pause(dice, 3_000);
            return NODES.iter().for_each(|node| network.set_clock(*node, 0));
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
fn no_acknowledgement_is_lost_to_kills_freezes_wipes_bad_links_and_clock_jumps() {
    let (seconds, seed) = (setting("CHAOS_SECONDS", 10), setting("CHAOS_SEED", 1));
    let mut dice = ChaCha8Rng::seed_from_u64(seed);
    let mut network = Network::prepare(NODES.len(), |genesis| {
        genesis["parameters"] = json!({ "block_interval_ms": 100, "view_timeout_ms": 600 })
    });
    let wires = Wires::between(&mut network, NODES.len());
    network.fake_clocks(NODES.into_iter());
    network.start_all(NODES.into_iter());
    let mut faults = BTreeMap::new();
    let acknowledgements = Acknowledgements::gather(&mut network, dice.random(), |network| {
        let started = Instant::now();
        while started.elapsed() < Duration::from_secs(seconds) {
            let mut round = ROUND;
            round.shuffle(&mut dice);
            for fault in round {
                disturb(network, &wires, fault, &mut dice);
                *faults.entry(fault).or_insert(0) += 1;
            }
        }
    });
    network.wait_until_serving(0);
    let time: jiff::Timestamp =
        network.get(0, "/v1/blocks/latest").1["time"].as_str().unwrap().parse().unwrap();
    assert!(time.as_second() < jiff::Timestamp::now().as_second() + 60, "the chain's time is {time}");
    let (count, blocks) = acknowledgements.assert_they_hold(&mut network, Some(WIPED));
    println!(
        "seed {seed}, {seconds} s, {faults:?}: {count} acknowledgements hold on all nodes, over {blocks} blocks"
    );
}
