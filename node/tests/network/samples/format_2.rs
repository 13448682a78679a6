//! Format 2 has archive files, deltas of the state, increments, pruned folders and cold storage.

use std::collections::BTreeMap;
use std::fs;

use super::{Sample, ask, assert_goes_on, difference};
use crate::harness::printed;
use crate::s3_server::{BUCKET, Server};

const SAMPLE: Sample = Sample(2);

#[test]
fn the_folder_opens_gives_the_recorded_answers_and_goes_on() {
    SAMPLE.assert_opens_answers_and_goes_on();
}

#[test]
fn the_folders_and_the_backups_verify_to_the_recorded_block() {
    for archive in ["data.tar.gz", "pruned.tar.gz"] {
        SAMPLE.assert_verifies_to_the_recorded_block(&SAMPLE.unpacked(archive));
    }
    SAMPLE.assert_restores(&["chain.backup", "increment.backup"]);
    SAMPLE.assert_restores(&["pruned.backup"]);
}

#[test]
fn the_pruned_folder_knows_its_state_and_what_it_has_lost() {
    let mut network = SAMPLE.unpacked("pruned.tar.gz");
    SAMPLE.start(&mut network, &[]);
    assert!(network.status(0)["oldest_height"].as_u64().unwrap() > 1);
    for route in ["/v1/accounts", "/v1/assets", "/v1/governance", "/v1/blocks/latest"] {
        assert_eq!(difference(&SAMPLE.answer_to(route), &network.get(0, route).1), None, "{route}");
    }
    let first_payment = SAMPLE.exchanges().into_iter().find(|exchange| exchange.body.is_some()).unwrap();
    let (_, answer) = ask(&network, &first_payment.route, first_payment.body.as_ref());
    assert_eq!(answer["error"]["reason"], "pruned");
    assert_goes_on(&network);
    network.stop(0);
    printed(network.verify(0));
}

#[test]
fn the_folder_with_cold_storage_gives_the_recorded_answers_from_a_copy_of_its_bucket() {
    let (mut network, server) = (SAMPLE.unpacked("cold.tar.gz"), Server::start());
    let objects = fs::read(network.file("objects.json")).unwrap();
    let objects: BTreeMap<String, Vec<u8>> = serde_json::from_slice(&objects).unwrap();
    objects.iter().for_each(|(key, contents)| server.put(key, contents));
    let mut command = SAMPLE.command(&network);
    network.spawn(0, server.admit(&mut command).args(["--archive", &format!("s3://{BUCKET}/sample")]));
    network.wait_until_serving(0);
    network.wait_until_ready(0, 0);
    SAMPLE.assert_answers(&network);
    assert!(network.metrics(0).get("cold_cache_bytes") > 0.0);
    assert_goes_on(&network);
}
