//! Locks, and the change of view.

use std::sync::Arc;

use paxledger_consensus::{Message, Prepare, Rule};
use paxledger_ledger::TransactionStatus;

use crate::*;

fn is_about_views(sent: &Sent) -> bool {
    sent.is(Kind::Suspicion) || sent.is(Kind::ViewChange) || sent.is(Kind::NewView)
}

/// Validators 0, 1 and 2 lock block 1 in view 0, and no P2B for it is delivered.
fn lock_a_block(stage: &mut Stage) {
    stage.submit(0, &stage.chain().transfer(0, 0, 1));
    stage.wait(INTERVAL_MS);
    stage.deliver(|sent| sent.is_among(&[0, 1, 2]) && !sent.is(Kind::Commit));
}

#[test]
fn a_node_past_a_height_answers_with_the_certificate_and_never_with_a_promise() {
    let (a, z, c) = (0, 1, 3);
    let mut stage = stage(&[z]);
    lock_a_block(&mut stage);
    stage.deliver(|sent| sent.is(Kind::Commit) && sent.to == a);
    stage.lose_all();
    stage.run_until(is_about_views, |stage| ALL.iter().all(|node| stage.view(*node) == Some(1)));
    assert_eq!(ALL.map(|node| stage.height(node)), [1, 0, 0, 0]);

    let prepare = stage.chain().founder(z).sign(Prepare { view: 1, height: 1 });
    stage.inject(z, &[a, c], Message::Prepare(Arc::new((prepare, None))));
    assert!(last_promise_from(&stage, c).is_some() && last_promise_from(&stage, a).is_none());
    assert_eq!(messages_from(&stage, a, Kind::Certificate).count(), 1);
    stage.run_until(everything, |stage| ALL.iter().all(|node| stage.height(*node) > 0));
}

#[test]
fn a_genuine_lock_cannot_be_given_another_recipe() {
    let (leader, z) = (1, 2);
    let mut stage = stage(&[z]);
    lock_a_block(&mut stage);
    stage.lose_all();
    stage.run_until(|sent| is_about_views(sent) || sent.is(Kind::Prepare), |stage| stage.view(z) == Some(1));
    let genuine = last_promise_from(&stage, z).unwrap().clone();
    let mut promise = genuine.promise.statement;
    promise.lock.as_mut().unwrap().recipe.time_ms += 1;
    assert!(!stage.inject(
        z,
        &[leader],
        Message::Promise(stage.chain().founder(z).promised(promise, genuine.proof))
    ));
}

#[test]
fn a_leader_that_finishes_just_in_time_makes_transfers_slow_but_they_complete() {
    let (z, a) = (0, 1);
    let mut stage = stage(&[z]);
    for height in 1..=3 {
        let prepare = stage.chain().founder(z).sign(Prepare { view: 0, height });
        stage.inject(z, &[1, 2, 3], Message::Prepare(Arc::new((prepare, None))));
        let transfer = stage.chain().transfer(0, height - 1, 1);
        stage.submit(a, &transfer);
        stage.deliver(|sent| !sent.is(Kind::Promise));
        stage.wait(TIMEOUT_MS - 1);
        assert_eq!(stage.standing(a, &transfer), Some(TransactionStatus::Pending));
        stage.deliver(everything);
        assert!(is_stored(&stage, &ALL, &transfer));
    }
    assert_eq!((stage.view(a), stage.count(a, Rule::SuspectAfterSeal)), (Some(0), 0));
}

#[test]
fn one_suspicion_changes_no_view() {
    let z = 3;
    let mut stage = stage(&[z]);
    let suspicion = stage.chain().founder(z).sign(paxledger_consensus::Suspicion { view: 0 });
    stage.inject(z, &[0, 1, 2], Message::Suspicion(Arc::new(suspicion)));
    stage.run_until(everything, |stage| stage.time_ms() > 3 * TIMEOUT_MS);
    assert_eq!(ALL.map(|node| (stage.view(node), stage.height(node))), [(Some(0), 0); 4]);
}
