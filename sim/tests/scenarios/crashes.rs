//! *durable-first*.

use paxledger_consensus::{BatchRequest, Message, Prepare, Rule};
use paxledger_ledger::{LeftOutReason, Tip, TransactionStatus};

use crate::*;

#[test]
fn a_node_does_not_count_its_own_p2b_before_it_is_synced() {
    let (c, a, b, z) = (0, 1, 2, 3);
    let mut stage = stage(&[z]);
    let transfer = stage.chain().transfer(0, 0, 1);
    stage.submit(b, &transfer);
    stage.deliver(|sent| sent.is(Kind::Batch));
    stage.stick_disk(a);
    stage.deliver(|sent| sent.is_among(&[a, b, z]));
    assert_eq!(fast_votes_from(&stage, b, Kind::P2b).chain(fast_votes_from(&stage, z, Kind::P2b)).count(), 6);
    assert_eq!(
        (fast_votes_from(&stage, a, Kind::P2b).count(), stage.standing(a, &transfer)),
        (0, Some(TransactionStatus::Pending))
    );

    stage.restart(a);
    stage.lose_all();
    stage.run_until(
        |sent| sent.is_among(&[c, a, z]) && !sent.is(Kind::Verify),
        |stage| is_stored(stage, &[c, a], &transfer),
    );
}

#[test]
fn a_seal_outlives_a_crash_that_loses_the_block_before_it_from_the_store() {
    let (leader, a) = (0, 1);
    let mut stage = stage(&[]);
    let (first, second) = (stage.chain().transfer(0, 0, 1), stage.chain().transfer(0, 1, 1));
    stage.submit(leader, &first);
    stage.run_until(everything, |stage| is_stored(stage, &ALL, &first));
    stage.submit(leader, &second);
    stage.deliver(|sent| sent.is(Kind::Batch));
    stage.wait(INTERVAL_MS);
    stage.deliver(|sent| sent.is(Kind::Prepare) && sent.to == a);

    stage.restart(a);
    stage.deliver(|sent| sent.is(Kind::Verify) && sent.to == a);
    assert_eq!(stage.height(a), 1);
    assert!(
        fast_votes_from(&stage, a, Kind::P2b)
            .all(|p2b| p2b.height != 2 || !p2b.positions[leader].holds(2, 0))
    );
}

#[test]
fn a_locked_block_on_a_fork_is_decided_after_all_restart_and_its_owner_falls_silent() {
    let (z, correct) = (0, [1, 2, 3]);
    let mut stage = stage(&[z]);
    let chain = stage.chain();
    let on_the_fork = chain.transfer(0, 0, 1);
    stage.inject(
        z,
        &correct,
        Message::Batch(chain.founder(z).postdated().batch(Tip::default(), &[chain.transfer(1, 0, 1)])),
    );
    stage.lose_all();
    stage.submit(z, &on_the_fork);
    stage.deliver(|sent| sent.is(Kind::Batch));
    stage.wait(INTERVAL_MS);
    // Validator 3 never sees the proposal, and validator 1 alone locks.
    stage.deliver(|sent| {
        sent.is_among(&[z, 1, 2])
            && (sent.is(Kind::Prepare) || sent.is(Kind::Promise) || sent.is(Kind::Proposal))
    });
    stage.deliver(|sent| sent.is(Kind::BlockVote) && sent.to == 1);
    assert_eq!(correct.map(|node| stage.count(node, Rule::Lock)), [1, 0, 0]);

    correct.into_iter().for_each(|node| stage.restart(node));
    stage.lose_all();
    stage.run_until(|sent| sent.is_among(&correct), |stage| is_stored(stage, &correct, &on_the_fork));
    assert_eq!((stage.block(1).unwrap().transaction_count, stage.count(1, Rule::PickLockedBlock)), (1, 1));
}

#[test]
fn a_block_that_all_had_locked_when_all_crashed_is_derived_again() {
    let mut stage = stage(&[]);
    let transfer = stage.chain().transfer(0, 0, 1);
    stage.submit(1, &transfer);
    stage.deliver(everything);
    stage.wait(INTERVAL_MS);
    stage.deliver(|sent| !sent.is(Kind::Commit));
    stage.lose_all();
    ALL.into_iter().for_each(|node| stage.restart(node));
    stage.run_until(|sent| sent.is(Kind::Commit), |stage| is_stored(stage, &ALL, &transfer));
    assert_eq!(stage.count(1, Rule::DecideFromRecipe), 1);
}

#[test]
fn a_batch_that_is_not_yet_on_disk_cannot_be_fetched_by_guessing_its_digest() {
    let (a, z) = (1, 3);
    let mut stage = stage(&[z]);
    let transfer = stage.chain().transfer(0, 0, 1);
    let guess = stage.chain().founder(a).batch(Tip::default(), std::slice::from_ref(&transfer)).tip();
    stage.stick_disk(a);
    stage.submit(a, &transfer);
    stage.fetch(z, a, BatchRequest { lane: a as u16, tip: guess, above: 0 });
    assert!(messages_from(&stage, a, Kind::Batches).next().is_none());
}

#[test]
fn a_verdict_on_a_transfer_from_a_batch_that_was_never_followed_outlives_a_restart() {
    let (a, z) = (1, 3);
    let mut stage = stage(&[z]);
    let chain = stage.chain();
    let behind_a_gap = chain.transfer(0, 1, 1);
    stage.inject(z, &[a], Message::Batch(chain.founder(z).postdated().batch(Tip::default(), &[])));
    stage.submit(z, &behind_a_gap);
    stage.run_until(
        |sent| sent.to != a || !(sent.is(Kind::Proposal) || sent.is(Kind::P2b) || sent.is(Kind::Verify)),
        |stage| stage.height(a) == 1,
    );
    assert_eq!(
        (stage.count(a, Rule::CatchUp), stage.standing(a, &behind_a_gap)),
        (1, Some(TransactionStatus::Pending))
    );

    for transfer in [chain.transfer(0, 1, 2), chain.transfer(0, 0, 1)] {
        stage.submit(a, &transfer);
        stage.deliver(|sent| sent.is_among(&[0, a, 2]));
    }
    stage.restart(a);
    assert_eq!(stage.standing(a, &behind_a_gap), Some(TransactionStatus::LeftOut(LeftOutReason::Superseded)));
}

#[test]
fn a_promise_is_the_same_when_it_is_asked_for_again_after_a_restart() {
    let (z, a) = (0, 1);
    let mut stage = stage(&[z]);
    let prepare = Message::Prepare(std::sync::Arc::new((
        stage.chain().founder(z).sign(Prepare { view: 0, height: 1 }),
        None,
    )));
    stage.inject(z, &[a], prepare.clone());
    let first = last_promise_from(&stage, a).unwrap().clone();
    stage.wait(7);
    stage.restart(a);
    stage.inject(z, &[a], prepare);
    stage.wait(TIMEOUT_MS / 20);
    assert!(messages_from(&stage, a, Kind::Promise).count() > 1);
    assert_eq!(last_promise_from(&stage, a), Some(&first));
}
