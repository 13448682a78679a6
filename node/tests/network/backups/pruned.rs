//! Backing up, restoring, verifying, repairing and exporting a node that has pruned its early blocks.

use std::fs::{self, File};

use paxledger_ledger::{CommittedBlock, State};
use paxledger_store::{BackupReader, BackupStart, BackupWriter, PrunedStart};

use super::increments::{field, pay, restore, run, with_tiny_ranges};
use crate::folders::genesis_of;
use crate::governed::{ADMIN, governed};
use crate::harness::{Network, assert_fails, eventually, path, printed, transfer};

/// A stopped node whose validator set has changed in a pruned block. It keeps three blocks, from the height that is
/// returned. The backup `early` has block 1.
fn pruned() -> (Network, u64) {
    let mut network = with_tiny_ranges(governed);
    pay(&network, 0..1, "empty0");
    printed(network.back_up(0, "early"));
    let proposal = network.must(0, ADMIN, "proposal new --set view_timeout_ms=2500");
    network.wait_for_new_set(0, &proposal);
    pay(&network, 1..5, "empty0");
    eventually("there are archive files", || network.metrics(0).get("archive_bytes") > 0.0);
    let oldest = network.status(0)["height"].as_u64().unwrap() - 2;
    network.stop(0);
    network.prune(0, oldest);
    (network, oldest)
}

/// The journal goes too, since so short a one still has the pruned blocks.
fn lose_the_state(network: &Network) {
    fs::remove_dir_all(network.file("v0/journal")).unwrap();
    fs::remove_file(network.file("v0/state")).unwrap();
    let _ = fs::remove_dir_all(network.file("v0/state-deltas"));
}

#[test]
fn a_pruned_nodes_backups_restore_to_a_working_node() {
    let (mut network, oldest) = pruned();
    let base = oldest + 2;
    let verified = printed(network.verify(0));
    for line in [
        format!(
            "verified      the validator sets from the genesis on, and the certified state after block {base}"
        ),
        format!("verified      blocks {oldest} to {base}: every certificate, signature and hash holds"),
        format!("not checked   blocks 1 to {}: pruned", oldest - 1),
        format!("not checked   blocks {oldest} to {base}: the outcomes"),
    ] {
        assert!(verified.contains(&line), "{verified}");
    }
    let exported = printed(run(&network, "genesis export --data v0 --chain-id next --out next.json", &[]));
    assert!(exported.contains(field(&verified, "block hash")));

    for name in ["stopped", "running"] {
        assert!(field(&printed(network.back_up(0, name)), "holds").contains("a state"));
        let refused = run(&network, "backup --data v0 --after early --out refused", &[]);
        assert_fails(&refused, 1, &format!("this node has pruned the blocks before {oldest}"));
        if name == "stopped" {
            network.start_all(0..1);
        }
    }
    assert!(fs::read(network.file("stopped")).unwrap() == fs::read(network.file("running")).unwrap());
    pay(&network, 5..7, "empty0");
    printed(run(&network, "backup --data v0 --after running --out newer", &[]));
    let receipt = network.submit(0, &transfer("a0", 4, "empty0", 1), "none");
    network.stop(0);

    assert_fails(&restore(&network, "early running", &[]), 1, "no backup has blocks 2 to");
    let input = ["newer", "running"].map(|name| fs::read(network.file(name)).unwrap()).concat();
    let restored = printed(restore(&network, "-", &input));
    assert!(restored.contains(&format!(
        "blocks {} to {}: every certificate, signature, outcome",
        base + 1,
        base + 2
    )));
    network.wipe(0);
    fs::rename(network.file("new"), network.folder(0)).unwrap();
    network.start_with(0, &["--force-rejoin"]);
    network.wait_until_ready(0, 0);
    assert_eq!(network.metrics(0).get("oldest_height"), oldest as f64);
    assert_eq!(network.submit(0, &transfer("a0", 4, "empty0", 1), "none"), receipt);
    let (status, pruned) =
        network.post(0, "/v1/transactions", &network.sign(&transfer("a0", 0, "empty0", 1)).to_string());
    assert!(status == 503 && pruned.to_string().contains("pruned"), "{pruned}");
    pay(&network, 7..8, "empty0");
    assert_eq!(network.balance(0, "empty0"), 8);
    // It has the chain of validator sets too, or its own backup would not restore.
    printed(network.back_up(0, "again"));
    printed(restore(&network, "again", &[]));
}

#[test]
fn a_pruned_backup_that_has_been_tampered_with_is_refused() {
    let (network, oldest) = pruned();
    printed(network.back_up(0, "full"));
    let genesis = genesis_of(&network);
    type Edit<'a> = &'a dyn Fn(&mut PrunedStart, &mut State, &mut Vec<CommittedBlock>);
    let edits: [(Edit<'_>, &str); 6] = [
        (&|_, state, _| *state = genesis.block().state.clone(), "does not have the root"),
        (&|start, _, _| start.handovers.clear(), "not those that follow from the genesis"),
        (&|start, _, _| start.handovers[0].certificate.signatures.clear(), "does not hold"),
        (&|start, _, _| start.certificate.signatures.clear(), "its certificate is wrong"),
        (
            &|_, _, blocks| std::sync::Arc::make_mut(&mut blocks[1].certified).block.entries.clear(),
            &format!("block {} does not hold", oldest + 1),
        ),
        (&|_, _, blocks| drop(blocks.pop()), &format!("block {} is missing", oldest + 2)),
    ];
    for (edit, cause) in edits {
        let mut reader =
            BackupReader::open(File::open(network.file("full")).unwrap(), genesis.hash()).unwrap();
        let BackupStart::Pruned(mut start) = reader.start().clone() else { panic!("it is not pruned") };
        let mut state = reader.read_state().unwrap();
        let mut blocks = std::iter::from_fn(|| reader.next_block().unwrap()).collect();
        edit(&mut start, &mut state, &mut blocks);
        let mut bytes = Vec::new();
        let mut writer =
            BackupWriter::begin_at(&mut bytes, &genesis.hash(), &BackupStart::Pruned(start)).unwrap();
        writer.add_state(&state).unwrap();
        blocks.iter().for_each(|committed| writer.add(committed).unwrap());
        writer.finish().unwrap();
        assert_fails(&restore(&network, "-", &bytes), 1, cause);
    }
}

#[test]
fn a_repair_keeps_a_pruned_nodes_histories_and_takes_a_lost_state_from_a_backup() {
    let (mut network, oldest) = pruned();
    // No increment leads from this one to the blocks that are retained in the end.
    printed(network.back_up(0, "stale"));
    network.start_all(0..1);
    pay(&network, 5..9, "empty0");
    network.stop(0);
    let oldest = oldest + 4;
    network.prune(0, oldest);
    printed(network.back_up(0, "full"));
    let history = |network: &mut Network| {
        network.start_with(0, &["--force-rejoin"]);
        network.wait_until_ready(0, 0);
        let (status, page) = network.get(0, "/v1/accounts/empty0/transactions?limit=2");
        assert_eq!((status, network.status(0)["oldest_height"].as_u64()), (200, Some(oldest)), "{page}");
        network.stop(0);
        page["items"].clone()
    };
    let (before, verified) = (history(&mut network), printed(network.verify(0)));
    assert_eq!(field(&printed(network.repair(0, &[])), "lacking"), "no blocks");
    assert_eq!(history(&mut network), before);

    lose_the_state(&network);
    let export = run(&network, "genesis export --data v0 --chain-id next --out next.json", &[]);
    for refused in [network.verify(0), network.back_up(0, "refused"), export, network.repair(0, &[])] {
        assert_fails(&refused, 1, "the saved state is lost");
    }
    let (stale, full) = (network.file("stale"), network.file("full"));
    let repaired = printed(network.repair(0, &["--backup", path(&stale), path(&full)]));
    assert_eq!(field(&repaired, "lacking"), "no blocks");
    assert_eq!(printed(network.verify(0)), verified);
    assert_eq!(history(&mut network), before);
}

#[test]
fn a_pruned_node_that_has_lost_its_state_does_not_start_and_says_what_to_do() {
    let (mut network, oldest) = pruned();
    lose_the_state(&network);
    network.spawn(0, &mut network.command(0));
    assert_eq!(network.exit_code(0), Some(1));
    assert!(
        network.last_words(0).contains(&format!("the saved state is lost, and the blocks before {oldest}"))
    );
    assert!(!network.file("v0/state").exists());
}
