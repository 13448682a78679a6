//! The Rust client against real nodes.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, SystemTime};

use paxledger_client::api::{ReceiptStatus, Wait};
use paxledger_client::query::{Limit, ListAssets};
use paxledger_client::{Client, ClientError, Draft, SecretKey, Signer, Wallet, generate_key};

use crate::governed::governed;
use crate::harness::{Network, OPENING_BALANCE, eventually, key, public};

pub fn all_urls(network: &Network, nodes: usize) -> String {
    (0..nodes).map(|node| network.url(node)).collect::<Vec<_>>().join(",")
}

fn patient(urls: &str) -> Client {
    Client::new(urls).with_timeout(Duration::from_secs(60))
}

fn wallet(client: &Client, name: &str) -> Wallet {
    Wallet::open(client.clone(), SecretKey::from_seed(key(name).as_bytes())).unwrap()
}

fn cent(to: &str) -> Draft {
    Draft::transfer(public(to).parse().unwrap(), "USD", 1)
}

#[track_caller]
fn must_pay(wallet: &Wallet, draft: &Draft) {
    assert_eq!(wallet.send(draft).unwrap().status, ReceiptStatus::Succeeded);
}

#[test]
fn threads_that_share_a_wallet_pay_once_each_while_their_node_is_killed() {
    let mut network = Network::running(4, governed);
    let client = patient(&all_urls(&network, 4));
    let (wallet, paid) = (wallet(&client, "a0"), AtomicUsize::new(0));
    std::thread::scope(|scope| {
        for _ in 0..8 {
            scope.spawn(|| {
                for turn in 0..25 {
                    must_pay(&wallet, &cent("empty0"));
                    paid.fetch_add(1, Ordering::Relaxed);
                    if turn % 10 == 3 {
                        let refused = wallet.send(&cent("empty1").expiring_at(1)).unwrap_err();
                        assert_eq!(refused.reason(), Some("expired"), "{refused}");
                    }
                }
            });
        }
        eventually("some are paid", || paid.load(Ordering::Relaxed) >= 40);
        network.kill((0..4).find(|node| network.url(*node) == client.url()).unwrap());
    });
    let balance = |name| client.account(name).unwrap().balances["USD"].0;
    eventually("all are paid", || balance("empty0") >= 200);
    assert_eq!((balance("empty0"), balance("a0")), (200, OPENING_BALANCE - 200));
    assert_eq!(wallet.unfinished(), []);
}

/// Passes everything on to a node, but hangs up in place of each answer to a submission.
fn lose_answers(node: &str) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let (address, node) = (listener.local_addr().unwrap(), node.trim_start_matches("http://").to_owned());
    let serve = move |mut client: TcpStream| -> std::io::Result<()> {
        let (mut node, mut bytes) = (TcpStream::connect(&node)?, [0; 1 << 16]);
        let (mut from, mut to) = (client.try_clone()?, node.try_clone()?);
        std::thread::spawn(move || std::io::copy(&mut from, &mut to));
        loop {
            let length = node.read(&mut bytes)?;
            if length == 0 || bytes[..length].ends_with(b"}]") {
                return client.shutdown(Shutdown::Both);
            }
            client.write_all(&bytes[..length])?;
        }
    };
    std::thread::spawn(move || {
        for client in listener.incoming().flatten() {
            let serve = serve.clone();
            std::thread::spawn(move || serve(client));
        }
    });
    address.to_string()
}

#[test]
fn lost_answers_refusals_and_other_users_of_the_key_leave_no_gap_and_no_double_payment() {
    let network = Network::running(1, governed);
    let (client, lossy) = (patient(&network.url(0)), lose_answers(&network.url(0)));

    let fails_over = patient(&format!("{lossy},{}", network.url(0)));
    must_pay(&wallet(&fails_over, "a0"), &cent("empty0"));
    assert_eq!((fails_over.url(), network.balance(0, "empty0")), (&*network.url(0), 1));

    let deaf = wallet(&Client::new(&lossy).with_timeout(Duration::from_millis(200)), "a0");
    for _ in 0..2 {
        assert!(matches!(deaf.send(&cent("empty1")), Err(ClientError::InDoubt { .. })));
    }
    let again = client.deliver_all(&deaf.unfinished(), Wait::Block);
    assert!(again.iter().all(|receipt| receipt.as_ref().unwrap().block.is_some()));
    assert_eq!((again.len(), network.balance(0, "empty1")), (2, 2));

    // The first copy may have got in, so the second node's "expired" counts only once the nonce is cancelled.
    let doubting = wallet(&patient(&format!("{lossy},{}", network.url(0))), "a1");
    assert_eq!(doubting.send(&cent("empty2").expiring_at(1)).unwrap_err().reason(), Some("expired"));
    assert_eq!(client.account("a1").unwrap().next_nonce, 1);

    // A refused nonce and a dropped one, with a later transaction behind them.
    let (first, second) = (wallet(&client, "a2"), wallet(&client, "a2"));
    let [refused, dropped, behind] = [cent("empty3").expiring_at(1), cent("empty3"), cent("empty3")]
        .map(|draft| first.sign(&draft).unwrap());
    drop(dropped);
    let results = first.settle(vec![refused, behind]);
    assert_eq!(results[0].as_ref().unwrap_err().reason(), Some("expired"));
    assert_eq!(results[1].as_ref().unwrap().status, ReceiptStatus::Succeeded);
    for wallet in [&second, &first, &second] {
        must_pay(wallet, &cent("empty3"));
    }
    assert_eq!((network.balance(0, "empty3"), client.account("a2").unwrap().next_nonce), (4, 6));

    // One that expires while it waits for a gap, and one that a crashed program has left behind a gap.
    let wallet = wallet(&client, "a3");
    let soon = SystemTime::UNIX_EPOCH.elapsed().unwrap().as_millis() as u64 + 300;
    let (gap, expiring) = (wallet.sign(&cent("empty4")).unwrap(), cent("empty5").expiring_at(soon));
    std::thread::scope(|scope| {
        let sending = scope.spawn(|| wallet.send(&expiring));
        eventually("a block passes its expiry", || {
            must_pay(&first, &cent("a0"));
            sending.is_finished()
        });
    });
    assert!(wallet.settle(vec![gap])[0].is_ok());
    let signer = SecretKey::from_seed(key("a3").as_bytes());
    let stranded = cent("empty4").sign(&wallet.genesis_hash(), 4, &signer).unwrap();
    assert_eq!(
        wallet.settle(vec![wallet.adopt(stranded)])[0].as_ref().unwrap().status,
        ReceiptStatus::Succeeded
    );
    must_pay(&wallet, &cent("empty4"));
    assert_eq!((network.balance(0, "empty4"), network.balance(0, "empty5")), (3, 0));

    let stranger = generate_key().unwrap();
    assert_ne!(stranger.public_key(), generate_key().unwrap().public_key());
    assert_eq!(Wallet::open(client.clone(), stranger).err().unwrap().reason(), Some("not_found"));
    let pages = client.pages(ListAssets::new(), Limit::try_from(Some(1)).unwrap());
    assert_eq!(pages.map(|page| page.unwrap().remove(0).code).collect::<Vec<_>>(), ["GOLD", "USD"]);
}
