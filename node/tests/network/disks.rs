//! Disks that are damaged, full, or cut off from their power.

mod damage;
mod power;

use std::fs;
use std::os::unix::fs::PermissionsExt;

use rustix::process::{Pid, Resource, Rlimit, prlimit};

use crate::harness::{Network, Transfer, assert_fails, path, printed, transfer};

/// About 13 KB.
fn bulky(nonce: u64) -> Transfer {
    let sent = transfer("a0", nonce, "empty0", 1);
    Transfer { memo: format!("bulky transfer {nonce}."), legs: vec![sent.legs[0].clone(); 256], ..sent }
}

#[test]
fn a_full_disk_stops_the_node_which_starts_again_once_there_is_room() {
    let mut network = Network::running(1, |_| {});
    let limit = Rlimit { current: Some(300_000), maximum: Some(300_000) };
    prlimit(Some(Pid::from_child(network.process(0))), Resource::Fsize, limit).unwrap();
    let acknowledge = |sent: Transfer| {
        let (code, _) = network.try_post(0, "/v1/transactions", &network.sign(&sent).to_string())?;
        (code < 300).then_some(sent)
    };
    let acknowledged: Vec<_> = (0..100).map(bulky).map_while(acknowledge).collect();
    assert!((1..100).contains(&acknowledged.len()));
    assert_eq!(network.exit_code(0), Some(1));
    assert!(network.last_words(0).contains("start it again once the disk has room"));

    let still_full =
        network.command_under(&["sh", "-c", "ulimit -f 1 && exec \"$@\"", "sh"], 0).output().unwrap();
    assert_fails(&still_full, 1, "start the node again once the disk has room");

    network.start_all(0..1);
    acknowledged.iter().for_each(|sent| assert_eq!(network.receipt(0, sent, "block")["status"], "succeeded"));
    network.stop(0);
    printed(network.verify(0));
}

#[test]
fn a_key_that_others_can_read_is_named_with_its_cure() {
    let mut network = Network::prepare(1, |_| {});
    let key = network.file("open.key");
    fs::copy(network.key_file("v0"), &key).unwrap();
    fs::set_permissions(&key, PermissionsExt::from_mode(0o644)).unwrap();
    network.start_with(0, &["--key", path(&key)]);
    network.stop(0);
    assert!(network.log(0).contains("others can read the key file; run: chmod 600"));
}

#[test]
fn a_folder_of_a_newer_format_is_named_with_its_cure() {
    let mut network = Network::running(1, |_| {});
    network.stop(0);
    fs::write(network.file("v0/folder.json"), r#"{"format": 3}"#).unwrap();
    network.spawn(0, &mut network.command(0));
    assert_eq!(network.exit_code(0), Some(1));
    assert!(network.last_words(0).ends_with("reads format 2; use a newer release"));
    assert_eq!(network.repair(0, &[]).status.code(), Some(1));
}
