//! Clients against a node that lies, alone in their list or first among sound ones.

mod certificates;
mod freshness;
mod journals;
mod lies;
mod old_nodes;
mod refusals;
pub mod stand_in;

use std::fs;
use std::process::{Command, Output};
use std::time::Duration;

use paxledger_client::api::{Receipt, ReceiptStatus};
use paxledger_client::{AsyncClient, AsyncWallet, Client, ClientError, Draft, SecretKey, Wallet};

use self::lies::{Lie, THIEF, liar};
use crate::governed::governed;
use crate::harness::{
    BINARY, Network, OPENING_BALANCE, assert_fails, eventually, key, public, text, transfer,
};

/// Each of these lets the payment through, and denies it.
const DENIALS: [Lie; 11] = [
    Lie::Says("superseded"),
    Lie::Says("failed"),
    Lie::Says("expired"),
    Lie::Refuses(400, "expired"),
    Lie::Refuses(400, "unknown_sender"),
    Lie::Refuses(400, "nonce_too_far_ahead"),
    Lie::Refuses(400, "bad_signature"),
    Lie::Refuses(403, "forbidden"),
    Lie::Refuses(404, "not_found"),
    Lie::ForgesCertificates,
    Lie::SignsAlone,
];
const OBSTRUCTIONS: [Lie; 9] = [
    Lie::Withholds("superseded"),
    Lie::Withholds("pending"),
    Lie::Says("garbage"),
    Lie::Hangs,
    Lie::Nonce(0),
    Lie::Nonce(5_000),
    Lie::OtherGenesis,
    Lie::OtherKey,
    Lie::OtherDecimals,
];
/// A timeout that only a hang reaches.
const PATIENT_MS: u64 = 60_000;

/// Its words are split at spaces, and its files are in the network's folder.
fn run(network: &Network, urls: &str, words: &str) -> Output {
    let mut command = Command::new(BINARY);
    command.args(words.split(' ')).current_dir(&network.dir).env("PAXLEDGER_URL", urls).output().unwrap()
}

fn secret(name: &str) -> SecretKey {
    SecretKey::from_seed(key(name).as_bytes())
}

fn client(urls: &str, timeout_ms: u64) -> Client {
    Client::new(urls).with_timeout(Duration::from_millis(timeout_ms))
}

fn dollar() -> Draft {
    Draft::transfer(public("empty0").parse().unwrap(), "USD", 100)
}

/// The ways to pay one dollar to `empty0`.
#[derive(Clone, Copy)]
enum Payer {
    Transfer,
    List,
    Wallet,
    AsyncWallet,
}

#[derive(Debug, PartialEq)]
enum Report {
    Paid,
    InDoubt,
    Other(String),
}

impl Report {
    fn of(result: Result<Receipt, ClientError>) -> Self {
        match result {
            Ok(receipt) if receipt.status == ReceiptStatus::Succeeded => Self::Paid,
            Err(ClientError::InDoubt { .. }) => Self::InDoubt,
            other => Self::Other(format!("{other:?}")),
        }
    }
}

impl Payer {
    fn pay(self, network: &Network, urls: &str, account: &str, timeout_ms: u64) -> Report {
        network.key_file(account);
        let words = match self {
            Self::Transfer => "transfer --to empty0 --amount 1 --asset USD".to_owned(),
            Self::List => {
                fs::write(network.file(&format!("{account}.csv")), "to,amount\nempty0,0.25\nempty0,0.75\n")
                    .unwrap();
                format!("pay {account}.csv --asset USD")
            }
            Self::Wallet => {
                let wallet = Wallet::open(client(urls, timeout_ms), secret(account));
                return Report::of(wallet.and_then(|wallet| wallet.send(&dollar())));
            }
            Self::AsyncWallet => {
                let client = AsyncClient::new(urls).with_timeout(Duration::from_millis(timeout_ms));
                let pay = async { AsyncWallet::open(client, secret(account)).await?.send(&dollar()).await };
                let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
                return Report::of(runtime.block_on(pay));
            }
        };
        let output = run(network, urls, &format!("{words} --key {account}.key --timeout-ms {timeout_ms}"));
        match text(&output.stderr) {
            _ if output.status.success() => Report::Paid,
            said if said.contains("in doubt") && !said.contains("not paid") && !said.contains("nothing") => {
                Report::InDoubt
            }
            said => Report::Other(said.to_owned()),
        }
    }
}

/// Each lie meets an account of its own, which has paid `empty1` a cent before. Each must pay one dollar.
fn pay_past(lies: &[Lie], payer: Payer, has_sound_nodes: bool, expected: &Report) {
    let network = Network::running(4, governed);
    let accounts: Vec<_> = (0..lies.len()).map(|number| format!("a{number}")).collect();
    let earlier: Vec<_> = accounts.iter().map(|account| transfer(account, 0, "empty1", 1)).collect();
    (0..4).for_each(|node| drop(network.submit_all(node, &earlier, "block")));
    let (sound, timeout_ms) = match has_sound_nodes {
        true => ((1..4).map(|node| format!(",{}", network.url(node))).collect(), PATIENT_MS),
        false => (String::new(), 500),
    };
    std::thread::scope(|scope| {
        for (lie, account) in lies.iter().zip(&accounts) {
            let (network, urls) = (&network, liar(&network, *lie) + &sound);
            scope.spawn(move || {
                assert_eq!(payer.pay(network, &urls, account, timeout_ms), *expected, "{lie:?}")
            });
        }
    });
    eventually("all have paid", || network.balance(1, "empty0") >= 100 * lies.len() as u128);
    for (lie, account) in lies.iter().zip(&accounts) {
        assert_eq!(network.balance(1, account), OPENING_BALANCE - 101, "{lie:?}");
    }
    assert_eq!(network.balance(1, THIEF), 0);
}

fn pay_past_a_liar_among_sound_nodes(payer: Payer) {
    pay_past(&[&DENIALS[..], &OBSTRUCTIONS].concat(), payer, true, &Report::Paid);
}

#[test]
fn transfer_pays_once_and_says_so_past_a_liar_among_sound_nodes() {
    pay_past_a_liar_among_sound_nodes(Payer::Transfer);
}

#[test]
fn a_list_is_paid_once_and_reported_so_past_a_liar_among_sound_nodes() {
    pay_past_a_liar_among_sound_nodes(Payer::List);
}

#[test]
fn a_wallet_pays_once_and_says_so_past_a_liar_among_sound_nodes() {
    pay_past_a_liar_among_sound_nodes(Payer::Wallet);
}

#[test]
fn an_async_wallet_pays_once_and_says_so_past_a_liar_among_sound_nodes() {
    pay_past_a_liar_among_sound_nodes(Payer::AsyncWallet);
}

#[test]
fn transfer_pays_once_and_is_in_doubt_with_a_liar_alone() {
    pay_past(&DENIALS, Payer::Transfer, false, &Report::InDoubt);
}

#[test]
fn a_list_is_paid_once_and_is_in_doubt_with_a_liar_alone() {
    pay_past(&DENIALS, Payer::List, false, &Report::InDoubt);
}

#[test]
fn a_wallet_pays_once_and_is_in_doubt_with_a_liar_alone() {
    pay_past(&DENIALS, Payer::Wallet, false, &Report::InDoubt);
}

#[test]
fn an_async_wallet_pays_once_and_is_in_doubt_with_a_liar_alone() {
    pay_past(&DENIALS, Payer::AsyncWallet, false, &Report::InDoubt);
}

#[test]
fn a_liar_alone_gets_nothing_signed_for_another_ledger_key_or_amount() {
    let network = Network::running(1, governed);
    network.key_file("a0");
    let words = "transfer --key a0.key --to empty0 --amount 1 --asset USD --nonce 0 --out signed";
    for (lie, cause) in [
        (Lie::OtherGenesis, "is for the ledger"),
        (Lie::OtherKey, "a proof of something else"),
        (Lie::OtherDecimals, "the state in it"),
    ] {
        assert_fails(&run(&network, &liar(&network, lie), words), 1, cause);
        assert!(!network.file("signed").exists());
    }
}

#[test]
fn a_tie_between_two_ledgers_needs_the_genesis_hash() {
    let network = Network::running(1, governed);
    network.key_file("a0");
    let urls = format!("{},{}", liar(&network, Lie::OtherGenesis), network.url(0));
    let words = "transfer --key a0.key --to empty0 --amount 1 --asset USD --timeout-ms 60000";
    assert_fails(&run(&network, &urls, words), 1, "disagree on which ledger");
    assert_fails(&run(&network, &urls, &format!("{words} --genesis-hash {}", network.genesis_hash)), 0, "");
}

#[test]
fn of_two_nodes_neither_can_misstate_the_nonce() {
    let network = Network::running(1, governed);
    network.submit_all(0, &[0, 1, 2].map(|nonce| transfer("a0", nonce, "empty0", 1)), "block");
    for nonce in [0, 5_000] {
        let urls = format!("{},{}", liar(&network, Lie::Nonce(nonce)), network.url(0));
        assert_eq!(Client::new(&urls).next_nonce(&public("a0").parse().unwrap()).unwrap(), 3);
    }
}
