//! How long queries take on a filled ledger: one at a time over loopback, at random places, as the client sees it.

use std::time::Instant;

use paxledger_crypto::{Hash, Signer};
use paxledger_ledger::{Action, Intent, Leg, TransactionJson};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::json;

use super::{Ledger, REQUEST_SIZE, REST};

const SAMPLES: usize = 1_000;
/// The busiest account is paid in so many more transfers, for each one of the filling.
const BUSY_SHARE: usize = 20;

/// Adds a twentieth to the ledger, so it comes after the figures for each transfer.
pub fn measure(ledger: &Ledger, transactions: usize) {
    let (network, accounts) = (&ledger.network, &ledger.accounts);
    let genesis: Hash = network.genesis_hash.parse().unwrap();
    let filled = network.status(0)["height"].as_u64().unwrap();
    let received = transactions / BUSY_SHARE;
    pay_the_first_account(ledger, transactions..transactions + received, &genesis);
    std::thread::sleep(REST);
    let (height, busiest) = (network.status(0)["height"].as_u64().unwrap(), accounts[0].public_key());
    let history = |account, query: &str| format!("/v1/accounts/{account}/transactions?{query}");
    let mut cursors = vec![String::new()];
    while let Some(next) =
        network.get(0, &history(busiest, &format!("limit=1000&cursor={}", cursors.last().unwrap()))).1["next"]
            .as_str()
    {
        cursors.push(next.to_owned());
    }
    let time_of =
        |height| network.get(0, &format!("/v1/blocks/{height}")).1["time"].as_str().unwrap().to_owned();
    let times: Vec<_> =
        (filled + 1..=height).step_by((height - filled).div_ceil(200) as usize).map(time_of).collect();
    let any = |dice: &mut ChaCha8Rng| accounts[dice.random_range(0..accounts.len())].public_key();
    let any_height = |dice: &mut ChaCha8Rng| dice.random_range(1..=height);

    println!(
        "queries on {} transactions in {height} blocks; the busiest account has over {received}",
        transactions + received
    );
    let time = |what: &str, route: &dyn Fn(&mut ChaCha8Rng) -> String| time(ledger, what, route);
    time("a transaction", &|dice| {
        let transfer = ledger.transfer(dice.random_range(0..transactions), &genesis);
        format!("/v1/transactions/{}", transfer.into_transaction(&genesis).unwrap().id())
    });
    time("a block", &|dice| format!("/v1/blocks/{}", any_height(dice)));
    time("an account", &|dice| format!("/v1/accounts/{}", any(dice)));
    time("an account as of a height", &|dice| {
        format!("/v1/accounts/{}?height={}", any(dice), any_height(dice))
    });
    time("the busiest account as of a height", &|dice| {
        format!("/v1/accounts/{busiest}?height={}", any_height(dice))
    });
    time("a page of an account's history", &|dice| history(any(dice), ""));
    time("a page of the busiest account's", &|dice| {
        history(busiest, &format!("cursor={}", cursors[dice.random_range(0..cursors.len())]))
    });
    time("the same by asset and time", &|dice| {
        history(busiest, &format!("asset=USD&until={}", times[dice.random_range(0..times.len())]))
    });
    time("a page of a block's transactions", &|dice| format!("/v1/blocks/{}/transactions", any_height(dice)));
    time("a page of all transactions", &|dice| format!("/v1/transactions?cursor={}-50", any_height(dice)));
    time("a page of blocks", &|dice| format!("/v1/blocks?cursor={}", any_height(dice)));
    time("a page of accounts", &|dice| format!("/v1/accounts?cursor={}", any(dice)));
    time("a page of holders", &|dice| format!("/v1/assets/USD/holders?cursor={}", any(dice)));
}

/// The numbers go on from the filling's, and so do the nonces.
fn pay_the_first_account(
    Ledger { network, accounts, .. }: &Ledger,
    numbers: std::ops::Range<usize>,
    genesis: &Hash,
) {
    let transfer = |number: usize| {
        let from = &accounts[number % accounts.len()];
        let action =
            Action::Transfer(vec![Leg { to: accounts[0].public_key(), asset: "USD".into(), amount: 1 }]);
        let nonce = (number / accounts.len()) as u64;
        let intent = Intent { sender: from.public_key(), nonce, expires_at: 0, memo: String::new(), action };
        TransactionJson::from(&intent.sign(genesis, from).unwrap())
    };
    for first in numbers.clone().step_by(REQUEST_SIZE) {
        let transfers: Vec<_> = (first..numbers.end).take(REQUEST_SIZE).map(transfer).collect();
        let (_, receipts) =
            network.post(0, "/v1/transactions?timeout_ms=60000", &json!(transfers).to_string());
        assert!(receipts.as_array().unwrap().iter().all(|receipt| receipt["status"] == "succeeded"));
    }
}

fn time(ledger: &Ledger, what: &str, route: &dyn Fn(&mut ChaCha8Rng) -> String) {
    let (mut dice, mut times, mut bytes) = (ChaCha8Rng::seed_from_u64(0), Vec::new(), 0);
    for _ in 0..SAMPLES {
        let (route, started) = (route(&mut dice), Instant::now());
        let (code, answer) = ledger.network.get_bytes(0, &route);
        times.push(started.elapsed());
        assert_eq!(code, 200, "{route}: {}", String::from_utf8_lossy(&answer));
        bytes += answer.len();
    }
    times.sort();
    println!(
        "  {what}: p50 {:.2?}, p99 {:.2?}, {} bytes",
        times[SAMPLES / 2],
        times[SAMPLES * 99 / 100],
        bytes / SAMPLES
    );
}
