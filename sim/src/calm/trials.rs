//! One kind of fault on an otherwise calm network, with a bound on what it may cost. The rough seeds
//! show only that all settles in the end.

use std::ops::Range;

use paxledger_consensus::limits::{MAX_FORK_LINKS, MAX_VOTER_SHARE_BYTES};
use paxledger_consensus::{Message, Rule, RuleCounts};
use paxledger_ledger::{Parameters, encode};

use super::pool_trials::{
    a_fast_clock_on_an_idle_chain, fillers_that_expire, many_lapses, overdrafts_in_a_loop,
};
use crate::chain::START_MS;
use crate::dice::Dice;
use crate::plan::CLOCK_ERRORS_MS;
use crate::{Chain, Kind, Scheme, Sent, Stage};

const DELAY_MS: u64 = 10;
pub const INTERVAL_MS: u64 = 100;
pub const TIMEOUT_MS: u64 = 1_000;
/// How long one leader that takes half of the timeout or more over each block keeps its seat, at most.
const STALLED_TIMEOUTS: u64 = 12;

/// Runs the trials of one subject, and returns the rules that they reached.
pub fn run(dice: &mut Dice) -> RuleCounts {
    let trials: &[fn(&mut Dice) -> Stage] = match dice.below(5) {
        0 => &[dead_leaders, stalling_leaders],
        1 => &[slow_links, a_lower_tip_named_late, a_lower_tip_under_a_credible_one],
        2 => &[two_fast_clocks, a_needed_fast_clock, a_needed_slow_clock, an_unseen_slow_clock],
        3 => &[inflated_proofs],
        _ => &[fillers_that_expire, a_fast_clock_on_an_idle_chain, many_lapses, overdrafts_in_a_loop],
    };
    let mut rules = RuleCounts::default();
    trials.iter().for_each(|trial| rules.add(&trial(dice).summary().rules));
    rules
}

pub fn stage_of(size: usize, byzantine: &[usize]) -> Stage {
    let parameters =
        Parameters { block_interval_ms: INTERVAL_MS, view_timeout_ms: TIMEOUT_MS, ..Parameters::default() };
    Stage::new(Chain::new(size, parameters, Scheme::StandIn), byzantine)
}

pub fn prompt(_: &Sent) -> Option<u64> {
    Some(DELAY_MS)
}

fn dead_leaders(dice: &mut Dice) -> Stage {
    let (mut stage, dead, payer) = (stage_of(10, &[]), 3, 3 + dice.below(7));
    stage.time_until_stored(payer, prompt);
    (0..dead).for_each(|node| stage.crash(node));
    let took_ms = stage.time_until_stored(payer, prompt);
    assert!(took_ms <= 3 * TIMEOUT_MS / 2, "a block took {took_ms} ms with {dead} leaders dead");
    stage
}

/// The first f leaders seal each height at once, and put off reading the P1Bs, so that their blocks leave nothing out.
fn stalling_leaders(dice: &mut Dice) -> Stage {
    let faults = dice.pick(&[1, 2]);
    let (faulty, payer) = (Vec::from_iter(0..faults), 3 * faults);
    let mut stage = stage_of(3 * faults + 1, &faulty);
    for &node in &faulty {
        stage.config(node).longest_trigger_wait_ms = Some(0);
        stage.restart(node);
    }
    let stall_ms = dice.within(TIMEOUT_MS / 2..=9 * TIMEOUT_MS / 10);
    let link =
        |sent: &Sent| Some(if sent.to < faults && sent.is(Kind::Promise) { stall_ms } else { DELAY_MS });
    let mut slowest_ms = 0;
    while stage.view(payer) < Some(faults as u64) {
        slowest_ms = stage.time_until_final(payer, link).max(slowest_ms);
        let bound_ms = faults as u64 * STALLED_TIMEOUTS * TIMEOUT_MS;
        assert!(stage.time_ms() <= bound_ms, "leaders that stall for {stall_ms} ms are not replaced");
    }
    assert!(slowest_ms >= stall_ms / 2, "the faulty leaders slowed no transfer");
    stage.time_until_stored(payer, link);
    for _ in 0..20 {
        assert!(stage.time_until_final(payer, link) <= 6 * DELAY_MS, "transfers are still slow");
    }
    assert_eq!(stage.view(payer), Some(faults as u64), "a correct leader was replaced");
    stage
}

/// Every block overruns, whoever leads. It takes f+1 leaders to show that.
fn slow_links(dice: &mut Dice) -> Stage {
    let (mut stage, payer) = (stage_of(4, &[]), dice.below(4));
    while stage.time_ms() < 100 * TIMEOUT_MS {
        stage.time_until_final(payer, |_| Some(TIMEOUT_MS / 10));
    }
    assert!(stage.view(payer) <= Some(2), "slow links churn the views");
    stage
}

/// Node 3 lacks all of lane 0. It asks for the tip that `first` name, and before any answer it hears of a lower one
/// from node 1. Returns the numbers in the last request for each tip.
fn hear_of_two_tips(first: &[usize], low: u64, high: u64) -> (Stage, [Option<Range<u64>>; 2]) {
    let mut stage = stage_of(4, &[]);
    for nonce in 0..high {
        stage.submit(0, &stage.chain().transfer(0, nonce, 1));
        stage.deliver(|sent| sent.is(Kind::Batch) && (sent.to == 2 || (sent.to == 1 && nonce < low)));
    }
    for speakers in [first, &[1]] {
        for _ in 0..5 {
            stage.lose_all();
            stage.wait(TIMEOUT_MS / 20);
            stage.deliver(|sent| sent.is(Kind::Status) && sent.to == 3 && speakers.contains(&sent.from));
        }
    }
    let asked = [low, high].map(|number| {
        let requests = stage.history().filter(|sent| sent.from == 3).filter_map(Sent::batch_request);
        requests.rev().find(|request| request.tip.number == number).map(|request| request.above..number)
    });
    (stage, asked)
}

fn a_lower_tip_named_late(dice: &mut Dice) -> Stage {
    let (low, high) = (dice.within(1..=4), dice.within(5..=9));
    let (stage, asked) = hear_of_two_tips(&[0], low, high);
    assert_eq!(asked, [Some(0..low), Some(low..high)], "the requests overlap");
    assert_eq!(stage.count(3, Rule::NarrowFetch), 1, "the first request stays open");
    stage
}

fn a_lower_tip_under_a_credible_one(dice: &mut Dice) -> Stage {
    let (low, high) = (dice.within(1..=4), dice.within(5..=9));
    let (stage, asked) = hear_of_two_tips(&[0, 2], low, high);
    assert_eq!(asked, [None, Some(0..high)], "one peer's word has changed what is fetched");
    stage
}

fn assert_time_is_right(stage: &Stage, node: usize, error_ms: u64) {
    let time_ms = stage.block(stage.height(node)).map_or(0, |block| block.time_ms);
    let expected_ms = START_MS + stage.time_ms() - error_ms;
    assert!(time_ms.abs_diff(expected_ms) < TIMEOUT_MS, "block time is {time_ms}, not {expected_ms}");
}

/// The P1Bs of the wrong clocks reach the leader first.
fn two_fast_clocks(dice: &mut Dice) -> Stage {
    let (mut stage, error_ms) = (stage_of(4, &[]), dice.pick(&CLOCK_ERRORS_MS));
    [dice.below(2), 2].into_iter().for_each(|node| stage.set_clock(node, error_ms));
    stage.time_until_stored(3, |sent| Some(if sent.from == 3 { 3 * DELAY_MS } else { DELAY_MS }));
    assert_time_is_right(&stage, 3, 0);
    assert_eq!(stage.view(3), Some(0), "the leader proposed a time that was refused");
    stage
}

fn a_needed_fast_clock(dice: &mut Dice) -> Stage {
    let mut stage = stage_of(4, &[]);
    stage.crash(3);
    stage.set_clock(dice.below(2), dice.pick(&CLOCK_ERRORS_MS));
    stage.time_until_stored(2, prompt);
    assert_eq!(stage.time_until_final(2, prompt), 3 * DELAY_MS, "one fast clock closed the fast path");
    stage
}

fn a_needed_slow_clock(dice: &mut Dice) -> Stage {
    let (mut stage, error_ms) = (stage_of(4, &[]), dice.within(70_000..=500_000));
    stage.crash(3);
    stage.set_clock(dice.below(3), -(error_ms as i64));
    stage.time_until_stored(2, prompt);
    for _ in 0..3 {
        assert!(stage.time_until_stored(2, prompt) <= 2 * INTERVAL_MS, "one slow clock holds up each block");
    }
    assert_time_is_right(&stage, 2, error_ms);
    stage
}

/// A faulty validator's P1B keeps the slow clock's out of each P2A, and then it does not vote.
fn an_unseen_slow_clock(dice: &mut Dice) -> Stage {
    let (slow, z) = (3, 2);
    let mut stage = stage_of(4, &[z]);
    stage.set_clock(slow, -dice.pick(&CLOCK_ERRORS_MS));
    stage.time_until_stored(0, |sent| {
        // Z's replica would lock on its own vote and two others, and so show that vote after all.
        let is_withheld = (sent.from == z || sent.to == z) && sent.is(Kind::BlockVote);
        let is_late = sent.from == slow && (sent.is(Kind::Promise) || sent.is(Kind::Prepare));
        (!is_withheld && !is_late).then_some(DELAY_MS)
    });
    assert_eq!(
        stage.block(1).map(|block| block.time_ms),
        Some(1),
        "the slow clock had to accept a time far ahead"
    );
    stage
}

fn inflated_proofs(dice: &mut Dice) -> Stage {
    let mut stage = stage_of(7, &[5, 6]);
    stage.inflate_proofs(5, 8 * (900 + dice.below(100)), dice.pick(&[100, 300]));
    stage.time_until(prompt, |stage| stage.height(0) > 0);
    for sent in stage.history() {
        let Some(Message::Promise(promised)) = sent.message() else { continue };
        let padded = promised.proof.votes.iter().filter(|vote| vote.signer == 6);
        let bytes = padded.map(|vote| encode(vote).len() as u64).sum::<u64>();
        assert!(
            (MAX_VOTER_SHARE_BYTES / 2..=MAX_VOTER_SHARE_BYTES).contains(&bytes),
            "a voter has {bytes} bytes of a proof"
        );
        assert!(promised.proof.links.len() as u64 <= MAX_FORK_LINKS, "a proof holds a long fork");
    }
    stage
}
