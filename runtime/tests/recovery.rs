//! The operations on a data folder, called as a library. `node/tests/network` has them on damaged folders.

use std::fs;
use std::path::Path;

use parking_lot::Mutex;
use paxledger_runtime::api::query::GetAccount;
use paxledger_runtime::api::{ReceiptStatus, Wait};
use paxledger_runtime::ledger::{Action, Intent, Leg, Pin};
use paxledger_runtime::recovery::{NextStep, NodeFolder, RecoveryError};
use paxledger_runtime::{Genesis, Hash, Node, NodeHandle, PublicKey, SecretKey, Settings, Signer};
use tempfile::TempDir;

const VALIDATOR: u8 = 1;
const ALICE: u8 = 2;
const BOB: u8 = 3;

fn secret(who: u8) -> SecretKey {
    SecretKey::from_seed(&[who; 32])
}

fn key(who: u8) -> PublicKey {
    secret(who).public_key()
}

fn genesis() -> Genesis {
    let file = serde_json::json!({
        "chain_id": "recovery",
        "genesis_time": "2026-01-01T00:00:00Z",
        "validators": [{ "name": "v0", "key": key(VALIDATOR) }],
        "assets": [{ "code": "USD", "decimals": 0 }],
        "accounts": [{ "key": key(ALICE), "balances": { "USD": "100" } }, { "name": "bob", "key": key(BOB) }],
    });
    Genesis::from_bytes(file.to_string().as_bytes()).expect("the genesis is valid")
}

async fn start(data: &Path, force_rejoin: bool) -> anyhow::Result<NodeHandle> {
    let mut settings = Settings::new(genesis(), secret(VALIDATOR), data);
    settings.listen = "/ip4/127.0.0.1/tcp/0".parse()?;
    settings.force_rejoin = force_rejoin;
    let node = Node::start(settings).await?;
    node.ready().await?;
    Ok(node)
}

/// The folder of a stopped node with two blocks, each of which pays bob 5.
async fn two_blocks() -> anyhow::Result<TempDir> {
    let data = tempfile::tempdir()?;
    let node = start(data.path(), false).await?;
    for nonce in 0..2 {
        let action = Action::Transfer(vec![Leg { to: key(BOB), asset: "USD".to_owned(), amount: 5 }]);
        let intent = Intent { sender: key(ALICE), nonce, expires_at: 0, memo: String::new(), action };
        let receipt = node.submit(&intent.sign(&node.genesis_hash(), &secret(ALICE))?, Wait::Block).await?;
        assert_eq!((receipt.status, receipt.block), (ReceiptStatus::Succeeded, Some(nonce + 1)));
    }
    node.shutdown().await?;
    Ok(data)
}

fn message(error: RecoveryError) -> String {
    format!("{:#}", anyhow::Error::from(error))
}

#[tokio::test(flavor = "multi_thread")]
async fn verify_reports_each_height_and_counts_the_transactions() {
    let (genesis, data, heights) = (genesis(), two_blocks().await.unwrap(), Mutex::new(Vec::new()));
    let folder = NodeFolder::new(&genesis, data.path()).on_progress(|height| heights.lock().push(height));
    let chain = folder.verify(None).unwrap();
    assert_eq!((chain.height, chain.transactions), (2, 2));
    assert_eq!(*heights.lock(), [1, 2]);
}

#[tokio::test(flavor = "multi_thread")]
async fn verify_holds_the_chain_to_a_pin() {
    let (genesis, data) = (genesis(), two_blocks().await.unwrap());
    let folder = NodeFolder::new(&genesis, data.path());
    let verify =
        |height: u64, hash: Hash| folder.verify(Some(format!("{height}:{hash}").parse::<Pin>().unwrap()));
    let hash = folder.verify(None).unwrap().block_hash;
    assert_eq!(verify(2, hash).unwrap().height, 2);
    assert!(message(verify(1, hash).unwrap_err()).contains("does not pass through the trusted block"));
    assert!(message(verify(3, hash).unwrap_err()).contains("the chain ends at block 2"));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_node_runs_on_a_folder_that_is_restored_from_a_backup() {
    let (genesis, old, dir) = (genesis(), two_blocks().await.unwrap(), tempfile::tempdir().unwrap());
    let (backup, new) = (dir.path().join("backup"), dir.path().join("new"));
    let chain = NodeFolder::new(&genesis, old.path()).backup(fs::File::create(&backup).unwrap()).unwrap();
    let restored = NodeFolder::new(&genesis, &new).restore(key(VALIDATOR), &backup, None).unwrap();
    assert_eq!((restored.chain, restored.next), (chain, NextStep::ForceRejoinAlone));
    let node = start(&new, true).await.unwrap();
    assert_eq!(node.query(GetAccount::new("bob")).await.unwrap().answer.balances["USD"].0, 10);
    node.shutdown().await.unwrap();
}

#[tokio::test(flavor = "multi_thread")]
async fn a_repair_of_a_sound_folder_keeps_its_chain_and_its_journal() {
    let (genesis, data) = (genesis(), two_blocks().await.unwrap());
    let folder = NodeFolder::new(&genesis, data.path());
    let before = folder.verify(None).unwrap();
    let repaired = folder.repair(key(VALIDATOR), None).unwrap();
    assert_eq!((repaired.height, repaired.kept_journal, repaired.next), (2, true, NextStep::Start));
    assert_eq!(folder.verify(None).unwrap(), before);
}

#[tokio::test(flavor = "multi_thread")]
async fn the_last_state_is_that_of_the_chain_that_verify_finds() {
    let (genesis, data) = (genesis(), two_blocks().await.unwrap());
    let folder = NodeFolder::new(&genesis, data.path());
    let state = folder.last_state().unwrap();
    assert_eq!(state.last_block().hash, folder.verify(None).unwrap().block_hash);
    assert_eq!(state.reported_account(&key(BOB)).unwrap().balance(0), 10);
}

#[test]
fn init_refuses_a_folder_that_it_has_made() {
    let (genesis, data) = (genesis(), tempfile::tempdir().unwrap());
    let folder = NodeFolder::new(&genesis, data.path());
    folder.init(key(VALIDATOR)).unwrap();
    assert!(message(folder.init(key(VALIDATOR)).unwrap_err()).contains("has been made or used already"));
}
