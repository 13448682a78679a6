//! The Rust client against real nodes.

use std::collections::HashSet;
use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use paxledger_client::api::{ReceiptStatus, Wait};
use paxledger_client::query::{Limit, ListAssets};
use paxledger_client::{Client, ClientError, Draft, Hash, Signer, Wallet, generate_key};

use crate::governed::governed;
use crate::harness::{Network, OPENING_BALANCE, PATIENCE, clock_ms, eventually, public, secret_key};

pub fn all_urls(network: &Network, nodes: usize) -> String {
    (0..nodes).map(|node| network.url(node)).collect::<Vec<_>>().join(",")
}

fn patient(urls: &str) -> Client {
    Client::new(urls).with_timeout(PATIENCE)
}

fn wallet(client: &Client, name: &str) -> Wallet {
    Wallet::open(client.clone(), secret_key(name)).unwrap()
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
    let (mut blocks, mut receipts) = (client.events(0, None), client.events(0, Some("empty0")));
    let following = std::thread::spawn(move || {
        let (mut ids, mut parent) = (HashSet::new(), Hash::ZERO);
        while ids.len() < 200 {
            let event = receipts.next().unwrap().unwrap();
            assert!(event.transactions.iter().all(|receipt| ids.insert(receipt.id)));
            while parent != event.block.hash {
                let block = blocks.next().unwrap().unwrap().block;
                assert_eq!(std::mem::replace(&mut parent, block.hash), block.parent);
            }
        }
    });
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
    eventually("the events have told of every payment", || following.is_finished());
    following.join().unwrap();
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

fn lone_node() -> (Network, Client) {
    let network = Network::running(1, governed);
    let client = patient(&network.url(0));
    (network, client)
}

#[test]
fn a_payment_whose_answer_is_lost_goes_to_the_next_node_and_is_made_once() {
    let network = Network::running(1, governed);
    let lossy = lose_answers(&network.url(0));
    let fails_over = patient(&format!("{lossy},{}", network.url(0)));
    must_pay(&wallet(&fails_over, "a0"), &cent("empty0"));
    assert_eq!((fails_over.url(), network.balance(0, "empty0")), (&*network.url(0), 1));
}

#[test]
fn payments_in_doubt_can_be_delivered_again_and_are_made_once() {
    let (network, client) = lone_node();
    let lossy = lose_answers(&network.url(0));
    let deaf = wallet(&Client::new(&lossy).with_timeout(Duration::from_millis(200)), "a0");
    for _ in 0..2 {
        assert!(matches!(deaf.send(&cent("empty1")), Err(ClientError::InDoubt { .. })));
    }
    let again = client.deliver_all(&deaf.unfinished(), Wait::Block);
    assert!(again.iter().all(|receipt| receipt.as_ref().unwrap().block.is_some()));
    assert_eq!((again.len(), network.balance(0, "empty1")), (2, 2));
}

#[test]
fn a_refusal_after_a_lost_answer_frees_the_nonce_once_it_is_proven() {
    let (network, client) = lone_node();
    let lossy = lose_answers(&network.url(0));
    // The first copy may have got in, so the second node's "expired" counts only with proof, which frees the nonce.
    let doubting = wallet(&patient(&format!("{lossy},{}", network.url(0))), "a1");
    assert_eq!(doubting.send(&cent("empty2").expiring_at(1)).unwrap_err().reason(), Some("expired"));
    must_pay(&doubting, &cent("empty2"));
    assert_eq!(client.account("a1").unwrap().next_nonce, 1);
}

#[test]
fn a_refused_nonce_and_a_dropped_one_do_not_hold_up_a_later_payment() {
    let (network, client) = lone_node();
    let wallet = wallet(&client, "a2");
    let [refused, dropped, behind] = [cent("empty3").expiring_at(1), cent("empty3"), cent("empty3")]
        .map(|draft| wallet.sign(&draft).unwrap());
    drop(dropped);
    let results = wallet.settle(vec![refused, behind]);
    assert_eq!(results[0].as_ref().unwrap_err().reason(), Some("expired"));
    assert_eq!(results[1].as_ref().unwrap().status, ReceiptStatus::Succeeded);
    assert_eq!((network.balance(0, "empty3"), client.account("a2").unwrap().next_nonce), (1, 3));
}

#[test]
fn two_wallets_with_one_key_pay_once_each_and_leave_no_gap() {
    let (network, client) = lone_node();
    let (first, second) = (wallet(&client, "a2"), wallet(&client, "a2"));
    for wallet in [&first, &second, &first, &second] {
        must_pay(wallet, &cent("empty3"));
    }
    assert_eq!((network.balance(0, "empty3"), client.account("a2").unwrap().next_nonce), (4, 4));
}

#[test]
fn a_payment_that_expires_behind_a_gap_is_not_made_and_frees_its_nonce() {
    let (network, client) = lone_node();
    let wallet = wallet(&client, "a3");
    let gap = wallet.sign(&cent("empty4")).unwrap();
    // The node admits it however late it comes, since no block has shown yet that this time is past.
    let expired = wallet.send(&cent("empty5").expiring_at(clock_ms())).unwrap();
    assert_eq!(expired.status, ReceiptStatus::Expired);
    assert!(wallet.settle(vec![gap])[0].is_ok());
    must_pay(&wallet, &cent("empty4"));
    assert_eq!((network.balance(0, "empty4"), network.balance(0, "empty5")), (2, 0));
    assert_eq!(client.account("a3").unwrap().next_nonce, 2);
}

#[test]
fn a_payment_that_a_crashed_program_left_behind_a_gap_is_adopted_and_made() {
    let (network, client) = lone_node();
    let wallet = wallet(&client, "a3");
    let stranded = cent("empty4").sign(&wallet.genesis_hash(), 4, &secret_key("a3")).unwrap();
    assert_eq!(
        wallet.settle(vec![wallet.adopt(stranded)])[0].as_ref().unwrap().status,
        ReceiptStatus::Succeeded
    );
    must_pay(&wallet, &cent("empty4"));
    assert_eq!(network.balance(0, "empty4"), 2);
}

#[test]
fn an_unknown_account_has_no_wallet_and_no_events() {
    let (_network, client) = lone_node();
    let stranger = generate_key().unwrap();
    assert_ne!(stranger.public_key(), generate_key().unwrap().public_key());
    assert_eq!(Wallet::open(client.clone(), stranger).err().unwrap().reason(), Some("not_found"));
    assert_eq!(client.events(0, Some("no one")).next().unwrap().unwrap_err().reason(), Some("not_found"));
}

#[test]
fn pages_go_on_to_the_end_of_a_list() {
    let (_network, client) = lone_node();
    let pages = client.pages(ListAssets::new(), Limit::try_from(Some(1)).unwrap());
    assert_eq!(pages.map(|page| page.unwrap().remove(0).code).collect::<Vec<_>>(), ["GOLD", "USD"]);
}
