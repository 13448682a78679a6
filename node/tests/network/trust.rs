//! `--trust`: a founder's key signs a second history after it has handed the ledger over.

use std::fs;
use std::process::Output;
use std::sync::Arc;

use paxledger_crypto::Signer;
use paxledger_ledger::{Certificate, CertifiedBlock, Commit, FIRST_EPOCH, Header, Statement};
use paxledger_runtime::recovery::NodeFolder;
use paxledger_store::{Archive, BackupReader, BackupStart, BackupWriter, CertifiedState, DataFolder};
use serde_json::json;

use crate::folders::genesis_of;
use crate::governed::{ADMIN, governed};
use crate::harness::{Network, assert_fails, eventually, path, paxledger, printed, public, transfer};
use crate::mock::{public_key, secret};

const OBSERVER: usize = 2;

/// v0 founds the ledger and hands it to v1. From an empty folder v0 then signs another, longer history, and runs on.
/// Returns a pin on the true one, whose last payment is to `empty0`.
fn with_two_histories() -> (Network, String) {
    let mut network = Network::prepare(1, |genesis| {
        governed(genesis);
        genesis["observers"] = json!(
            [1, OBSERVER]
                .map(|node| json!({ "name": format!("v{node}"), "key": public(&format!("v{node}")) }))
        );
    });
    for node in [1, OBSERVER] {
        network.variables.push((node, "PAXLEDGER_LISTEN", network.peer_address(node)));
    }
    network.variables.push((OBSERVER, "PAXLEDGER_PEER", network.peer_address(1)));
    network.start_all(0..2);
    network.must(0, ADMIN, "proposal new --promote v1 --remove-validator v0");
    eventually("v1 has taken over", || network.status(1)["role"] == "validator");
    (0..2).for_each(|nonce| drop(network.submit(1, &transfer("a0", nonce, "empty0", 1), "block")));
    let status = network.status(1);
    (0..2).for_each(|node| network.stop(node));

    network.wipe(0);
    network.start_all(0..1);
    for nonce in 0..=status["height"].as_u64().unwrap() {
        network.submit(0, &transfer("a0", nonce, "empty1", 1), "block");
    }
    (network, format!("{}:{}", status["height"], status["block_hash"].as_str().unwrap()))
}

fn sign_as_founder(certificate: &mut Certificate, header: &Header) {
    certificate.statement = Commit { view: 0, height: header.height, block: header.hash() };
    certificate.epoch = FIRST_EPOCH;
    certificate.signatures =
        vec![(0, secret(0).sign(&certificate.statement.digest(&header.genesis, FIRST_EPOCH).0))];
}

fn run(network: &Network, words: &[&str], data: &str, pin: &str) -> Output {
    let (genesis, data) = (network.file("genesis.json"), network.file(data));
    paxledger(&[words, &["--genesis", path(&genesis), "--data", path(&data), "--trust", pin]].concat())
}

#[test]
fn a_new_node_with_a_pin_serves_nothing_until_it_has_the_true_history() {
    let (mut network, pin) = with_two_histories();
    for flags in [&["--trust", &pin][..], &["--trust", &pin, "--from-snapshot"]] {
        network.spawn(OBSERVER, network.command(OBSERVER).args(flags));
        network.wait_for_log(OBSERVER, "is not the one that --trust leads to");
        assert!(network.try_get(OBSERVER, "/v1/status").is_none());
        network.start_with(1, &[]);
        network.wait_until_serving(OBSERVER);
        assert_eq!((network.balance(OBSERVER, "empty0"), network.balance(OBSERVER, "empty1")), (2, 0));
        [1, OBSERVER].into_iter().for_each(|node| network.stop(node));
        network.wipe(OBSERVER);
        fs::remove_file(network.file(&format!("v{OBSERVER}.log"))).unwrap();
    }
}

#[test]
fn a_snapshot_past_the_pin_is_taken_from_the_validators_that_follow_it() {
    let (mut network, pin) = with_two_histories();
    network.start_with(1, &[]);
    network.submit(1, &transfer("a0", 2, "empty0", 1), "block");
    network.start_with(OBSERVER, &["--trust", &pin, "--from-snapshot"]);
    assert_eq!((network.balance(OBSERVER, "empty0"), network.balance(OBSERVER, "empty1")), (3, 0));
}

#[test]
fn a_false_snapshot_that_lists_the_true_validators_is_refused() {
    let (mut network, pin) = with_two_histories();
    network.stop(0);
    let genesis = genesis_of(&network);
    let open = |node: usize| {
        let folder =
            DataFolder::open_for(&network.file(&format!("v{node}")), genesis.hash(), public_key(node))
                .unwrap();
        (Archive::open(&folder).unwrap(), folder)
    };
    // The true state under a later header, which the retired founder has signed.
    let CertifiedState { mut snapshot, mut certificate } =
        open(1).0.load_state(genesis.block()).unwrap().unwrap();
    snapshot.header.height += 100;
    sign_as_founder(&mut certificate, &snapshot.header);
    let (archive, folder) = open(OBSERVER);
    archive.skip_to(snapshot.header.height);
    archive.save_state(&CertifiedState { snapshot, certificate }).unwrap();
    drop((archive, folder));

    network.start_with(1, &[]);
    network.spawn(OBSERVER, network.command(OBSERVER).args(["--trust", &pin]));
    assert_eq!(network.exit_code(OBSERVER), Some(1));
    assert!(network.last_words(OBSERVER).contains("does not pass through the trusted block"));
}

#[test]
fn a_folder_or_a_backup_of_another_history_is_refused() {
    let (mut network, pin) = with_two_histories();
    printed(network.back_up(0, "false"));
    printed(network.back_up(1, "true"));
    network.stop(0);
    assert_fails(
        &network.command(0).args(["--trust", &pin]).output().unwrap(),
        1,
        "does not pass through the trusted block",
    );
    assert_fails(&run(&network, &["verify"], "v0", &pin), 1, "does not pass through the trusted block");
    printed(run(&network, &["verify"], "v1", &pin));
    assert_fails(
        &run(&network, &["verify"], "v1", &format!("9{pin}")),
        1,
        "nothing ties it to the trusted block",
    );
    assert_fails(&run(&network, &["verify"], "v1", "7"), 2, "HEIGHT:HASH");

    let key = network.key_file("v2");
    let restore = |backup| {
        run(&network, &["restore", "--key", path(&key), "--backup", path(&network.file(backup))], "v2", &pin)
    };
    assert_fails(&restore("false"), 1, "does not pass through the trusted block");
    printed(restore("true"));

    // The retired founder certifies the trusted block anew, and follows it with a block and a state of its own.
    let genesis = genesis_of(&network);
    let last_block = |backup| {
        let mut reader =
            BackupReader::open(fs::File::open(network.file(backup)).unwrap(), genesis.hash()).unwrap();
        std::iter::from_fn(|| reader.next_block().unwrap()).last().unwrap()
    };
    let (mut trusted, mut forged) = (last_block("true"), last_block("false"));
    let header = &mut Arc::make_mut(&mut forged.certified).block.header;
    (header.height, header.parent) = (trusted.height() + 1, trusted.certified.block.header.hash());
    for committed in [&mut trusted, &mut forged] {
        let CertifiedBlock { block, certificate } = Arc::make_mut(&mut committed.certified);
        sign_as_founder(certificate, &block.header);
    }
    let state = NodeFolder::new(&genesis, network.folder(0)).last_state().unwrap().last_block().state.clone();
    let CertifiedBlock { block, certificate } = (*forged.certified).clone();
    let start = BackupStart::pruned(trusted.height(), Vec::new(), block.header, certificate);
    let file = fs::File::create(network.file("spliced")).unwrap();
    let mut writer = BackupWriter::begin_at(file, &genesis.hash(), &start).unwrap();
    writer.add_state(&state).unwrap();
    [&trusted, &forged].into_iter().for_each(|committed| writer.add(committed).unwrap());
    writer.finish().unwrap();
    network.wipe(2);
    assert_fails(&restore("spliced"), 1, "is of another history than the blocks around it");

    // Pruning does not hide that a history is false.
    network.prune(0, trusted.height());
    assert_fails(&run(&network, &["verify"], "v0", &pin), 1, "does not pass through the trusted block");
    network.prune(0, trusted.height() + 1);
    assert_fails(&run(&network, &["verify"], "v0", &pin), 1, "is pruned from this copy");
}
