//! How long queries take on a filled ledger: one at a time over loopback, at random places, as the client sees it.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::REST;
use crate::ledger::Ledger;

const SAMPLES: usize = 1_000;
const PAYMENTS: usize = 200;
const READERS: usize = 16;
/// The busiest account is paid in so many more transfers, for each one of the filling.
const BUSY_SHARE: usize = 20;

/// Adds a twentieth to the ledger, so it comes after the figures for each transfer. `filling` is the number
/// of transfers in the first filling.
pub fn measure(ledger: &mut Ledger, filling: usize) {
    let (filled, received) = (ledger.network.height(0), ledger.sent.div_ceil(BUSY_SHARE));
    ledger.send_each(received, None, |ledger, number| ledger.payment(number, ledger.accounts[0], "USD"));
    std::thread::sleep(REST);
    let (network, accounts) = (&ledger.network, &ledger.accounts);
    let (height, busiest) = (network.height(0), accounts[0]);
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
    let any = |dice: &mut ChaCha8Rng| accounts[dice.random_range(0..accounts.len())];
    let any_height = |dice: &mut ChaCha8Rng| dice.random_range(1..=height);

    println!(
        "queries on {} transactions in {height} blocks; the busiest account has over {received}",
        ledger.sent
    );
    let time = |what: &str, route: &dyn Fn(&mut ChaCha8Rng) -> String| time(ledger, what, route);
    time("a transaction", &|dice| {
        let transfer = ledger.transfer(dice.random_range(0..filling));
        format!("/v1/transactions/{}", transfer.into_transaction(&ledger.genesis).unwrap().id())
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
    for readers in [0, READERS] {
        finality(ledger, readers, &history(busiest, "limit=1000"));
    }
}

/// Single transfers, while `readers` clients ask for `route` without a pause.
fn finality(ledger: &mut Ledger, readers: usize, route: &str) {
    let (network, is_over) = (&ledger.network, AtomicBool::new(false));
    let pay = |number| {
        let (body, started) = (serde_json::to_string(&ledger.transfer(number)).unwrap(), Instant::now());
        (network.post_bytes(0, "/v1/transactions", &body).0, started.elapsed())
    };
    let read = || {
        while !is_over.load(Ordering::Relaxed) {
            assert_eq!(network.get_bytes(0, route).0, 200);
        }
    };
    let mut paid: Vec<_> = std::thread::scope(|scope| {
        (0..readers).for_each(|_| _ = scope.spawn(read));
        let paid = (ledger.sent..).take(PAYMENTS).map(pay).collect();
        is_over.store(true, Ordering::Relaxed);
        paid
    });
    ledger.sent += PAYMENTS;
    assert!(paid.iter().all(|(code, _)| *code == 200));
    paid.sort();
    let [median, high] = [50, 99].map(|percent| paid[PAYMENTS * percent / 100].1);
    println!(
        "  a transfer's finality beside {readers} readers of pages of 1,000: p50 {median:.2?}, p99 {high:.2?}"
    );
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
