//! The nodes and the accounts, and sending transfers between them.

use std::fs::{self, File};
use std::io::{BufWriter, Write};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use paxledger_crypto::{Hash, PublicKey, SecretKey, Signer};
use paxledger_ledger::{Action, Intent, Leg, TransactionJson};
use rayon::prelude::*;
use serde_json::json;

use crate::harness::{Network, SUBMIT_AND_WAIT, public, secret_key};
use crate::usage::{memory_mb, open_files};

const ASSETS: [&str; 3] = ["USD", "EUR", "GOLD"];
const REQUEST_SIZE: usize = 500;
const CONNECTIONS: usize = 16;
/// Only so many accounts send, since their secret keys are kept in memory. All are paid.
const MAX_SENDERS: usize = 1_000_000;
const PROBE: &str = "probe";
const PROBE_INTERVAL: Duration = Duration::from_millis(20);
/// Only a hang takes this long.
const PATIENCE: Duration = Duration::from_secs(3_600);

pub struct Ledger {
    pub network: Network,
    pub validators: usize,
    /// Known once the nodes have started.
    pub genesis: Hash,
    pub accounts: Vec<PublicKey>,
    senders: Vec<SecretKey>,
    /// How many transfers have been sent, which is the number of the next.
    pub sent: usize,
    probes_sent: u64,
}

/// What a client saw of the first validator beside a load.
#[derive(Default)]
pub struct Watched {
    /// The longest that a single transfer took to become final. No pause in voting was longer by more than
    /// `PROBE_INTERVAL`.
    pub longest_pause: Duration,
    pub most_open_files: usize,
}

/// All that is read of a receipt, so that the client leaves the cores to the nodes.
#[derive(serde::Deserialize)]
struct Receipt<'a> {
    status: &'a str,
}

impl Ledger {
    pub fn new(validators: usize, accounts: usize) -> Self {
        let secret = |number: usize| secret_key(&format!("a{number}"));
        let senders = (0..accounts.min(MAX_SENDERS)).into_par_iter().map(secret).collect();
        let accounts: Vec<_> = (0..accounts).into_par_iter().map(|n| secret(n).public_key()).collect();
        let network = Network::prepare(validators, |genesis| {
            genesis["assets"] = ASSETS.iter().map(|code| json!({ "code": code, "decimals": 2 })).collect();
            genesis["accounts"] = json!([{ "key": public(PROBE), "balances": { "USD": "1000000.00" } }]);
            genesis["observers"] = json!([{ "name": "late", "key": public(&format!("v{validators}")) }]);
        });
        // The accounts are added as text, since millions of them would not fit in memory as JSON values.
        let (path, list) = (network.file("genesis.json"), r#""accounts":["#);
        let text = fs::read_to_string(&path).unwrap();
        let (before, after) = text.split_once(list).unwrap();
        let balances = ASSETS.map(|code| format!(r#""{code}":"1000000.00""#)).join(",");
        let mut file = BufWriter::new(File::create(path).unwrap());
        write!(file, "{before}{list}").unwrap();
        for (number, key) in accounts.iter().enumerate() {
            write!(file, r#"{{"name":"customer-{number:07}","key":"{key}","balances":{{{balances}}}}},"#)
                .unwrap();
        }
        write!(file, "{after}").and_then(|()| file.flush()).unwrap();
        Self { network, validators, genesis: Hash::ZERO, accounts, senders, sent: 0, probes_sent: 0 }
    }

    /// Starts all validators the first time, and after that only the first. Returns once they are ready.
    pub fn start(&mut self) -> Duration {
        let (network, started) = (&mut self.network, Instant::now());
        let nodes = 0..if self.genesis == Hash::ZERO { self.validators } else { 1 };
        nodes.clone().for_each(|node| network.spawn(node, &mut network.command(node)));
        nodes.for_each(|node| _ = time_until(started, network, node, |network| network.is_ready(node)));
        let took = started.elapsed();
        self.genesis = network.status(0)["genesis_hash"].as_str().unwrap().parse().unwrap();
        took
    }

    /// Sends the next transfers, and returns once each has succeeded. With no `rate`, it sends as fast as the nodes
    /// answer.
    pub fn send(&mut self, count: usize, rate: Option<usize>) -> Watched {
        self.send_each(count, rate, Self::transfer)
    }

    /// Like [`Self::send`], with the transfers that `make` gives for their numbers.
    pub fn send_each(
        &mut self,
        count: usize,
        rate: Option<usize>,
        make: fn(&Self, usize) -> TransactionJson,
    ) -> Watched {
        let (next, end, started) = (AtomicUsize::new(self.sent), self.sent + count, Instant::now());
        let client = |connection: usize| {
            let firsts = std::iter::repeat_with(|| next.fetch_add(REQUEST_SIZE, Ordering::Relaxed));
            for first in firsts.take_while(|first| *first < end) {
                let part = first..end.min(first + REQUEST_SIZE);
                let transfers: Vec<_> = part.clone().map(|number| make(self, number)).collect();
                let due = rate.map_or(0.0, |rate| (part.end - self.sent) as f64 / rate as f64);
                std::thread::sleep(Duration::from_secs_f64(due).saturating_sub(started.elapsed()));
                self.submit(connection % self.validators, &transfers);
            }
        };
        let (mut watched, mut probes_sent) = (Watched::default(), self.probes_sent);
        std::thread::scope(|scope| {
            let clients: Vec<_> =
                (0..CONNECTIONS).map(|connection| scope.spawn(move || client(connection))).collect();
            let probe = secret_key(PROBE);
            while !clients.iter().all(|client| client.is_finished()) {
                let transfer = self.signed(&probe, probes_sent, self.accounts[0], "USD");
                let sent_at = Instant::now();
                self.submit(0, &[transfer]);
                watched.longest_pause = watched.longest_pause.max(sent_at.elapsed());
                watched.most_open_files = watched.most_open_files.max(open_files(&self.network, 0));
                probes_sent += 1;
                std::thread::sleep(PROBE_INTERVAL);
            }
        });
        (self.sent, self.probes_sent) = (end, probes_sent);
        watched
    }

    fn submit(&self, node: usize, transfers: &[TransactionJson]) {
        let body = serde_json::to_string(transfers).unwrap();
        let (_, answer) = self.network.post_bytes(node, SUBMIT_AND_WAIT, &body);
        let receipts: Vec<Receipt> = serde_json::from_slice(&answer).unwrap_or_default();
        let succeeded = receipts.iter().filter(|receipt| receipt.status == "succeeded").count();
        assert_eq!(succeeded, transfers.len(), "{:.500}", String::from_utf8_lossy(&answer));
    }

    /// The senders take turns, and each uses the assets in turn.
    pub fn transfer(&self, number: usize) -> TransactionJson {
        let (round, sender) = (number / self.senders.len(), number % self.senders.len());
        let to = self.accounts[(number * 7_919 + 1) % self.accounts.len()];
        self.payment(number, to, ASSETS[(round + sender) % ASSETS.len()])
    }

    /// The sender and the nonce follow from `number`.
    pub fn payment(&self, number: usize, to: PublicKey, asset: &str) -> TransactionJson {
        let count = self.senders.len();
        self.signed(&self.senders[number % count], (number / count) as u64, to, asset)
    }

    fn signed(&self, from: &SecretKey, nonce: u64, to: PublicKey, asset: &str) -> TransactionJson {
        let action = Action::Transfer(vec![Leg { to, asset: asset.into(), amount: 1 }]);
        let intent = Intent { sender: from.public_key(), nonce, expires_at: 0, memo: String::new(), action };
        (&intent.sign(&self.genesis, from).unwrap()).into()
    }

    /// The most that any validator holds.
    pub fn memory_mb(&self, field: &str) -> u64 {
        (0..self.validators).map(|node| memory_mb(&self.network, node, field)).max().unwrap()
    }

    pub fn reset_peaks(&self) {
        for node in 0..self.validators {
            fs::write(format!("/proc/{}/clear_refs", self.network.process(node).id()), "5").unwrap();
        }
    }
}

/// It fails if `node` ends first.
pub fn time_until(
    started: Instant,
    network: &mut Network,
    node: usize,
    holds: impl Fn(&Network) -> bool,
) -> Duration {
    while !holds(network) {
        assert!(started.elapsed() < PATIENCE && !network.has_exited(node));
        std::thread::sleep(Duration::from_millis(10));
    }
    started.elapsed()
}
