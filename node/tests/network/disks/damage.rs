//! Damage is never served. The node mends it, or names a command that does.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io::Read;
use std::os::unix::fs::FileExt;
use std::path::Path;

use serde_json::{Value, json};

use super::bulky;
use crate::folders::{change_a_byte_of, copy_folder, files_in};
use crate::harness::{Network, Transfer, assert_fails, eventually, path, printed, transfer};

const BLOCKS: u64 = 40;
/// With these they fill more than one of sled's segments. Damage in its last one keeps sled from opening.
const FILLERS: u64 = 130;

fn quick_blocks(genesis: &mut Value) {
    genesis["parameters"] = json!({ "block_interval_ms": 1 });
}

/// Leaves `node` stopped, with blocks that its journal does not hold. Returns their receipts.
fn fill_and_restore(network: &mut Network, node: usize) -> Vec<Value> {
    (0..BLOCKS).for_each(|nonce| drop(network.submit(node, &bulky(nonce), "block")));
    let receipts = (0..BLOCKS).map(|nonce| network.receipt(node, &bulky(nonce), "none")).collect();
    let filler = |nonce| Transfer { from: "a9".into(), memo: String::new(), ..bulky(nonce) };
    network.submit_all(node, &(0..FILLERS).map(filler).collect::<Vec<_>>(), "block");
    printed(network.back_up(node, "first"));
    network.stop(node);
    network.wipe(node);
    printed(network.restore(node, "first"));
    receipts
}

/// Whether it gives all of them. It may refuse to give one, but never gives another.
fn serves_all(network: &Network, node: usize, receipts: &[Value]) -> bool {
    let is_served = |receipt: &&Value| {
        let answer = network.try_get(node, &format!("/v1/transactions/{}", receipt["id"].as_str().unwrap()));
        let answer = answer.filter(|(code, _)| *code != 503);
        answer.inspect(|(_, served)| assert_eq!(served, *receipt)).is_some()
    };
    receipts.iter().filter(is_served).count() == receipts.len()
}

#[test]
fn damaged_blocks_are_never_served_and_are_mended_from_peers() {
    let mut network = Network::running(4, quick_blocks);
    let receipts = fill_and_restore(&mut network, 3);
    printed(network.verify(3));
    // A read meets the first. The second is in what has just been mended, which sled reads as it opens.
    for _ in 0..2 {
        change_a_byte_of(&bulky(1).memo, &network.file("v3/blocks/000001/db"));
        fs::remove_file(network.file("v3.log")).unwrap();
        network.start_with(3, &[]);
        eventually("it serves every block", || {
            assert!(!network.has_exited(3));
            serves_all(&network, 3, &receipts) && network.is_ready(3)
        });
        network.wait_for_log(3, "this node has all its blocks");
        network.wait_for_log(3, "damage in the block store");
        network.stop(3);
    }
    printed(network.verify(3));

    let journal = network.file("v3/journal/000000000000.log");
    harm(&journal, "changed early");
    network.spawn(3, &mut network.command(3));
    assert_eq!(network.exit_code(3), Some(1));
    assert!(network.last_words(3).contains("run `paxledger repair` on it and start the node again"));
    assert_fails(&network.verify(3), 1, "damaged");
    assert!(printed(network.repair(3, &[])).contains("begun anew"));
    network.start_all(3..4);
    network.kill(1);
    assert_eq!(network.submit(3, &bulky(BLOCKS), "block")["status"], "succeeded");
    assert!(serves_all(&network, 3, &receipts));
}

#[test]
fn damaged_and_deleted_archive_files_are_mended_from_peers() {
    let mut network = Network::prepare(4, quick_blocks);
    network.start_with(3, &["--range-size", "32KiB"]);
    network.start_all(0..3);
    let store = |nonce| {
        network.submit(3, &bulky(nonce), "block");
        network.receipt(3, &bulky(nonce), "none")
    };
    let mut receipts: Vec<_> = (0..12).map(store).collect();
    let archive = network.file("v3/archive");
    let files = || {
        let paths = fs::read_dir(&archive).unwrap().map(|entry| entry.unwrap().path());
        paths.filter(|path| path.extension().is_some_and(|end| end == "blocks")).collect::<BTreeSet<_>>()
    };
    eventually("it has archive files", || files().len() >= 3);
    let harmed: Vec<_> = files().into_iter().take(3).collect();
    harmed.iter().zip(["changed", "cut", "deleted"]).for_each(|(file, how)| harm(file, how));

    // The node runs on, so it cannot take the blocks from its journal, as it would at a start.
    eventually("it serves every block", || serves_all(&network, 3, &receipts) && network.is_ready(3));
    network.wait_for_log(3, "damage in the block store");
    network.wait_for_log(3, "this node has all its blocks");
    eventually("the mended blocks are in new files", || {
        receipts.push(store(receipts.len() as u64));
        serves_all(&network, 3, &receipts) && !harmed.iter().any(|file| file.exists())
    });
    network.stop(3);
    printed(network.verify(3));
}

#[test]
fn a_repair_loses_no_block_but_the_damaged_one() {
    let mut network = Network::running(1, quick_blocks);
    let receipts = fill_and_restore(&mut network, 0);
    change_a_byte_of(&bulky(20).memo, &network.file("v0/blocks/000001/db"));
    assert!(printed(network.repair(0, &[])).lines().any(|line| line.ends_with(" block 21")));
    network.start_with(0, &["--force-rejoin"]);
    assert!(serves_all(&network, 0, &receipts[21..]) && !serves_all(&network, 0, &receipts[20..21]));
    assert_eq!(network.submit(0, &bulky(BLOCKS), "block")["status"], "succeeded");
    assert!(network.get(0, "/readyz").1.to_string().contains("`paxledger repair` with --backup"));
    assert_fails(&network.back_up(0, "holed"), 1, "lacks block 21");
    network.stop(0);
    assert!(printed(network.repair(0, &["--backup", path(&network.file("first"))])).contains("no blocks"));
    network.start_all(0..1);
    assert!(serves_all(&network, 0, &receipts));
}

fn harm(file: &Path, how: &str) {
    let opened = File::options().read(true).write(true).open(file).unwrap();
    // Some files are made long ahead of their contents.
    let mut bytes = Vec::new();
    (&opened).take(256 << 10).read_to_end(&mut bytes).unwrap();
    let used = bytes.iter().rposition(|byte| *byte != 0).unwrap_or(0);
    let change = |place: usize| opened.write_all_at(&[bytes[place] ^ 1], place as u64).unwrap();
    match how {
        "changed early" => change(used / 8),
        "changed" => change(used / 2),
        "cut" => opened.set_len(used as u64 / 2).unwrap(),
        _ => fs::remove_file(file).unwrap(),
    }
}

/// Does only what the node and the commands say, until the node is ready and serves everything.
fn follow_advice(network: &mut Network, receipts: &[Value]) {
    let mut flags: &[&str] = &[];
    for _ in 0..4 {
        network.spawn(0, network.command(0).args(flags));
        let mut advice = String::new();
        eventually("the node is whole, or names a cure", || {
            if network.has_exited(0) {
                advice = network.last_words(0);
                return true;
            }
            let is_whole = serves_all(network, 0, receipts);
            advice = network.try_get(0, "/readyz").map(|(_, why)| why.to_string()).unwrap_or_default();
            let has_advice = advice.contains("`paxledger") || advice.contains("--force-rejoin");
            (has_advice && flags.is_empty()) || (is_whole && network.is_ready(0))
        });
        let commands = ["`paxledger repair`", "`paxledger node`", "--force-rejoin"];
        let command = commands.into_iter().find(|command| advice.contains(command));
        if !network.has_exited(0) && (command.is_none() || !flags.is_empty()) {
            return;
        }
        network.end(0);
        match command {
            Some("`paxledger repair`") => {
                printed(network.repair(0, &["--backup", path(&network.file("last"))]));
            }
            Some("--force-rejoin") => flags = &["--force-rejoin"],
            Some(_) => {}
            None => panic!("it stops, and names no cure: {advice}"),
        }
    }
    panic!("the cures do not work");
}

/// CI takes one harm for each file. `ALL_HARMS=1` takes all.
#[test]
fn whichever_file_is_harmed_a_lone_node_mends_it_or_names_a_command_that_does() {
    let mut network = Network::running(1, quick_blocks);
    let mut receipts = fill_and_restore(&mut network, 0);
    network.start_with(0, &["--force-rejoin"]);
    for sent in (BLOCKS..BLOCKS + 3).map(bulky) {
        network.submit(0, &sent, "block");
        receipts.push(network.receipt(0, &sent, "none"));
    }
    network.stop(0);
    printed(network.back_up(0, "last"));
    let (folder, intact) = (network.folder(0), network.file("intact"));
    copy_folder(&folder, &intact);

    let harms = ["changed", "changed early", "cut", "deleted"];
    let harms = if std::env::var_os("ALL_HARMS").is_some() { &harms[..] } else { &harms[..1] };
    let files = files_in(&intact).into_iter().filter(|file| intact.join(file).metadata().unwrap().len() > 0);
    for (file, how) in files.flat_map(|file| harms.iter().map(move |how| (file.clone(), how))) {
        println!("{} is {how}", file.display());
        copy_folder(&intact, &folder);
        fs::remove_file(network.file("v0.log")).unwrap();
        harm(&folder.join(file), how);
        follow_advice(&mut network, &receipts);
        assert_eq!(network.submit(0, &transfer("a1", 0, "empty0", 1), "block")["status"], "succeeded");
        assert_eq!(network.balance(0, "empty0"), 256 * (receipts.len() as u128 + u128::from(FILLERS)) + 1);
        network.stop(0);
        printed(network.verify(0));
    }
}
