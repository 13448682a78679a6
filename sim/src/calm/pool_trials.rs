//! One account or one clock on an otherwise calm network, with a bound on what it may cost the others.

use std::sync::Arc;

use paxledger_consensus::{Now, Rule};
use paxledger_ledger::limits::MAX_LAPSES_PER_BLOCK;
use paxledger_ledger::{Action, LeftOutReason, Parameters, Transaction, TransactionStatus};
use paxledger_replica::{Effect, Replica};

use super::trials::{INTERVAL_MS, TIMEOUT_MS, prompt, stage_of};
use crate::chain::START_MS;
use crate::dice::Dice;
use crate::{Chain, Scheme, Stage};

const HOUR_MS: i64 = 3_600_000;

fn hold(chain: &Chain, sender: usize, nonce: u64, lapses_at: u64) -> Arc<Transaction> {
    chain.command(sender, nonce, Action::Hold { leg: chain.leg(7, "USD", 1), lapses_at })
}

fn has_open_holds(replica: &Replica) -> bool {
    replica.last().state.records().lapsed_by(u64::MAX).is_some()
}

fn pass(stage: &mut Stage, ms: u64) {
    let until_ms = stage.time_ms() + ms;
    stage.time_until(prompt, |stage| stage.time_ms() >= until_ms);
}

fn wait_until_stored(stage: &mut Stage, node: usize, transaction: &Transaction) {
    stage.time_until(prompt, |stage| {
        matches!(stage.standing(node, transaction), Some(TransactionStatus::Stored { .. }))
    });
}

/// An account parks large transfers behind a gap, and keeps filling the gap with one that expires at once.
pub fn fillers_that_expire(dice: &mut Dice) -> Stage {
    let (mut stage, node) = (stage_of(4, &[]), dice.below(4));
    let chain = stage.chain();
    let large = |nonce| chain.transaction(0, nonce, 0, &[(0, "USD", 1); 256]);
    let parked: Vec<_> = (1..=dice.within(40..=60)).map(large).collect();
    stage.submit_all(node, &parked);
    let fill_in_vain = |stage: &mut Stage| {
        let filler = chain.transaction(0, 0, START_MS + stage.time_ms() + 1, &[(1, "USD", 1)]);
        stage.wait(1);
        stage.submit(node, &filler);
        pass(stage, TIMEOUT_MS);
        assert_eq!(stage.standing(node, &filler), Some(TransactionStatus::LeftOut(LeftOutReason::Expired)));
        stage.count(node, Rule::ProposeAgain)
    };
    let after_the_first = fill_in_vain(&mut stage);
    for _ in 0..3 {
        assert_eq!(fill_in_vain(&mut stage), after_the_first, "a backlog is proposed again and again");
    }
    stage.submit(node, &chain.transfer(0, 0, 1));
    wait_until_stored(&mut stage, node, &parked[parked.len() - 1]);
    stage
}

/// Over slow links, one account overdraws at every delay. *rest* leaves most other transfers their three delays.
pub fn overdrafts_in_a_loop(dice: &mut Dice) -> Stage {
    const DELAY_MS: u64 = 50;
    const TRANSFERS: u64 = 60;
    let (mut stage, node) =
        (Stage::new(Chain::new(4, Parameters::default(), Scheme::StandIn), &[]), dice.below(4));
    let (chain, mut sent, mut in_three_delays) = (stage.chain(), Vec::new(), 0);
    for nonce in 0..TRANSFERS + 3 {
        sent.push(chain.transfer(1, nonce, 1));
        stage.submit_all(node, &[chain.transfer(0, nonce, u128::MAX), sent[nonce as usize].clone()]);
        let until_ms = stage.time_ms() + DELAY_MS;
        stage.time_until(|_| Some(DELAY_MS), |stage| stage.time_ms() >= until_ms);
        let due = sent.len().checked_sub(3).and_then(|place| stage.standing(node, &sent[place]));
        in_three_delays += u64::from(due.is_some_and(|status| status != TransactionStatus::Pending));
    }
    assert!(
        3 * in_three_delays > 2 * TRANSFERS,
        "only {in_three_delays} of {TRANSFERS} transfers took three delays"
    );
    stage
}

/// By one node's clock, a hold has lapsed and a waiting transfer has expired.
pub fn a_fast_clock_on_an_idle_chain(dice: &mut Dice) -> Stage {
    let (mut stage, node) = (stage_of(4, &[]), dice.below(4));
    let (chain, due_at) = (stage.chain(), START_MS + 80 * TIMEOUT_MS);
    let placed = hold(&chain, 0, 0, due_at);
    stage.submit_all(node, &[chain.transaction(1, 1, due_at, &[(0, "USD", 1)]), placed.clone()]);
    wait_until_stored(&mut stage, node, &placed);
    pass(&mut stage, TIMEOUT_MS);
    let before = stage.height(node);
    stage.set_clock(node, HOUR_MS);
    pass(&mut stage, 75 * TIMEOUT_MS);
    assert_eq!(stage.height(node), before + 2, "one fast clock made another number of empty blocks");
    assert!(stage.replica(node).is_some_and(has_open_holds), "one fast clock made a hold lapse");
    pass(&mut stage, 7 * TIMEOUT_MS);
    assert!(!stage.replica(node).is_some_and(has_open_holds), "a hold did not lapse in time");
    stage
}

/// More holds lapse at once than a block clears. The reference ledger has no such limit, so this drives a sole
/// validator without the checker.
pub fn many_lapses(dice: &mut Dice) -> Stage {
    let (stage, blocks) = (stage_of(1, &[]), dice.within(2..=3));
    let chain = stage.chain();
    let at = |steady_ms| Now { steady_ms, clock_ms: START_MS + steady_ms };
    let step = |replica: &mut Replica, time_ms| {
        while replica.step(at(time_ms)).iter().any(|effect| matches!(effect, Effect::Write(_))) {
            replica.on_durable(at(time_ms));
        }
    };
    let mut replica = Replica::start(chain.config(0), chain.genesis.clone(), None, Vec::new(), at(0))
        .expect("an empty journal is sound");
    let (due_ms, count) = (10 * TIMEOUT_MS, (blocks - 1) * MAX_LAPSES_PER_BLOCK as u64 + 1);
    let holds = (0..count).map(|n| hold(&chain, n as usize % 7, n / 7, START_MS + due_ms));
    replica.submit(0, &holds.collect::<Vec<_>>());
    (0..=due_ms).step_by(INTERVAL_MS as usize).for_each(|time_ms| step(&mut replica, time_ms));
    let before = replica.last().header.height;
    for block in 1..=blocks {
        assert!(has_open_holds(&replica), "a block cleared more lapses than its limit");
        step(&mut replica, due_ms + block * chain.parameters().min_block_gap_ms);
        assert_eq!(replica.last().header.height, before + block, "lapsed holds wait for a timer");
    }
    assert!(!has_open_holds(&replica), "lapsed holds are left");
    stage
}
