//! Clocks that are far off.

use std::sync::Arc;

use paxledger_consensus::{BlockVote, LaneSet, Message, Promise, Proof, Proposal, Rule, ViewChange};
use paxledger_crypto::Hash;
use paxledger_ledger::{Action, Quorum, Tip};
use paxledger_sim::START_MS;

use crate::*;

const MINUTE_MS: i64 = 60_000;
const YEAR_MS: i64 = 365 * 24 * 60 * MINUTE_MS;

fn prompt(_: &Sent) -> Option<u64> {
    Some(10)
}

/// How far the last block's time is from the true time, in whole seconds.
fn error_of_block_time(stage: &Stage, node: usize) -> i64 {
    (stage.block(stage.height(node)).unwrap().time_ms as i64 - (START_MS + stage.time_ms()) as i64) / 1_000
}

#[test]
fn two_clocks_that_jump_for_a_moment_lapse_no_hold() {
    for fast in [[0, 1], [1, 2]] {
        let mut stage = stage(&[]);
        let chain = stage.chain();
        let hold = chain.command(
            1,
            0,
            Action::Hold { leg: chain.leg(2, "USD", 9), lapses_at: START_MS + 3_600_000 },
        );
        stage.submit(3, &hold);
        stage.time_until(prompt, |stage| is_stored(stage, &ALL, &hold));
        fast.into_iter().for_each(|node| stage.set_clock(node, YEAR_MS));
        // The leader cannot wait for the second good clock, so its P2A is refused.
        stage.time_until_stored(3, |sent| prompt(sent).filter(|_| sent.from != 3 || !sent.is(Kind::Promise)));
        assert!(stage.count(3, Rule::RefuseTime) > 0 && error_of_block_time(&stage, 3) <= 0);

        fast.into_iter().for_each(|node| stage.set_clock(node, 0));
        stage.time_until_stored(fast[0], prompt);
        stage.time_until_stored(fast[0], prompt);
        assert_eq!(error_of_block_time(&stage, fast[0]), 0);
        assert_eq!(stage.replica(3).unwrap().last().state.records().lapsed_by(u64::MAX).iter().count(), 1);
    }
}

#[test]
fn a_slow_clock_keeps_up_without_fetching_blocks() {
    let mut stage = stage(&[]);
    stage.set_clock(3, -2 * MINUTE_MS);
    for _ in 0..3 {
        assert!(stage.time_until_stored(3, prompt) <= 2 * INTERVAL_MS);
    }
    assert_eq!(
        (stage.count(3, Rule::CatchUp), stage.view(3), error_of_block_time(&stage, 3)),
        (0, Some(0), 0)
    );
}

#[test]
fn block_time_follows_a_slow_clock_only_while_a_quorum_needs_it() {
    let (slow, dead) = (2, 3);
    let mut stage = stage(&[]);
    stage.set_clock(slow, -2 * MINUTE_MS);
    stage.crash(dead);
    assert!(stage.time_until_stored(0, prompt) < 2 * TIMEOUT_MS);
    for _ in 0..20 {
        assert!(stage.time_until_stored(0, prompt) <= 2 * INTERVAL_MS);
    }
    assert_eq!((stage.view(0), error_of_block_time(&stage, 0)), (Some(1), -120));

    stage.start(dead);
    stage.time_until(prompt, |stage| stage.height(dead) == stage.height(0));
    // The others count on it again once it has voted.
    stage.time_until_stored(0, prompt);
    stage.time_until_stored(0, prompt);
    assert_eq!((stage.view(0), error_of_block_time(&stage, 0)), (Some(1), 0));
}

#[test]
fn block_time_recovers_when_a_needed_slow_clock_is_mended() {
    let mut stage = stage(&[]);
    stage.time_until_stored(0, prompt);
    stage.set_clock(2, -YEAR_MS);
    stage.crash(3);
    stage.time_until_stored(0, prompt);
    stage.set_clock(2, 0);
    stage.time_until_stored(0, prompt);
    stage.time_until_stored(0, prompt);
    assert_eq!(error_of_block_time(&stage, 0), 0);
}

#[test]
fn a_clock_that_is_mended_between_its_p1b_and_the_p2a_does_not_hold_itself_back() {
    let mut stage = stage(&[]);
    stage.set_clock(2, -YEAR_MS);
    stage.crash(3);
    let transfer = stage.chain().transfer(1, 0, 1);
    stage.submit(0, &transfer);
    stage.time_until(prompt, |stage| stage.history().any(|sent| sent.from == 2 && sent.is(Kind::Promise)));
    stage.set_clock(2, 0);
    for _ in 0..40 {
        stage.time_until_stored(0, prompt);
    }
    assert_eq!(error_of_block_time(&stage, 0), 0);
}

#[test]
fn a_chain_whose_time_is_ahead_goes_on() {
    let mut stage = stage(&[]);
    ALL.into_iter().for_each(|node| stage.set_clock(node, 5 * MINUTE_MS));
    stage.time_until_stored(0, prompt);
    ALL.into_iter().for_each(|node| stage.set_clock(node, 0));
    assert!(stage.time_until_stored(0, prompt) <= 2 * INTERVAL_MS);
    assert_eq!(stage.block(2).unwrap().time_ms, stage.block(1).unwrap().time_ms + 1);
}

#[test]
fn a_liar_with_an_early_clock_does_not_hold_block_time_back() {
    let z = 0;
    let mut stage = stage(&[z]);
    stage.set_clock(z, -YEAR_MS);
    for _ in 0..3 {
        stage.time_until_stored(1, |sent| Some(if sent.from == 3 { 200 } else { 10 }));
        assert_eq!(error_of_block_time(&stage, 1), 0);
    }
}

#[test]
fn a_fast_clock_refuses_only_what_has_expired() {
    let fast = 1;
    let mut stage = stage(&[]);
    stage.set_clock(fast, YEAR_MS);
    stage.time_until_stored(0, prompt);
    let refusals = stage.count(fast, Rule::RefuseExpired);
    stage.time_until_stored(0, prompt);
    assert_eq!(stage.count(fast, Rule::RefuseExpired), refusals);

    stage.submit(0, &stage.chain().transaction(1, 0, START_MS + stage.time_ms() + 100, &[(2, "USD", 1)]));
    stage.wait(200);
    stage.deliver(|sent| sent.is(Kind::Batch));
    assert_eq!(stage.count(fast, Rule::RefuseExpired), refusals + 1);
}

/// Shows validator 3 a P2A of `view` with these signers' P1Bs, and then the votes of validators 0 and 1.
/// Those two run a release that reports its own clock whatever happens. Returns whether 3 has voted.
fn is_voted_for_among_older_releases(stage: &mut Stage, view: u64, signers: [usize; 3]) -> bool {
    let (slow, pens) = (3, ALL.map(|node| stage.chain().founder(node)));
    let signatures =
        pens[..3].iter().map(|pen| (pen.seat as u16, pen.sign(ViewChange { view }).signature)).collect();
    let changes = Quorum { statement: ViewChange { view }, epoch: pens[0].epoch, signatures };
    assert!(stage.inject(0, &[slow], Message::NewView(Arc::new(changes))));
    let promise = |node: usize| {
        let clock_ms = if node == slow { START_MS - 120_000 } else { START_MS };
        let claim = vec![LaneSet::default(); 4];
        pens[node].sign(Promise { view, height: 1, claim, lock: None, clock_ms, proof: Hash::ZERO })
    };
    let proof = Proof { relied: vec![vec![Vec::new(); 4]; 3], ..Proof::default() };
    let proposal = Proposal {
        view,
        height: 1,
        cut: vec![Tip::default(); 4],
        promises: signers.map(promise).into(),
        proof,
    };
    assert!(stage.inject(0, &[slow], Message::Proposal(Arc::new(pens[view as usize % 4].sign(proposal)))));
    for pen in &pens[..2] {
        let vote = BlockVote { view, height: 1, block: Hash::ZERO, recipe: Hash::ZERO };
        stage.inject(pen.seat, &[slow], Message::BlockVote(Arc::new(pen.sign(vote))));
    }
    stage.count(slow, Rule::Justify) > 0
}

#[test]
fn a_slow_clock_does_not_wait_for_ever_for_a_release_that_never_holds_back() {
    let mut stage = stage(&[0, 1, 2]);
    stage.set_clock(3, -2 * MINUTE_MS);
    let votes = [0, 1, 2].map(|view| is_voted_for_among_older_releases(&mut stage, view, [0, 1, 2]));
    assert_eq!(votes, [false, false, true]);
}

#[test]
fn older_releases_are_found_out_though_no_p2a_shows_two_of_them() {
    let mut stage = stage(&[0, 1, 2]);
    stage.set_clock(3, -2 * MINUTE_MS);
    let votes = [0, 1, 4, 5]
        .map(|view| is_voted_for_among_older_releases(&mut stage, view, [view as usize % 4, 2, 3]));
    assert_eq!(votes, [false, false, false, true]);
}

/// Z is heard from, but casts no classic vote. Its P1Bs are lost, or come before the slow validator's.
#[test]
fn a_slow_clock_and_a_validator_that_never_votes_do_not_hold_up_each_block() {
    for promise_delay in [None, Some(10)] {
        let (slow, z) = (2, 3);
        let mut stage = stage(&[z]);
        stage.set_clock(slow, -2 * MINUTE_MS);
        let link = |sent: &Sent| match sent.from {
            _ if sent.is(Kind::BlockVote) && (sent.from == z || sent.to == z) => None,
            from if from == z && sent.is(Kind::Promise) => promise_delay,
            from if from == slow && sent.is(Kind::Promise) => Some(30),
            _ => Some(10),
        };
        for _ in 0..4 {
            stage.time_until_stored(0, link);
        }
        let view = stage.view(0);
        for _ in 0..10 {
            assert!(stage.time_until_stored(0, link) < TIMEOUT_MS / 2);
        }
        assert_eq!((stage.view(0), error_of_block_time(&stage, 0)), (view, -120));
    }
}
