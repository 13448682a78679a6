//! `init`: a founder that comes late, and a key that has run before.

use std::process::Output;

use crate::harness::{Network, assert_fails, path, paxledger, text, transfer};

impl Network {
    fn init(&self, key: &str, data: &str) -> Output {
        let (genesis, key, data) = (self.file("genesis.json"), self.key_file(key), self.file(data));
        paxledger(&["init", "--genesis", path(&genesis), "--key", path(&key), "--data", path(&data)])
    }
}

#[test]
fn a_founder_that_first_starts_after_block_1_makes_a_quorum_with_two_others() {
    let mut network = Network::prepare(4, |_| {});
    network.start_all(0..3);
    network.submit(0, &transfer("a0", 0, "a1", 1), "block");
    network.kill(2);
    let made = network.init("v3", "v3");
    assert!(text(&made.stdout).contains("never signed"), "{}", text(&made.stderr));
    network.start_all(3..4);
    assert_eq!(network.submit(3, &transfer("a0", 1, "a1", 1), "block")["status"], "succeeded");
}

#[test]
fn a_key_that_has_voted_is_found_out_though_init_was_run_for_it() {
    let mut network = Network::prepare(4, |_| {});
    // Without v3, every certificate holds a vote of v2's.
    network.start_all(0..3);
    network.submit(0, &transfer("a0", 0, "a1", 1), "block");
    network.assert_same_chain(&[0, 1, 2]);
    network.kill(2);
    network.wipe(2);
    assert!(network.init("v2", "v2").status.success());
    network.start_with(2, &[]);
    network.wait_until_unready(2, "lacks some of what it may have signed");
}

#[test]
fn init_refuses_a_used_folder_and_an_accounts_key() {
    let mut network = Network::running(1, |_| {});
    assert_fails(&network.init("v0", "v0"), 1, "in use");
    network.stop(0);
    assert_fails(&network.init("v0", "v0"), 1, "made or used already");
    assert_fails(&network.init("a0", "other"), 1, "an account's key");
    assert!(!network.file("other").exists());
}
