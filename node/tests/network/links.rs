//! Outages: the validators find each other again, and go on by themselves.

mod wires;

use std::time::{Duration, Instant};

use rustix::process::Signal;

pub use self::wires::Wires;
use crate::harness::{Network, eventually, path, signal, transfer};

fn wired() -> (Network, Wires) {
    let mut network = Network::prepare(4, |_| {});
    let wires = Wires::between(&mut network, 4);
    network.start_all(0..4);
    assert_eq!(network.submit(0, &transfer("a1", 0, "a0", 1), "block")["status"], "succeeded");
    (network, wires)
}

/// Its old connections stay open at the others' end, as when a machine is unplugged.
fn unplug(network: &mut Network, wires: &Wires, node: usize) {
    wires.cut(&[node], &[0, 1, 2, 3]);
    wires.cut(&[0, 1, 2, 3], &[node]);
    network.kill(node);
}

fn start_elsewhere(network: &mut Network, node: usize) {
    let (genesis, address) = (network.file("genesis.json"), network.peer_address(10 + node));
    network.start_with(node, &["--genesis", path(&genesis), "--listen", &address, "--advertise", &address]);
}

#[test]
fn peers_that_were_frozen_moved_or_cut_off_one_way_are_found_again() {
    let (mut network, wires) = wired();
    signal(network.process(1), Signal::STOP);
    wires.cut(&[2], &[0, 1, 3]);
    unplug(&mut network, &wires, 3);
    let sent = transfer("a0", 0, "a1", 1);
    assert_eq!(network.submit(0, &sent, "none")["status"], "pending");
    eventually("v0 has given up on every link", || network.status(0)["peers"] == 0);

    signal(network.process(1), Signal::CONT);
    start_elsewhere(&mut network, 3);
    assert_eq!(network.receipt(0, &sent, "block")["status"], "succeeded");
    wires.mend();
    (0..4).for_each(|node| network.wait_until_ready(node, 3));
    assert_eq!(network.submit(2, &transfer("a0", 1, "a1", 1), "block")["status"], "succeeded");
    network.assert_same_chain(&[0, 1, 2, 3]);
}

/// v0, which leads, and v1 are away while a transfer waits at v2.
fn time_to_resume(outage: &str, length: Duration) -> Duration {
    let (mut network, wires) = wired();
    for node in [0, 1] {
        match outage {
            "killed" => network.kill(node),
            "frozen" => signal(network.process(node), Signal::STOP),
            "moved" => unplug(&mut network, &wires, node),
            "cut one way" => wires.cut(&[node], &[2, 3]),
            _ => [([node, node], [2, 3]), ([2, 3], [node, node])]
                .iter()
                .for_each(|(from, to)| wires.cut(from, to)),
        }
    }
    let sent = transfer("a0", 0, "a1", 1);
    network.submit(2, &sent, "none");
    std::thread::sleep(length);
    assert_eq!(network.receipt(2, &sent, "none")["status"], "pending");
    let returned = Instant::now();
    // Where it can be so, only v1 comes back, and the quorum needs a new leader.
    match outage {
        "killed" => network.start_with(1, &[]),
        "frozen" => signal(network.process(1), Signal::CONT),
        "moved" => start_elsewhere(&mut network, 1),
        _ => wires.mend(),
    }
    assert!(network.receipt(2, &sent, "block")["block"].is_u64());
    returned.elapsed()
}

#[test]
#[ignore = "a measurement, which takes over a minute"]
fn measure_the_time_from_a_quorums_return_to_the_next_block() {
    std::thread::scope(|scope| {
        for outage in ["killed", "frozen", "moved", "cut one way", "cut both ways"] {
            scope.spawn(move || {
                let times = [1, 7, 60].map(|seconds| time_to_resume(outage, Duration::from_secs(seconds)));
                println!("{outage} for 1, 7 and 60 s: {times:.2?}");
            });
        }
    });
}
