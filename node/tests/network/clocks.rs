//! Wall clocks that jump or are far off, by libfaketime.

use std::fs;

use serde_json::json;

use crate::governed::governed;
use crate::harness::{Network, OPENING_BALANCE, assert_fails, eventually, path, paxledger, text, transfer};

const HOUR: i64 = 3_600;
const YEAR: i64 = 365 * 24 * HOUR;

impl Network {
    /// Gives the nodes wall clocks that [`Self::set_clock`] can move. Call it before they start.
    pub fn fake_clocks(&mut self, nodes: impl Iterator<Item = usize>) {
        let folders = [
            "/usr/lib",
            "/usr/lib64",
            "/usr/local/lib",
            &format!("/usr/lib/{}-linux-gnu", std::env::consts::ARCH),
        ];
        let library = folders.map(|folder| format!("{folder}/faketime/libfaketimeMT.so.1"));
        let library =
            library.into_iter().find(|file| fs::exists(file).unwrap()).expect("install libfaketime");
        for node in nodes {
            self.set_clock(node, 0);
            self.variables.extend([
                (node, "LD_PRELOAD", library.clone()),
                (node, "FAKETIME_TIMESTAMP_FILE", path(&self.file(&format!("v{node}.clock"))).to_owned()),
                (node, "FAKETIME_NO_CACHE", "1".to_owned()),
                (node, "FAKETIME_DONT_FAKE_MONOTONIC", "1".to_owned()),
                (node, "FAKETIME_FORCE_MONOTONIC_FIX", "0".to_owned()),
                (node, "NO_FAKE_STAT", "1".to_owned()),
            ]);
        }
    }

    /// Sets a node's wall clock so many seconds ahead of the true time.
    pub fn set_clock(&self, node: usize, seconds: i64) {
        let (draft, file) =
            (self.file(&format!("v{node}.clock.draft")), self.file(&format!("v{node}.clock")));
        fs::write(&draft, format!("{seconds:+}\n")).unwrap();
        fs::rename(draft, file).unwrap();
    }

    fn seconds_that_the_chain_is_ahead(&self, node: usize) -> i64 {
        let time: jiff::Timestamp =
            self.get(node, "/v1/blocks/latest").1["time"].as_str().unwrap().parse().unwrap();
        time.as_second() - jiff::Timestamp::now().as_second()
    }
}

#[test]
fn clocks_that_all_jump_ahead_for_a_while_leave_the_chains_time_and_its_holds_alone() {
    let mut network = Network::prepare(4, governed);
    network.fake_clocks(0..4);
    network.start_all(0..4);
    let hold = network.must(0, "a0", "hold place --to a1 --amount 1 --asset USD");
    (0..4).for_each(|node| network.set_clock(node, YEAR));
    (0..4).for_each(|node| network.wait_until_unready(node, "clock has jumped"));
    assert_eq!(network.submit(0, &transfer("a2", 0, "a3", 1), "block")["status"], "succeeded");
    assert!(network.seconds_that_the_chain_is_ahead(0) < HOUR);

    (0..4).for_each(|node| network.set_clock(node, 0));
    (0..4).for_each(|node| network.wait_until_ready(node, 3));
    assert_eq!(network.must(1, "a4", "transfer --to a5 --amount 1 --asset USD")["status"], "succeeded");
    assert_eq!(network.get(1, &format!("/v1/holds/{}", hold["id"].as_str().unwrap())).1["status"], "open");
}

#[test]
fn a_jump_ahead_is_still_ignored_after_a_restart_and_with_a_validator_down() {
    let mut network = Network::prepare(4, |_| {});
    network.fake_clocks(0..4);
    network.start_all(0..4);
    network.stop(3);
    (0..3).for_each(|node| network.set_clock(node, YEAR));
    (0..3).for_each(|node| network.wait_until_unready(node, "clock has jumped"));
    // The operator of v0 wrongly accepts the new time, and that of v1 only restarts.
    (0..2).for_each(|node| network.stop(node));
    fs::remove_file(network.file("v0").join("clock-jump")).unwrap();
    (0..2).for_each(|node| network.start_with(node, &[]));
    network.wait_until_unready(0, "s ahead of most validators'");
    (1..3).for_each(|node| network.wait_until_unready(node, "clock has jumped"));
    assert_eq!(network.submit(1, &transfer("a0", 0, "a1", 1), "block")["status"], "succeeded");
    assert!(network.seconds_that_the_chain_is_ahead(1) < HOUR);
}

#[test]
fn clocks_that_all_jump_back_for_a_while_need_no_restart_once_they_are_mended() {
    let mut network = Network::prepare(4, |_| {});
    network.fake_clocks(0..4);
    network.start_all(0..4);
    (0..3).for_each(|node| network.set_clock(node, -24 * HOUR));
    // The nodes have compared their clocks since the jump.
    network.wait_until_unready(3, "s ahead of most validators'");
    network.set_clock(3, -24 * HOUR);
    network.wait_until_ready(3, 3);

    (0..4).for_each(|node| network.set_clock(node, 0));
    (0..4).for_each(|node| network.wait_until_ready(node, 3));
    assert_eq!(network.submit(0, &transfer("a0", 0, "a1", 1), "block")["status"], "succeeded");
    assert!(network.seconds_that_the_chain_is_ahead(0) > -HOUR);
}

#[test]
fn a_node_that_starts_with_a_wrong_clock_is_not_ready_until_that_is_mended() {
    let mut network = Network::prepare(4, |_| {});
    network.fake_clocks(2..4);
    network.set_clock(2, -3 * HOUR);
    network.set_clock(3, YEAR);
    (0..4).for_each(|node| network.start_with(node, &[]));
    network.wait_until_unready(2, "s behind most validators'");
    network.wait_until_unready(3, "s ahead of most validators'");
    assert_eq!(network.must(3, "a0", "transfer --to a1 --amount 1 --asset USD")["status"], "succeeded");

    (2..4).for_each(|node| network.set_clock(node, 0));
    (0..4).for_each(|node| network.wait_until_ready(node, 3));
}

#[test]
fn a_chain_whose_time_is_ahead_is_noticed_and_its_successor_starts_from_a_sound_time() {
    let mut network = Network::prepare(1, |_| {});
    network.fake_clocks(0..1);
    network.set_clock(0, YEAR);
    network.start_all(0..1);
    network.submit(0, &transfer("a0", 0, "a1", 1), "block");
    network.stop(0);
    network.variables.clear();
    let assert_noticed = |network: &Network| {
        let output = network.doctor(0, &[]);
        assert_fails(&output, 1, "mend what is marked");
        assert!(text(&output.stdout).contains("the chain's time is 315"), "{}", text(&output.stdout));
    };
    assert_noticed(&network);
    network.start_all(0..1);
    network.wait_for_log(0, "the chain's time is 315");
    assert_noticed(&network);
    network.stop(0);

    let (old, data, new) = (network.file("genesis.json"), network.file("v0"), network.file("next.json"));
    let files = ["--genesis", path(&old), "--data", path(&data), "--out", path(&new)];
    let exported = paxledger(&[&["genesis", "export", "--chain-id", "next"], &files[..]].concat());
    assert!(
        text(&exported.stderr).contains("the successor does not start from it"),
        "{}",
        text(&exported.stderr)
    );
    fs::rename(new, old).unwrap();
    network.wipe(0);
    network.start_all(0..1);
    assert_eq!(
        network.must(0, "a0", "transfer --to a1 --amount 0.01 --asset USD")["status"],
        json!("succeeded")
    );
    eventually("both transfers count", || network.balance(0, "a1") == OPENING_BALANCE + 2);
}

#[test]
fn a_transfer_that_expires_because_the_chain_is_ahead_says_so_and_names_the_way_round() {
    let mut network = Network::prepare(1, |_| {});
    network.fake_clocks(0..1);
    network.set_clock(0, YEAR);
    network.start_all(0..1);
    network.submit(0, &transfer("a0", 0, "a1", 1), "block");
    let (key, url, words) =
        (network.key_file("a2"), network.url(0), "transfer --to a3 --amount 1 --asset USD");
    let output = paxledger(&words.split(' ').chain(["--key", path(&key), "--rpc", &url]).collect::<Vec<_>>());
    assert_fails(&output, 1, "the chain's time, which is 315");
    assert_fails(&output, 1, "--expires");
    assert_eq!(network.must(0, "a2", &format!("{words} --expires 400d"))["status"], "succeeded");
}
