//! *universal*: anchors and evidence.

use std::sync::Arc;

use paxledger_consensus::{Phase, Rule, SigningStatus};
use paxledger_ledger::Tip;

use crate::*;

const A: usize = 1;
const Z: usize = 3;

#[test]
fn an_anchor_is_final_in_two_delays() {
    let mut stage = stage(&[]);
    let anchor = stage.chain().anchor(0, 1);
    stage.submit(A, &anchor);
    stage.pass_one_delay(10);
    assert_eq!(stage.standing(A, &anchor), Some(TransactionStatus::Pending));
    stage.pass_one_delay(10);
    assert_eq!(ALL.map(|node| stage.standing(node, &anchor)), [Some(TransactionStatus::Learned); 4]);
}

#[test]
fn anchors_are_final_while_only_f_plus_1_are_up_and_reach_a_block_when_the_others_return() {
    let b = 2;
    let mut stage = stage(&[]);
    [0, 3].into_iter().for_each(|node| stage.crash(node));
    let anchors = [1, 2, 3].map(|document| stage.chain().anchor(0, document));
    for anchor in &anchors {
        stage.submit(A, anchor);
        run_for(&mut stage, TIMEOUT_MS, |_| false);
        assert_eq!(stage.standing(A, anchor), Some(TransactionStatus::Pending), "its own vote is not enough");
        run_for(&mut stage, 3 * TIMEOUT_MS, everything);
        assert_eq!([A, b].map(|node| stage.standing(node, anchor)), [Some(TransactionStatus::Learned); 2]);
    }
    assert_eq!((stage.height(A), stage.count(b, Rule::InheritAfterTimeout)), (0, 3));
    [0, 3].into_iter().for_each(|node| stage.start(node));
    stage.run_until(everything, |stage| anchors.iter().all(|anchor| is_stored(stage, &ALL, anchor)));
}

/// A may fetch, but nothing that it inherits gets out.
fn all_but_a_speak(sent: &Sent) -> bool {
    sent.from != A || sent.message().is_none()
}

/// A learns an anchor on a fork that it alone follows.
fn learn_on_a_doomed_fork(stage: &mut Stage) -> Arc<Transaction> {
    let (anchor, pen) = (stage.chain().anchor(0, 1), stage.chain().founder(Z));
    let fork = pen.batch(Tip::default(), std::slice::from_ref(&anchor));
    stage.inject(Z, &[A], Message::Batch(fork.clone()));
    stage.inject(Z, &[A], pen.vote(Phase::Verify, 1, pen.positions(&[&fork])));
    stage.inject(Z, &[0, 2, Z], Message::Batch(pen.batch(Tip::default(), &[])));
    assert_eq!(stage.standing(A, &anchor), Some(TransactionStatus::Learned));
    anchor
}

#[test]
fn an_anchor_on_a_fork_that_dies_outlives_the_crashes_of_its_one_correct_voter() {
    let mut stage = stage(&[Z]);
    let anchor = learn_on_a_doomed_fork(&mut stage);
    stage.run_until(all_but_a_speak, |stage| stage.height(A) == 1);
    assert_eq!((stage.count(A, Rule::InheritFromDeadChain), stage.standing(0, &anchor)), (1, None));
    stage.restart(A);
    stage.trim_journal(A);
    stage.restart(A);
    stage.lose_all();
    assert_eq!(stage.standing(A, &anchor), Some(TransactionStatus::Learned));
    stage.run_until(|sent| sent.from != Z, |stage| is_stored(stage, &[0, A, 2], &anchor));
}

#[test]
fn an_anchor_on_a_fork_that_dies_is_handed_over_by_a_voter_that_has_left_the_set() {
    let mut stage = stage_of(4, &[Z], 1);
    let anchor = learn_on_a_doomed_fork(&mut stage);
    stage.crash(A);
    stage.submit(0, &stage.chain().proposal(0, stage.chain().reseating(&[4], &[A])));
    stage.run_until(everything, |stage| stage.count(4, Rule::JoinTheSet) == 1);
    assert_eq!(stage.standing(0, &anchor), None);
    stage.start(A);
    stage.run_until(everything, |stage| is_stored(stage, &[0, A, 2, 4], &anchor));
    assert!(stage.pen(A).is_none() && messages_from(&stage, A, Kind::Forward).next().is_some());
}

#[test]
fn a_window_of_anchors_forked_at_every_height_is_inherited_once() {
    const IN_A_WINDOW: u64 = 19;
    let mut stage = stage_with_window(&[Z], 4_000);
    let chain = stage.chain();
    let anchors_at = |height: u64| -> Vec<_> {
        (0..IN_A_WINDOW).map(|place| chain.anchor(0, height * IN_A_WINDOW + place)).collect()
    };
    let fork = |stage: &mut Stage| {
        let height = stage.height(A);
        let (pen, cut) = (stage.pen(Z).unwrap(), stage.block(height).unwrap().cut[Z]);

        stage.inject(Z, &[A], Message::Batch(pen.postdated().batch(cut, &anchors_at(height))));
        stage.inject(Z, &[0, 2, Z], Message::Batch(pen.batch(cut, &[])));
    };
    for height in 1..=8 {
        fork(&mut stage);

        stage.run_until(all_but_a_speak, |stage| ALL.iter().all(|node| stage.height(*node) == height));
        assert_eq!(stage.replica(A).unwrap().tracked() as u64, IN_A_WINDOW);
    }
    stage.run_until(everything, |stage| anchors_at(0).iter().all(|anchor| is_stored(stage, &ALL, anchor)));
    assert_eq!(stage.replica(A).unwrap().tracked(), 0);
    fork(&mut stage);
    assert_eq!(stage.replica(A).unwrap().tracked() as u64, IN_A_WINDOW, "the lane is followed again");
}

fn offenders(stage: &Stage, node: usize) -> Vec<usize> {
    let (chain, records) = (stage.chain(), stage.replica(node).unwrap().last().state.records());
    let node_of = |key| (0..chain.size).find(|node| chain.member(*node).key == key).unwrap();
    records.offences().map(|listed| node_of(listed.record.accused)).collect()
}

#[test]
fn evidence_that_all_have_found_goes_on_the_chain_once() {
    let mut stage = stage(&[Z]);
    let chain = stage.chain();
    for height in 0..2 {
        let (pen, cut) = (stage.pen(Z).unwrap(), stage.block(height).unwrap().cut[Z]);
        for node in [0, A, 2] {
            // Each sees another pair, and has forgotten by then whom it has accused.
            stage.restart(node);
            for amount in [1, 2 + node as u128] {
                stage.inject(
                    Z,
                    &[node],
                    Message::Batch(pen.batch(cut, &[chain.transfer(0, height, amount)])),
                );
            }
            assert_eq!(stage.count(node, Rule::Accuse), height + 1);
        }
        stage.run_until(everything, |stage| ALL.iter().all(|node| stage.height(*node) == height + 1));
        assert_eq!(offenders(&stage, A), [Z]);
    }
    run_for(&mut stage, 3 * TIMEOUT_MS, everything);
    assert_eq!([1, 2].map(|height| stage.block(height).unwrap().transaction_count), [2, 1]);
    assert_eq!((stage.height(A), stage.replica(A).unwrap().tracked()), (2, 0));
}

#[test]
fn a_validator_that_has_rejoined_and_uses_a_batch_number_again_is_not_accused() {
    let mut stage = stage(&[Z]);
    let chain = stage.chain();
    let copy = stage.copy_disk(A);
    stage.submit(A, &chain.transfer(0, 0, 1));
    let forgotten = messages_from(&stage, A, Kind::Batch).next().unwrap().clone();
    stage.lose_all();
    stage.restore_disk(A, copy);
    stage.start(A);
    stage.run_until(everything, |stage| signing_status(stage, A) == SigningStatus::Free);
    let transfer = chain.transfer(1, 0, 1);
    stage.submit(A, &transfer);
    stage.deliver(|sent| sent.is(Kind::Batch));
    assert!(stage.inject(Z, &ALL, forgotten));
    stage.run_until(everything, |stage| is_stored(stage, &ALL, &transfer));
    assert_eq!(stage.block(stage.height(A)).unwrap().cut[A].number, 1);
    assert_eq!((offenders(&stage, 0), ALL.map(|node| stage.count(node, Rule::Accuse))), (vec![], [0; 4]));
}

#[test]
fn a_validator_on_its_way_out_reports_no_anchor_final() {
    let mut stage = stage_of(2, &[], 0);
    stage.submit(0, &stage.chain().proposal(0, stage.chain().reseating(&[], &[A])));
    stage.run_until(everything, |stage| stage.height(A) == 1);
    let anchor = stage.chain().anchor(0, 1);
    stage.submit(A, &anchor);
    run_for(&mut stage, TIMEOUT_MS / 2, |_| false);
    assert_eq!(stage.standing(A, &anchor), Some(TransactionStatus::Pending), "though f is 0");
    stage.run_until(everything, |stage| is_stored(stage, &[0, A], &anchor));
}
