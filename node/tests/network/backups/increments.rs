//! Increments, and backups on standard output and input.

use std::fs::{self, File};
use std::io::Read;
use std::ops::Range;
use std::os::unix::net::UnixStream;
use std::process::{Command, Output};

use serde_json::Value;

use crate::harness::{BINARY, Network, assert_fails, path, printed, text, transfer};

/// The command line, in the network's folder and for its ledger, with `input` on its standard input.
pub fn run(network: &Network, words: &str, input: &[u8]) -> Output {
    fs::write(network.file("input"), input).unwrap();
    let mut command = network.cli("", &format!("{words} --genesis genesis.json"));
    command.stdin(File::open(network.file("input")).unwrap()).output().unwrap()
}

/// Restores `v0` into a folder of its own. One that fails must leave nothing behind.
pub fn restore(network: &Network, backups: &str, input: &[u8]) -> Output {
    let _ = fs::remove_dir_all(network.file("new"));
    let key = network.key_file("v0");
    let output = run(network, &format!("restore --key {} --data new --backup {backups}", path(&key)), input);
    assert_eq!(network.file("new/folder.json").exists(), output.status.success());
    output
}

/// The value of a line that a command has printed.
#[track_caller]
pub fn field<'a>(printed: &'a str, label: &str) -> &'a str {
    printed.lines().find_map(|line| line.strip_prefix(label)).unwrap().trim()
}

pub fn pay(network: &Network, nonces: Range<u64>, to: &str) {
    nonces.for_each(|nonce| drop(network.submit(0, &transfer("a0", nonce, to, 1), "block")));
}

/// A running validator, most of whose blocks end up in archive files.
pub fn with_tiny_ranges(edit: fn(&mut Value)) -> Network {
    let mut network = Network::prepare(1, edit);
    network.variables.push((0, "PAXLEDGER_RANGE_SIZE", "1KiB".into()));
    network.start_all(0..1);
    network
}

/// A killed node with six blocks. The backups `1-2`, `3-4` and `5-6` hold those blocks.
fn with_increments() -> Network {
    let mut network = with_tiny_ranges(|_| {});
    let back_up = |network: &Network, words| printed(run(network, &format!("backup --data v0 {words}"), &[]));
    pay(&network, 0..2, "empty0");
    back_up(&network, "--out 1-2".to_owned());
    pay(&network, 2..4, "empty0");
    let second = back_up(&network, "--after 1-2 --out 3-4".to_owned());
    assert_eq!((field(&second, "holds"), field(&second, "transactions")), ("blocks 3 to 4", "2"));
    pay(&network, 4..6, "empty0");
    network.kill(0);
    back_up(&network, format!("{} --out 5-6", field(&second, "next time")));
    network
}

fn joined(network: &Network, backups: &str) -> Vec<u8> {
    backups.split(' ').flat_map(|name| fs::read(network.file(name)).unwrap()).collect()
}

#[test]
fn a_full_backup_and_its_increments_restore_in_any_order_from_files_and_from_standard_input() {
    let network = with_increments();
    printed(run(&network, "backup --data v0 --after 1-2 --out 3-6", &[]));
    let empty = printed(run(&network, "backup --data v0 --after 3-6 --out none", &[]));
    assert_eq!(field(&empty, "holds"), "no blocks");
    let hash = field(&printed(network.verify(0)), "block hash").to_owned();
    for (files, on_input) in [
        ("5-6 none 1-2 3-4", "1-2"),
        ("3-6 3-4 1-2 1-2", "1-2"),
        ("-", "1-2 3-4 5-6"),
        ("-", "none 5-6 3-4 1-2"),
        ("3-4 -", "5-6 1-2"),
    ] {
        let restored = printed(restore(&network, files, &joined(&network, on_input)));
        assert_eq!(field(&restored, "block hash"), hash, "{files} < {on_input}");
    }
    assert_eq!(field(&printed(run(&network, "verify --data new", &[])), "block hash"), hash);

    for part in ["blocks", "archive", "journal"] {
        fs::remove_dir_all(network.folder(0).join(part)).unwrap();
    }
    let backups = ["5-6", "1-2", "3-4"].map(|name| network.file(name));
    printed(network.repair(0, &[&["--backup"], &backups.each_ref().map(|file| path(file))[..]].concat()));
    assert_eq!(field(&printed(network.verify(0)), "block hash"), hash);
}

#[test]
fn backups_that_do_not_make_one_chain_are_refused_by_name() {
    let mut network = with_increments();
    let whole = joined(&network, "1-2 3-4");
    fs::write(network.file("short"), joined(&network, "3-4").split_last().unwrap().1).unwrap();
    // The same validator signs another history after block 2.
    network.wipe(0);
    printed(network.restore(0, "1-2"));
    network.start_with(0, &["--force-rejoin"]);
    pay(&network, 2..5, "empty1");
    printed(run(&network, "backup --data v0 --after 1-2 --out fork", &[]));

    for (files, input, cause) in [
        ("1-2 5-6", &[][..], "no backup has blocks 3 to 4, which must come before the backup 5-6"),
        ("-", &joined(&network, "5-6 1-2"), "which must come before backup 1 of standard input"),
        ("3-4 5-6", &[], "give the full backup too"),
        ("1-2 3-4 fork", &[], "the backup fork and an earlier one disagree on block 3"),
        ("1-2 fork 5-6", &[], "the backup 5-6 and an earlier one disagree on block 4"),
        ("1-2 short 5-6", &[], "cannot use the backup short: it is cut short after block 4"),
        ("-", &whole[..whole.len() - 100], "backup 2 of standard input: it is cut short after block 3"),
        ("-", &[], "not a paxledger backup"),
    ] {
        assert_fails(&restore(&network, files, input), 1, cause);
    }

    for is_running in [true, false] {
        for (after, code, cause) in [
            ("3-4", 1, "of another history"),
            ("5-6", 1, "this node is only at block 5"),
            ("short", 1, "cut short after block 4"),
            ("7:abc", 2, "neither a backup file nor HEIGHT:HASH"),
        ] {
            let words = format!("backup --data v0 --after {after} --out refused");
            assert_fails(&run(&network, &words, &[]), code, cause);
            assert!(!network.file("refused").exists());
        }
        let words = format!("backup --data v0 --after fork --out empty-{is_running}");
        assert_eq!(field(&printed(run(&network, &words, &[])), "height"), "5");
        if is_running {
            network.stop(0);
        }
    }
}

#[test]
fn standard_output_gets_the_backup_and_nothing_else_and_after_a_failure_nothing_that_restores() {
    let network = with_increments();
    let output = run(&network, "backup --data v0 --after 3-4 --out -", &[]);
    assert!(output.status.success() && output.stdout == joined(&network, "5-6"));
    assert_eq!(field(text(&output.stderr), "holds"), "blocks 5 to 6");
    assert!(!network.file("-").exists());

    let failed = run(&network, &format!("backup --data v0 --after 2:{} --out -", "ab".repeat(32)), &[]);
    assert_fails(&failed, 1, "of another history");
    fs::write(network.file("failed"), failed.stdout).unwrap();
    assert_fails(&run(&network, "backup --data v0 --after failed --out next", &[]), 1, "did not finish it");
    assert!(!restore(&network, "1-2 failed", &[]).status.success());

    let words = "backup --genesis genesis.json --data v0 --out -";
    let full_disk = File::options().write(true).open("/dev/full").unwrap();
    assert_fails(&network.cli("", words).stdout(full_disk).output().unwrap(), 1, "cannot write the backup");
    let mut on_a_terminal = Command::new("script");
    on_a_terminal.current_dir(&network.dir).args(["-qec", &format!("'{BINARY}' {words}"), "/dev/null"]);
    let refused = on_a_terminal.output().unwrap();
    assert!(
        refused.status.code() == Some(2) && text(&refused.stdout).contains("is a terminal"),
        "{refused:?}"
    );
}

#[test]
fn the_first_releases_socket_still_streams_and_still_serves_for_an_increment() {
    let network = Network::running(1, |_| {});
    pay(&network, 0..1, "empty0");
    let mut old = Vec::new();
    UnixStream::connect(network.file("v0/backup.sock")).unwrap().read_to_end(&mut old).unwrap();
    assert!(old.starts_with(b"paxledger/backup/1\n"));
    fs::write(network.file("old"), old).unwrap();
    pay(&network, 1..2, "empty0");
    fs::remove_file(network.file("v0/backup-2.sock")).unwrap();
    assert_eq!(
        field(&printed(run(&network, "backup --data v0 --after old --out 2", &[])), "holds"),
        "block 2"
    );
    assert_eq!(field(&printed(restore(&network, "2 old", &[])), "height"), "2");
}
