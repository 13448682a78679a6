//! The first release's folder moves to the present format by itself.

use std::fs::{self, File};

use serde_json::json;

use super::{GAP, Sample, ask, assert_goes_on, difference};
use crate::harness::{Network, eventually, printed};

const SAMPLE: Sample = Sample(1);

#[test]
fn the_folder_opens_gives_the_recorded_answers_and_goes_on() {
    SAMPLE.assert_opens_answers_and_goes_on();
}

#[test]
fn the_folder_and_the_backup_verify_to_the_recorded_block() {
    SAMPLE.assert_verifies_to_the_recorded_block(&SAMPLE.unpacked("data.tar.gz"));
    SAMPLE.assert_restores(&["chain.backup"]);
}

/// The lock on sled's file stands for a database that takes minutes to open.
fn with_a_huge_database() -> (Network, File) {
    let network = SAMPLE.unpacked("data.tar.gz");
    let data = File::options().write(true).open(network.file("v0/blocks/db")).unwrap();
    data.set_len(1_100 << 20).unwrap();
    data.lock().unwrap();
    (network, data)
}

/// As when the old release was killed while it saved its state.
#[test]
fn a_state_that_is_behind_the_synced_blocks_does_not_wait_for_a_huge_database() {
    let (mut network, data) = with_a_huge_database();
    fs::remove_file(network.file("v0/state")).unwrap();
    SAMPLE.start(&mut network, &[]);
    assert_goes_on(&network);
    data.unlock().unwrap();
    eventually("the database of format 1 is gone", || !network.file("v0/blocks/000000").exists());
    network.stop(0);
    printed(network.verify(0));
}

#[test]
fn a_node_makes_blocks_before_a_huge_database_has_opened() {
    let (mut network, data) = with_a_huge_database();
    let blocks = SAMPLE.answer_to("/v1/blocks?limit=100");
    let first = blocks["items"].as_array().unwrap().iter().find(|block| block["height"] == 1).unwrap();
    // It still has every block, as that of a long chain would not.
    fs::remove_dir_all(network.file("v0/journal")).unwrap();

    let pin = format!("1:{}", first["hash"].as_str().unwrap());
    SAMPLE.start(&mut network, &["--force-rejoin", "--trust", &pin]);
    let filler = network.sign_action(GAP.0, GAP.1, json!({ "type": "cancel" }));
    let receipt = ask(&network, "/v1/transactions?wait=block&timeout_ms=60000", Some(&filler)).1;
    assert_eq!(receipt["status"], "succeeded");
    let route = "/v1/blocks/1/transactions";
    assert_eq!(network.get(0, route).0, 503);

    data.unlock().unwrap();
    eventually("the database of format 1 is gone", || !network.file("v0/blocks/000000").exists());
    assert_eq!(difference(&SAMPLE.answer_to(route), &network.get(0, route).1), None);
    network.stop(0);
    printed(network.verify(0));
}
