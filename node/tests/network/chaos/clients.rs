//! Clients that pay without a pause, and the check that all that they were told holds.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::{Value, json};

use super::{NODES, WIPED};
use crate::harness::{Network, OPENING_BALANCE, Transfer, eventually, printed, transfer};

const CLIENTS: usize = 6;

/// A node's answer to a submission.
struct Acknowledgement {
    node: usize,
    transfer: Transfer,
    receipt: Value,
}

/// Sends each nonce, now and then with a rival, until some node has promised to see it through.
fn client(
    account: usize,
    urls: &[String],
    genesis_hash: &str,
    mut dice: ChaCha8Rng,
    (has_paid, stop): (&AtomicBool, &AtomicBool),
) -> Vec<Acknowledgement> {
    let config = ureq::Agent::config_builder().proxy(None).timeout_global(Some(Duration::from_secs(1)));
    let agent: ureq::Agent = config.build().into();
    let mut acknowledgements = Vec::new();
    let mut nonce = 0;
    while !stop.load(Ordering::Relaxed) {
        let (node, amount) = (
            dice.random_range(0..urls.len()),
            if dice.random_ratio(1, 50) { 100 * OPENING_BALANCE } else { 1 },
        );
        let transfer =
            transfer(&format!("a{account}"), nonce, &format!("a{}", dice.random_range(0..CLIENTS)), amount);
        let route = format!("{}/v1/transactions?timeout_ms={}", urls[node], dice.random_range(0..200));
        match agent
            .post(route)
            .send(transfer.sign(genesis_hash).1.to_string())
            .and_then(|mut answer| answer.body_mut().read_to_vec())
        {
            Ok(body) => {
                let receipt: Value = serde_json::from_slice(&body).unwrap();
                nonce +=
                    u64::from((node != WIPED || receipt["status"] != "pending") && dice.random_ratio(9, 10));
                has_paid.fetch_or(receipt["status"] == "succeeded", Ordering::Relaxed);
                acknowledgements.push(Acknowledgement { node, transfer, receipt });
            }
            Err(_) => std::thread::sleep(Duration::from_millis(10)),
        }
    }
    acknowledgements
}

pub struct Acknowledgements(Vec<Acknowledgement>);

impl Acknowledgements {
    /// Clients pay at four nodes for as long as `disturb` runs.
    pub fn gather(network: &mut Network, seed: u64, disturb: impl FnOnce(&mut Network)) -> Self {
        let mut dice = ChaCha8Rng::seed_from_u64(seed);
        let (urls, genesis_hash, stop) =
            (NODES.map(|node| network.url(node)), network.genesis_hash.clone(), AtomicBool::new(false));
        let has_paid = &AtomicBool::new(false);
        std::thread::scope(|scope| {
            let start = |account| {
                let (dice, urls, genesis_hash, stop) =
                    (ChaCha8Rng::seed_from_u64(dice.random()), &urls, &genesis_hash, &stop);
                scope.spawn(move || client(account, urls, genesis_hash, dice, (has_paid, stop)))
            };
            let clients: Vec<_> = (0..CLIENTS).map(start).collect();
            let disturbed = catch_unwind(AssertUnwindSafe(|| {
                // Or the faults could leave no success to be held to.
                eventually("a payment is acknowledged", || has_paid.load(Ordering::Relaxed));
                disturb(network)
            }));
            stop.store(true, Ordering::Relaxed);
            disturbed.unwrap_or_else(|panic| resume_unwind(panic));
            Self(clients.into_iter().flat_map(|client| client.join().unwrap()).collect())
        })
    }

    /// On every node, which it then stops and verifies. Returns how many there are, and how many blocks.
    /// The `pending` promises of a `wiped` node go with its disk, so they are not held against it.
    pub fn assert_they_hold(&self, network: &mut Network, wiped: Option<usize>) -> (usize, usize) {
        NODES.iter().for_each(|node| eventually("it is ready", || network.is_ready(*node)));
        let binding: Vec<_> = self
            .0
            .iter()
            .filter(|given| Some(given.node) != wiped || given.receipt["status"] != "pending")
            .collect();
        assert!(binding.iter().any(|given| given.receipt["status"] == "succeeded"));
        for Acknowledgement { node, transfer, receipt } in binding.iter().copied() {
            // With no resubmission: the node that answered has seen it through.
            if Some(*node) != wiped {
                let status = &network.receipt(*node, transfer, "block")["status"];
                assert!(status.is_string() && status != "pending", "v{node} lost {receipt}");
            }
        }
        for part in binding.chunks(5_000) {
            let transfers: Vec<_> = part.iter().map(|given| given.transfer.clone()).collect();
            let last = NODES.map(|node| network.submit_all(node, &transfers, "block"));
            assert!(last.iter().all(|receipts| *receipts == last[0]), "the nodes disagree");
            for (Acknowledgement { receipt, .. }, last) in
                part.iter().zip(&last[0]).filter(|(given, _)| given.receipt["status"] != "pending")
            {
                assert!(
                    ["status", "reason", "path"].iter().all(|field| receipt[field] == last[field]),
                    "{receipt} became {last}"
                );
            }
        }
        let blocks = network.assert_same_chain(&NODES).len();
        for node in NODES {
            assert_eq!(
                network.get(node, "/v1/evidence").1["items"],
                json!([]),
                "a correct validator is accused"
            );
            assert!(!network.log(node).contains("invalid message"), "a correct validator is blamed");
            network.stop(node);
            printed(network.verify(node));
        }
        (binding.len(), blocks)
    }
}
