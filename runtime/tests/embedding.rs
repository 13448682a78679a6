//! Nodes inside the test's own process, on tokio's single-threaded runtime.

#![allow(clippy::unwrap_used, reason = "helpers of tests")]

use std::net::TcpListener;
use std::path::Path;
use std::process::Command;

use paxledger_runtime::api::query::{GetAccount, GetReceiptProof, ListAccounts, ListBlockTransactions};
use paxledger_runtime::api::service::Reason;
use paxledger_runtime::api::{BlockId, ReceiptStatus, Wait};
use paxledger_runtime::ledger::{Action, Intent, Leg, Transaction};
use paxledger_runtime::{Genesis, Hash, Node, NodeHandle, NotReadyKind, SecretKey, Settings, Signer};
use serde_json::json;
use tempfile::TempDir;

const ALICE: u8 = 100;
const BOB: u8 = 101;

fn key(seed: u8) -> SecretKey {
    SecretKey::from_seed(&[seed; 32])
}

fn payment(genesis: &Hash, nonce: u64) -> Transaction {
    let action =
        Action::Transfer(vec![Leg { to: key(BOB).public_key(), asset: "USD".to_owned(), amount: 1 }]);
    let intent =
        Intent { sender: key(ALICE).public_key(), nonce, expires_at: 0, memo: String::new(), action };
    intent.sign(genesis, &key(ALICE)).unwrap()
}

async fn balance_of_bob(node: &NodeHandle, after: Hash) -> u128 {
    let mut query = GetAccount::new("bob");
    query.after = Some(after);
    node.query(query).await.unwrap().answer.balances["USD"].0
}

struct Ledger {
    genesis: String,
    folder: TempDir,
}

impl Ledger {
    /// The validators listen on a loopback address of this test's own, so that nothing else takes their ports.
    fn new(validators: u8, host: u8) -> Self {
        let ip = format!("127.77.{}.{host}", std::process::id() % 256);
        let ports: Vec<_> = (0..validators).map(|_| TcpListener::bind((&*ip, 0)).unwrap()).collect();
        let validator = |(seed, port): (u8, &TcpListener)| json!({ "name": format!("v{seed}"), "key": key(seed).public_key(), "addresses": [port.local_addr().unwrap()] });
        let genesis = json!({
            "chain_id": "embedding",
            "genesis_time": "2026-01-01T00:00:00Z",
            "validators": (0..).zip(&ports).map(validator).collect::<Vec<_>>(),
            "assets": [{ "code": "USD", "decimals": 0 }],
            "accounts": [
                { "name": "alice", "key": key(ALICE).public_key(), "balances": { "USD": "100000" } },
                { "name": "bob", "key": key(BOB).public_key() },
            ],
        });
        Self { genesis: genesis.to_string(), folder: tempfile::tempdir().unwrap() }
    }

    fn settings(&self, seed: u8) -> Settings {
        let genesis = Genesis::from_bytes(self.genesis.as_bytes()).unwrap();
        Settings::new(genesis, key(seed), self.folder.path().join(seed.to_string()))
    }

    async fn start(&self, seed: u8) -> NodeHandle {
        Node::start(self.settings(seed)).await.unwrap()
    }
}

#[tokio::test]
async fn four_validators_in_one_process_agree_and_certify_a_payment() {
    let ledger = Ledger::new(4, 1);
    let nodes = futures::future::join_all((0..4).map(|seed| ledger.start(seed))).await;
    for node in &nodes {
        node.ready().await.unwrap();
    }
    let paid = payment(&nodes[0].genesis_hash(), 0);
    assert_eq!(nodes[0].submit(&paid, Wait::Final).await.unwrap().status, ReceiptStatus::Succeeded);
    assert_eq!(balance_of_bob(&nodes[3], paid.id()).await, 1);
    assert!(nodes[3].query(GetReceiptProof::new(paid.id())).await.is_ok());
    for node in nodes {
        node.shutdown().await.unwrap();
    }
}

#[tokio::test]
async fn a_shutdown_frees_the_folder_and_the_port_and_loses_nothing() {
    let ledger = Ledger::new(1, 2);
    let mut subscriptions = Vec::new();
    for nonce in 0..3 {
        let node = ledger.start(0).await;
        node.ready().await.unwrap();
        subscriptions.push(node.blocks(Some(u64::MAX)));
        let paid = payment(&node.genesis_hash(), nonce);
        node.submit(&paid, Wait::Final).await.unwrap();
        assert_eq!(balance_of_bob(&node, paid.id()).await, u128::from(nonce) + 1);
        node.shutdown().await.unwrap();
    }
    assert!(subscriptions[0].next().await.is_none());
}

#[tokio::test]
async fn a_subscription_gives_every_block_in_order_however_late_it_is_read() {
    let ledger = Ledger::new(1, 3);
    let node = ledger.start(0).await;
    node.ready().await.unwrap();
    let (mut blocks, sent): (_, Vec<_>) =
        (node.blocks(None), (0..3).map(|nonce| payment(&node.genesis_hash(), nonce)).collect());
    for transaction in &sent {
        node.submit(transaction, Wait::Block).await.unwrap();
    }
    for (height, transaction) in (1..).zip(&sent) {
        assert_eq!(blocks.next().await.unwrap().unwrap().height, height);
        let page = node.query(ListBlockTransactions::new(BlockId::Height(height))).await.unwrap().answer;
        assert_eq!(page.items.iter().map(|receipt| receipt.id).collect::<Vec<_>>(), [transaction.id()]);
    }
}

#[tokio::test]
async fn a_transaction_that_was_signed_for_another_ledger_is_refused() {
    let ledger = Ledger::new(1, 4);
    let node = ledger.start(0).await;
    node.ready().await.unwrap();
    let both = [payment(&Hash::ZERO, 0), payment(&node.genesis_hash(), 0)];
    let results = node.submit_all(&both, Wait::Final).await.unwrap();
    assert_eq!(results[0].as_ref().unwrap_err().reason(), Reason::BadSignature);
    assert_eq!(results[1].as_ref().unwrap().status, ReceiptStatus::Succeeded);
}

#[tokio::test]
async fn a_node_without_a_quorum_says_so_and_marks_its_answers_stale() {
    let ledger = Ledger::new(4, 5);
    let node = ledger.start(0).await;
    assert_eq!(node.health().unwrap_err().kind, NotReadyKind::NoQuorum);
    assert!(node.query(ListAccounts::new()).await.unwrap().stale);
    assert_eq!(node.query(GetAccount::new("carol")).await.unwrap_err().reason(), Reason::Unavailable);
}

#[tokio::test]
async fn a_node_that_has_stopped_is_not_ready_and_takes_nothing() {
    let ledger = Ledger::new(1, 8);
    let settings = ledger.settings(0);
    let (stop, node) = (settings.stop.clone(), Node::start(settings).await.unwrap());
    node.ready().await.unwrap();
    stop.cancel();
    node.stopped().await.unwrap();
    assert_eq!(node.health().unwrap_err().kind, NotReadyKind::Stopped);
    assert!(node.submit(&payment(&node.genesis_hash(), 0), Wait::Final).await.unwrap_err().is_retryable());
}

#[tokio::test]
async fn a_second_node_on_a_folder_is_refused() {
    let ledger = Ledger::new(1, 6);
    let _first = ledger.start(0).await;
    let refusal = Node::start(ledger.settings(0)).await.err().unwrap();
    assert!(!refusal.is_cancelled() && refusal.to_string().contains("in use"), "{refusal}");
}

#[tokio::test]
async fn a_start_that_waits_for_peers_can_be_cancelled() {
    let ledger = Ledger::new(4, 7);
    let mut settings = ledger.settings(0);
    settings.from_snapshot = true;
    let stop = settings.stop.clone();
    let (started, ()) = tokio::join!(Node::start(settings), async { stop.cancel() });
    assert!(started.err().unwrap().is_cancelled());
    ledger.start(0).await.shutdown().await.unwrap();
}

#[test]
fn the_crate_needs_no_http_server_and_no_argument_parser() {
    let mut tree = Command::new(env!("CARGO"));
    tree.current_dir(Path::new(env!("CARGO_MANIFEST_DIR")));
    let output = tree.args(["tree", "--offline", "--edges", "normal", "--prefix", "none"]).output().unwrap();
    let tree = String::from_utf8(output.stdout).unwrap();
    let crates: Vec<_> = tree.lines().filter_map(|line| line.split(' ').next()).collect();
    assert!(crates.contains(&"paxledger-replica"), "{}", String::from_utf8_lossy(&output.stderr));
    assert!(!crates.iter().any(|name| name.starts_with("axum") || name.starts_with("clap")), "{tree}");
}
