//! The async Rust client against real nodes. Each test runs it on a single thread. `liars` has it meet lying nodes.

use std::collections::BTreeSet;
use std::future::poll_fn;
use std::io::{self, Read, Write};
use std::net::TcpListener;
use std::pin::pin;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Barrier};
use std::task::Poll;
use std::time::Duration;

use futures::{FutureExt, TryStreamExt};
use paxledger_client::api::{ReceiptStatus, Wait};
use paxledger_client::ledger::{Fact, FinalStatus};
use paxledger_client::query::{Limit, ListAccounts, ListAssets};
use paxledger_client::{AsyncClient, AsyncWallet, Client, ClientError, Draft, Hash, SecretKey, Wallet};
use tokio::sync::{Notify, mpsc};
use tokio::task::JoinSet;

use crate::access::{READ, SUBMIT, write_certificates, write_tokens};
use crate::governed::governed;
use crate::harness::{Network, OPENING_BALANCE, key, path, public};
use crate::liars::stand_in::stand_in;
use crate::wallet::all_urls;

/// With a timeout that only a hang reaches.
fn client(urls: &str) -> AsyncClient {
    AsyncClient::new(urls).with_timeout(Duration::from_secs(60))
}

fn secret() -> SecretKey {
    SecretKey::from_seed(key("a0").as_bytes())
}

async fn wallet(client: &AsyncClient) -> Arc<AsyncWallet> {
    Arc::new(tokio::spawn(AsyncWallet::open(client.clone(), secret())).await.unwrap().unwrap())
}

fn cent() -> Draft {
    Draft::transfer(public("empty0").parse().unwrap(), "USD", 1)
}

async fn must_pay(wallet: &AsyncWallet) -> Hash {
    let receipt = wallet.send(&cent()).await.unwrap();
    assert_eq!(receipt.status, ReceiptStatus::Succeeded);
    receipt.id
}

/// `a0` has paid exactly so many cents, and used no nonce for anything else.
#[track_caller]
fn assert_paid(network: &Network, node: usize, cents: u128) {
    assert_eq!(
        (network.balance(node, "empty0"), network.balance(node, "a0")),
        (cents, OPENING_BALANCE - cents)
    );
    assert_eq!(network.get(node, "/v1/accounts/a0").1["next_nonce"], cents as u64);
}

/// A stand-in for node 0 that never answers the first submission, and tells when it has it.
fn stall_first_submission(network: &Network, forwards_it: bool) -> (String, Arc<Notify>) {
    let (stalled, is_first) = (Arc::new(Notify::new()), AtomicBool::new(true));
    let notify = stalled.clone();
    let url = stand_in(network.url(0), move |request| {
        if request.submitted().is_none() || !is_first.swap(false, Ordering::Relaxed) {
            return Some(request.forward());
        }
        if forwards_it {
            request.forward();
        }
        notify.notify_one();
        None
    });
    (url, stalled)
}

#[tokio::test]
async fn tasks_that_share_a_wallet_pay_once_each_while_their_node_is_killed() {
    let mut network = Network::running(4, governed);
    let client = client(&all_urls(&network, 4));
    let (wallet, (paid, mut payments)) = (wallet(&client).await, mpsc::unbounded_channel());
    let mut tasks = JoinSet::new();
    for _ in 0..20 {
        let (wallet, paid) = (wallet.clone(), paid.clone());
        tasks.spawn(async move {
            for _ in 0..5 {
                paid.send(must_pay(&wallet).await).unwrap();
            }
        });
    }
    drop(paid);
    let (mut ids, mut survivor) = (BTreeSet::new(), 0);
    while let Some(id) = payments.recv().await {
        assert!(ids.insert(id));
        if ids.len() == 20 {
            let node = (0..4).find(|node| network.url(*node) == client.url()).unwrap();
            network.kill(node);
            survivor = (node + 1) % 4;
        }
    }
    tasks.join_all().await;
    for id in &ids {
        network.get(survivor, &format!("/v1/transactions/{id}?wait=final&timeout_ms=60000"));
    }
    assert_paid(&network, survivor, 100);
    assert_eq!(wallet.unfinished(), []);
}

#[test]
fn calls_that_wait_hold_no_thread() {
    const CALLS: usize = 32;
    let network = Network::running(1, governed);
    // No call is answered until all are in flight.
    let all_in_flight = Barrier::new(CALLS);
    let client = client(&stand_in(network.url(0), move |request| {
        all_in_flight.wait();
        Some(request.forward())
    }));
    static HAS_STARTED_A_THREAD: AtomicBool = AtomicBool::new(false);
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .on_thread_start(|| HAS_STARTED_A_THREAD.store(true, Ordering::Relaxed))
        .build()
        .unwrap();
    let statuses = runtime.block_on(futures::future::try_join_all((0..CALLS).map(|_| client.status())));
    assert_eq!(statuses.unwrap().len(), CALLS);
    assert!(!HAS_STARTED_A_THREAD.load(Ordering::Relaxed));
}

#[tokio::test]
async fn a_send_that_is_dropped_at_any_point_pays_once_and_leaves_no_gap() {
    let network = Network::running(1, governed);
    let (wallet, draft) = (wallet(&client(&network.url(0))).await, cent());
    let mut sends = 0;
    // Each send is dropped one wake-up later than the one before, until one runs to its end.
    loop {
        sends += 1;
        let (mut send, mut polls) = (pin!(wallet.send(&draft)), 0);
        let cut_short = poll_fn(|context| {
            polls += 1;
            match send.poll_unpin(context) {
                Poll::Pending if polls < sends => Poll::Pending,
                progress => Poll::Ready(progress),
            }
        });
        if let Poll::Ready(receipt) = cut_short.await {
            assert_eq!(receipt.unwrap().status, ReceiptStatus::Succeeded);
            break;
        }
    }
    assert!(sends > 1, "no send was dropped");
    assert_paid(&network, 0, sends);
    assert_eq!(wallet.unfinished(), []);
}

#[tokio::test]
async fn a_payment_that_waits_behind_a_dropped_send_carries_it_along() {
    let network = Network::running(1, governed);
    let (url, stalled) = stall_first_submission(&network, false);
    let wallet = wallet(&client(&url)).await;
    let pay = || {
        let wallet = wallet.clone();
        tokio::spawn(async move { must_pay(&wallet).await })
    };
    let first = pay();
    stalled.notified().await;
    let second = pay();
    while network.get(0, "/v1/waiting").1["items"][0].is_null() {
        tokio::task::yield_now().await;
    }
    first.abort();
    second.await.unwrap();
    assert_paid(&network, 0, 2);
}

#[tokio::test]
async fn a_dropped_send_is_listed_as_unfinished_and_settles_as_one_payment() {
    for has_reached_the_node in [false, true] {
        let network = Network::running(1, governed);
        let (url, stalled) = stall_first_submission(&network, has_reached_the_node);
        let (wallet, draft) = (wallet(&client(&url)).await, cent());
        tokio::select! {
            result = wallet.send(&draft) => panic!("it was answered: {result:?}"),
            () = stalled.notified() => {}
        }
        let [transaction] = wallet.unfinished().try_into().unwrap();
        let receipt = wallet.settle(vec![wallet.adopt(transaction.clone())]).await.remove(0).unwrap();
        assert_eq!((receipt.id, receipt.status), (transaction.id(), ReceiptStatus::Succeeded));
        assert_paid(&network, 0, 1);
        assert_eq!(wallet.unfinished(), []);
    }
}

#[tokio::test]
async fn a_settle_that_is_never_polled_gives_its_nonce_back() {
    let network = Network::running(1, governed);
    let wallet = wallet(&client(&network.url(0))).await;
    drop(wallet.settle(vec![wallet.sign(&cent()).unwrap()]));
    must_pay(&wallet).await;
    assert_paid(&network, 0, 1);
}

#[tokio::test]
async fn events_have_no_gap_or_repeat_across_a_killed_node_and_dropped_reads() {
    let mut network = Network::running(4, governed);
    let wallet = wallet(&client(&all_urls(&network, 4))).await;
    let follower = client(&all_urls(&network, 4));
    let (mut blocks, mut receipts) = (follower.events(0, None), follower.events(0, Some("empty0")));
    let mut parent = Hash::ZERO;
    for turn in 0..6 {
        // Nothing can have come yet, so this read is dropped half done.
        assert!(receipts.recv().now_or_never().is_none());
        if turn == 3 {
            network.kill((0..4).find(|node| network.url(*node) == follower.url()).unwrap());
        }
        let id = must_pay(&wallet).await;
        let event = receipts.recv().await.unwrap();
        assert_eq!(Vec::from_iter(event.transactions.iter().map(|receipt| receipt.id)), [id]);
        while parent != event.block.hash {
            let block = blocks.try_next().await.unwrap().unwrap().block;
            assert_eq!(std::mem::replace(&mut parent, block.hash), block.parent);
        }
    }
    assert_eq!(follower.events(0, Some("no one")).recv().await.unwrap_err().reason(), Some("not_found"));
}

#[tokio::test]
async fn proofs_and_certificates_are_fetched_and_checked_in_a_spawned_task() {
    let network = Network::running(4, governed);
    let (client, genesis) =
        (client(&all_urls(&network, 4)).with_verification(), network.genesis_hash.parse().unwrap());
    let task = tokio::spawn(async move {
        let payee = client.key_of("empty0").await.unwrap();
        assert_eq!(payee.to_string(), public("empty0"));
        let assets = client.proven_assets().await.unwrap();
        assert!(assets.iter().any(|asset| asset.code == "USD" && asset.decimals == 2));
        let [paid, rival] =
            [1, 2].map(|cents| Draft::transfer(payee, "USD", cents).sign(&genesis, 0, &secret()).unwrap());
        let id = client.deliver(&paid, Wait::Final).await.unwrap().id;
        assert!(client.transaction(&id, Wait::Block).await.unwrap().block.is_some());

        let (proof, _) = client.transaction_proof(&id, Wait::Block).await.unwrap();
        assert!(
            matches!(proof.check(&genesis).unwrap().fact, Fact::Transaction(entry) if entry.transaction.id() == paid.id())
        );
        let (_, proven) = client.account_proof_after("a0", &id).await.unwrap();
        assert!(matches!(proven.fact, Fact::Account(_, Some(account)) if account.next_nonce == 1));
        let certified = client.certificate(&[id]).await.unwrap().check(&genesis, None).unwrap();
        assert_eq!((certified.receipts[0].id, certified.receipts[0].status), (id, FinalStatus::Succeeded));
        assert_eq!(client.prove_outcome(&rival).await.unwrap().status, FinalStatus::NeverRuns);
    });
    task.await.unwrap();
}

#[tokio::test]
async fn a_list_is_read_page_by_page_in_a_spawned_task() {
    let network = Network::running(1, governed);
    let client = client(&network.url(0));
    let task = tokio::spawn(async move {
        let limit = Limit::try_from(Some(10)).unwrap();
        let pages: Vec<_> = client.pages(ListAccounts::new(), limit).try_collect().await.unwrap();
        assert_eq!(Vec::from_iter(pages.iter().map(Vec::len)), [10, 10, 10, 2]);
        assert_eq!(pages.concat(), client.list_all(ListAccounts::new()).await.unwrap());
        assert_eq!(client.query_several(&ListAssets::new()).await.unwrap()[0].items.len(), 2);
    });
    task.await.unwrap();
}

#[tokio::test]
async fn it_pays_over_tls_only_with_the_right_authority_and_token() {
    let mut network = Network::prepare(1, governed);
    write_certificates(&network);
    let (tokens, certificate, key) =
        (write_tokens(&network), network.file("node.pem"), network.file("node.key"));
    let flags = ["--tokens", &tokens, "--tls-cert", path(&certificate), "--tls-key", path(&key)];
    network.spawn(0, network.command(0).args(flags));
    network.wait_until_serving(0);
    let untrusting = client(&network.url(0).replace("http:", "https:"));
    let refused = untrusting.status().await.unwrap_err();
    assert!(
        matches!(&refused, ClientError::Unreachable { cause, .. } if cause.contains("certificate")),
        "{refused}"
    );

    let client = untrusting.with_ca(&std::fs::read_to_string(network.file("ca.pem")).unwrap()).unwrap();
    assert_eq!(client.status().await.unwrap_err().reason(), Some("unauthorized"));
    let reader = wallet(&client.clone().with_token(READ).unwrap()).await;
    assert_eq!(reader.send(&cent()).await.unwrap_err().reason(), Some("forbidden"));
    must_pay(&*wallet(&client.with_token(SUBMIT).unwrap()).await).await;
}

/// A server that answers every request with this head, and then copies `body` until the client hangs up.
fn serve_raw<R: Read + 'static>(head: &'static str, body: fn() -> R) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap().to_string();
    std::thread::spawn(move || -> io::Result<()> {
        loop {
            let (mut stream, _) = listener.accept()?;
            let _ = stream.read(&mut [0; 4_096])?;
            stream.write_all(head.as_bytes())?;
            let _ = io::copy(&mut body(), &mut stream).and_then(|_| io::copy(&mut stream, &mut io::sink()));
        }
    });
    address
}

#[tokio::test]
async fn both_clients_stop_reading_an_answer_that_has_no_end() {
    for (head, limit) in
        [("HTTP/1.1 200 OK\r\n\r\n", 128 << 20), ("HTTP/1.1 400 Bad Request\r\n\r\n", 10 << 20)]
    {
        let url = serve_raw(head, || io::repeat(b' '));
        for error in [Client::new(&url).status().unwrap_err(), client(&url).status().await.unwrap_err()] {
            assert!(error.to_string().ends_with(&format!("larger than {limit} bytes")), "{error}");
        }
    }
}

#[tokio::test]
async fn a_node_that_stalls_within_its_answer_is_left_for_the_next() {
    let network = Network::running(1, governed);
    let stalling = serve_raw("HTTP/1.1 200 OK\r\ncontent-length: 100\r\n\r\n", || &b"{"[..]);
    let client = client(&format!("{stalling},{}", network.url(0)));
    assert_eq!(client.status().await.unwrap().genesis_hash.to_string(), network.genesis_hash);
    assert_eq!(client.url(), network.url(0));
}

#[tokio::test]
async fn the_blocking_client_works_inside_a_runtime() {
    let network = Network::running(1, governed);
    // With two URLs it also asks on threads of its own, and waits for them.
    let client = Client::new(&format!("{0},{0}", network.url(0))).with_timeout(Duration::from_secs(60));
    let receipt = Wallet::open(client.with_verification(), secret()).unwrap().send(&cent()).unwrap();
    assert_eq!(receipt.status, ReceiptStatus::Succeeded);
    assert_paid(&network, 0, 1);
}
