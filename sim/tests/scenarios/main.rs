//! Schedules written out by hand. The simulator's checker watches each, so a test asserts only
//! what it adds to the invariants. Unless it says otherwise there are four validators; Z is Byzantine and the rest are correct.
#![expect(clippy::unwrap_used, reason = "a helper that fails should fail its test")]

mod bounds;
mod claims;
mod clocks;
mod crashes;
mod leaders;
mod membership;
mod ordering;
mod pool;
mod proof_size;
mod rejoining;
mod repair;
mod universals;
mod upgrades;
mod views;

use paxledger_consensus::{FastVote, Message, Promised, SigningStatus};
use paxledger_ledger::{Height, Parameters, Transaction, TransactionStatus};
use paxledger_sim::{Chain, Kind, Scheme, Sent, Stage};

const INTERVAL_MS: u64 = 100;
const TIMEOUT_MS: u64 = 1_000;
const ALL: [usize; 4] = [0, 1, 2, 3];

/// Validator 0 leads view 0.
fn stage(byzantine: &[usize]) -> Stage {
    stage_of(4, byzantine, 0)
}

fn parameters() -> Parameters {
    Parameters {
        block_interval_ms: INTERVAL_MS,
        min_block_gap_ms: 25,
        view_timeout_ms: TIMEOUT_MS,
        lane_window_bytes: 1 << 20,
    }
}

fn stage_of(size: usize, byzantine: &[usize], spares: usize) -> Stage {
    Stage::with_spares(Chain::new(size, parameters(), Scheme::StandIn), byzantine, spares)
}

fn stage_with_window(byzantine: &[usize], lane_window_bytes: u64) -> Stage {
    Stage::new(Chain::new(4, Parameters { lane_window_bytes, ..parameters() }, Scheme::StandIn), byzantine)
}

fn run_for(stage: &mut Stage, ms: u64, wanted: impl Fn(&Sent) -> bool) {
    let until_ms = stage.time_ms() + ms;
    stage.run_until(wanted, |stage| stage.time_ms() >= until_ms);
}

fn signing_status(stage: &Stage, node: usize) -> SigningStatus {
    stage.replica(node).unwrap().consensus().signing_status()
}

fn stored_at(stage: &Stage, node: usize, transaction: &Transaction) -> Option<Height> {
    if let TransactionStatus::Stored { height, .. } = stage.standing(node, transaction)? {
        Some(height)
    } else {
        None
    }
}

fn everything(_: &Sent) -> bool {
    true
}

fn is_stored(stage: &Stage, nodes: &[usize], transaction: &Transaction) -> bool {
    nodes.iter().all(|node| stored_at(stage, *node, transaction).is_some())
}

/// Newest first.
fn messages_from(stage: &Stage, node: usize, kind: Kind) -> impl Iterator<Item = &Message> {
    stage.history().rev().filter(move |sent| sent.from == node && sent.is(kind)).filter_map(Sent::message)
}

fn fast_votes_from(stage: &Stage, node: usize, kind: Kind) -> impl Iterator<Item = &FastVote> {
    messages_from(stage, node, kind).filter_map(|message| match message {
        Message::FastVote(vote) => Some(&vote.statement),
        _ => None,
    })
}

fn last_promise_from(stage: &Stage, node: usize) -> Option<&Promised> {
    messages_from(stage, node, Kind::Promise).find_map(|message| match message {
        Message::Promise(promised) => Some(&**promised),
        _ => None,
    })
}
