//! A power cut keeps what was synced, and any part of what was not.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io::Read;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::mpsc;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use paxledger_consensus::Message;
use paxledger_ledger::{decode_exact, encode};
use paxledger_p2p::Event;
use paxledger_store::Framing;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::json;

use super::bulky;
use crate::folders::{copy_folder, files_in};
use crate::harness::{Network, eventually, path, printed, transfer};
use crate::mock::{Mock, genesis};

const JOURNAL: &str = "v0/journal/000000000000.log";
const PAGE_BYTES: usize = 4_096;

/// Puts back, from `synced`, each page of `file` whose write `is_lost`. Returns how many.
fn lose_writes(file: &Path, synced: &Path, mut is_lost: impl FnMut() -> bool) -> usize {
    let read = |path: &Path| {
        let mut bytes = Vec::new();
        File::open(path).map(|file| file.take(16 << 20).read_to_end(&mut bytes).unwrap()).ok();
        bytes
    };
    let (new, mut old, disk) = (read(file), read(synced), File::options().write(true).open(file).unwrap());
    old.extend(vec![0; new.len().saturating_sub(old.len())]);
    let pages = new.chunks(PAGE_BYTES).zip(old.chunks(PAGE_BYTES)).zip((0..).step_by(PAGE_BYTES));
    let lost = pages.filter(|((new, old), _)| new != old && is_lost());
    lost.map(|((new, old), offset)| disk.write_all_at(&old[..new.len()], offset).unwrap()).count()
}

/// Between two trims, the node syncs nothing but its journal.
#[test]
fn no_receipt_is_lost_with_the_writes_that_were_not_synced() {
    let mut network =
        Network::running(1, |genesis| genesis["parameters"] = json!({ "block_interval_ms": 1 }));
    let transfers: Vec<_> = (0..150).map(bulky).collect();
    let mut receipts = network.submit_all(0, &transfers[..10], "block");
    network.stop(0);
    network.start_all(0..1);
    let (folder, synced, written) = (network.folder(0), network.file("synced"), network.file("written"));
    copy_folder(&folder, &synced);
    receipts.extend(transfers[10..].chunks(10).flat_map(|part| network.submit_all(0, part, "block")));
    let waiting = transfer("a1", 1, "empty1", 1);
    network.submit(0, &waiting, "none");
    network.kill(0);
    copy_folder(&folder, &written);

    let mut dice = ChaCha8Rng::seed_from_u64(1);
    // The last rounds are for file systems that cannot make sled's writes synchronous.
    for (within, one_in) in [("", 1), ("blocks", 3), ("blocks", 40)] {
        copy_folder(&written, &folder);
        let unsynced = files_in(&folder)
            .into_iter()
            .filter(|file| file.starts_with(format!("./{within}")) && !file.starts_with("./journal"));
        let lose =
            |file| lose_writes(&folder.join(&file), &synced.join(&file), || dice.random_ratio(1, one_in));
        assert!(unsynced.map(lose).sum::<usize>() > 0);
        // Of a write that was under way, any pages may have arrived.
        let torn = [vec![0; PAGE_BYTES], (0..1_000).map(|_| dice.random()).collect()].concat();
        let end = Framing::scan(&fs::read(network.file(JOURNAL)).unwrap()).unwrap().last_frame.end;
        File::options()
            .write(true)
            .open(network.file(JOURNAL))
            .unwrap()
            .write_all_at(&torn, end as u64)
            .unwrap();

        network.spawn(0, &mut network.command(0));
        eventually("it is ready, or has stopped", || network.is_ready(0) || network.has_exited(0));
        if within == "blocks" && network.has_exited(0) {
            assert!(network.last_words(0).contains("run `paxledger repair`"));
            printed(network.repair(0, &[]));
            network.start_all(0..1);
        }
        assert_eq!(network.receipt(0, &waiting, "none")["status"], "pending");
        assert_eq!(network.submit_all(0, &transfers, "none"), receipts);
        network.stop(0);
        assert!(printed(network.verify(0)).contains("transactions  150"));
    }
}

/// strace holds up each `fdatasync`, so a vote that did not wait for it would arrive too early.
#[test]
fn what_a_validator_signs_is_synced_before_it_leaves() {
    const DELAY: Duration = Duration::from_millis(100);
    let mut network = Network::prepare(4, |_| {});
    let (trace, journal) = (network.file("trace"), network.file(JOURNAL));
    let delay = format!("inject=fdatasync:delay_enter={}", DELAY.as_micros());
    let mut strace: Vec<_> =
        "strace -D -f -qq -ttt -xx -s 100000 -e trace=pwrite64,fdatasync".split(' ').collect();
    strace.extend(["-e", &delay, "-P", path(&journal), "-o", path(&trace)]);
    network.spawn(0, &mut network.command_under(&strace, 0));
    network.start_all(1..3);
    let (heard, arrivals) = mpsc::channel();
    let mock = Mock::join(&network, 3, &[0], move |event| {
        if let Event::Message { bytes, .. } = event {
            heard.send((SystemTime::now().duration_since(UNIX_EPOCH).unwrap(), bytes)).unwrap();
        }
        None
    });
    network.wait_until_ready(0, 3);
    (0..2).for_each(|nonce| drop(network.submit(0, &transfer("a0", nonce, "a1", 1), "block")));
    drop(mock);
    network.stop(0);

    let trace = fs::read_to_string(trace).unwrap().replace("\\x", "");
    let mut checked = BTreeSet::new();
    for (arrived, bytes) in arrivals {
        let (kind, signature) = match decode_exact(&bytes, &genesis(&network)).unwrap() {
            Message::Batch(batch) => ("batch", encode(&batch.signed_header().signature)),
            Message::FastVote(vote) => ("vote", encode(&vote.signature)),
            Message::Proposal(proposal) => ("proposal", encode(&proposal.signature)),
            _ => continue,
        };
        // Of a P2B, the journal holds the grounds and not the signature.
        let Some((_, later)) = trace.split_once(&hex::encode(signature)) else { continue };
        let next_call = later.lines().nth(1).unwrap();
        assert!(next_call.contains("fdatasync("), "{next_call}");
        let began = Duration::from_secs_f64(next_call.split_whitespace().nth(1).unwrap().parse().unwrap());
        assert!(arrived >= began + DELAY, "a {kind} arrived at {arrived:?}, and its sync began at {began:?}");
        checked.insert(kind);
    }
    assert_eq!(checked, BTreeSet::from(["batch", "proposal", "vote"]));
}
