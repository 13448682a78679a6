//! Schedules written out by hand. The simulator's checker watches each, so a test asserts only
//! what it adds to the invariants. Unless it says otherwise there are four validators; Z is Byzantine and the rest are correct.
#![expect(clippy::unwrap_used, reason = "a helper that fails should fail its test")]

mod bounds;
mod claims;
mod crashes;
mod rejoining;
mod views;

use paxledger_consensus::{FastVote, Message, Promised};
use paxledger_ledger::{Parameters, Standing, Transaction};
use paxledger_sim::{Chain, Kind, Scheme, Sent, Stage};

const INTERVAL_MS: u64 = 100;
const TIMEOUT_MS: u64 = 1_000;
const ALL: [usize; 4] = [0, 1, 2, 3];

/// Validator 0 leads view 0.
fn stage(byzantine: &[usize]) -> Stage {
    stage_with_window(byzantine, 1 << 20)
}

fn stage_with_window(byzantine: &[usize], lane_window_bytes: u64) -> Stage {
    let parameters = Parameters {
        block_interval_ms: INTERVAL_MS,
        min_block_gap_ms: 25,
        view_timeout_ms: TIMEOUT_MS,
        lane_window_bytes,
    };
    Stage::new(Chain::new(4, parameters, Scheme::StandIn), byzantine)
}

fn everything(_: &Sent) -> bool {
    true
}

fn is_stored(stage: &Stage, nodes: &[usize], transaction: &Transaction) -> bool {
    nodes.iter().all(|node| matches!(stage.standing(*node, transaction), Some(Standing::Stored { .. })))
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
