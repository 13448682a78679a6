//! What only a block settles, beside the fast path.

use paxledger_consensus::Rule;
use paxledger_ledger::{Action, Change, Failure, HoldStatus, NewParameters, Outcome};
use paxledger_sim::START_MS;

use crate::*;

#[test]
fn a_freeze_that_was_sent_first_does_not_take_back_a_final_transfer() {
    let (payer, issuer) = (3, 1);
    let mut stage = stage(&[]);
    let chain = stage.chain();
    let freeze = chain.command(issuer, 0, Action::Freeze { account: chain.key(payer), asset: "USD".into() });
    let [before, after] = [0, 1].map(|nonce| chain.transfer(payer, nonce, 1));
    // Lane 1 is the first in block 1's ordered part.
    stage.submit(1, &freeze);
    stage.deliver(everything);
    stage.submit(2, &before);
    stage.deliver(everything);
    assert_eq!(
        [&freeze, &before].map(|sent| stage.standing(2, sent)),
        [Some(TransactionStatus::Pending), Some(TransactionStatus::Learned)]
    );
    stage.run_until(everything, |stage| is_stored(stage, &ALL, &freeze));
    stage.submit(2, &after);
    stage.run_until(everything, |stage| is_stored(stage, &ALL, &after));
    assert_eq!(
        [&before, &after].map(|transfer| stage.standing(0, transfer).unwrap()),
        [
            TransactionStatus::Stored { height: 1, commuting: true, outcome: Outcome::Succeeded },
            TransactionStatus::Stored {
                height: 2,
                commuting: false,
                outcome: Outcome::Failed(Failure::Frozen)
            },
        ]
    );
}

fn assert_a_hold_lapses_on_time(stage: &mut Stage) {
    let (chain, lapse_ms) = (stage.chain(), stage.time_ms() + 5 * TIMEOUT_MS);
    let hold =
        chain.command(0, 0, Action::Hold { leg: chain.leg(1, "USD", 9), lapses_at: START_MS + lapse_ms });
    let status = |stage: &Stage| Some(stage.replica(0)?.last().state.records().hold(&hold.id())?.status);
    stage.submit(1, &hold);
    stage.run_until(everything, |stage| status(stage) == Some(HoldStatus::Open));
    let height = stage.height(0);
    stage.run_until(everything, |stage| status(stage) == Some(HoldStatus::Lapsed));
    assert!((lapse_ms..lapse_ms + TIMEOUT_MS).contains(&stage.time_ms()));
    run_for(stage, 3 * TIMEOUT_MS, everything);
    assert_eq!(stage.height(0), height + 1);
}

#[test]
fn a_hold_lapses_on_an_idle_chain_with_one_block() {
    assert_a_hold_lapses_on_time(&mut stage(&[]));
}

#[test]
fn a_lapse_does_not_wait_out_a_block_interval_that_has_been_shortened() {
    let parameters = Parameters { block_interval_ms: 3_600_000, ..parameters() };
    let mut stage = Stage::new(Chain::new(4, parameters, Scheme::StandIn), &[]);
    let change = NewParameters { block_interval_ms: Some(INTERVAL_MS), ..NewParameters::default() };
    stage.submit(0, &stage.chain().proposal(0, vec![Change::SetParameters(change)]));
    stage.run_until(everything, |stage| stage.height(0) == 3);
    assert_a_hold_lapses_on_time(&mut stage);
}

const HOUR_MS: u64 = 3_600_000;

fn assert_fails_as_lapsed(stage: &mut Stage, transaction: &Transaction) {
    stage.run_until(everything, |stage| is_stored(stage, &ALL, transaction));
    let outcome = Outcome::Failed(Failure::Lapsed);
    assert!(
        matches!(stage.standing(0, transaction), Some(TransactionStatus::Stored { outcome: it, .. }) if it == outcome)
    );
}

#[test]
fn a_hold_that_is_sent_after_its_time_fails_though_the_last_block_is_older() {
    let mut stage = stage(&[]);
    let chain = stage.chain();
    let hold = chain.command(0, 0, Action::Hold { leg: chain.leg(1, "USD", 9), lapses_at: START_MS - 1 });
    stage.submit_all(
        1,
        &[hold.clone(), chain.command(1, 0, Action::Capture { hold: hold.id(), amount: None })],
    );
    stage.deliver(everything);
    assert_fails_as_lapsed(&mut stage, &hold);
}

#[test]
fn a_hold_that_has_lapsed_during_an_outage_cannot_be_captured_after_it() {
    let mut stage = stage(&[]);
    let chain = stage.chain();
    let hold =
        chain.command(0, 0, Action::Hold { leg: chain.leg(1, "USD", 9), lapses_at: START_MS + HOUR_MS });
    stage.submit(1, &hold);
    stage.run_until(everything, |stage| is_stored(stage, &ALL, &hold));
    ALL.into_iter().for_each(|node| stage.crash(node));
    stage.wait(2 * HOUR_MS);
    ALL.into_iter().for_each(|node| stage.start(node));
    let capture = chain.command(1, 0, Action::Capture { hold: hold.id(), amount: None });
    stage.submit(1, &capture);
    stage.deliver(|sent| !sent.is(Kind::Prepare));
    assert!(stage.count(2, Rule::RefuseExpired) > 0);
    assert_fails_as_lapsed(&mut stage, &capture);
}
