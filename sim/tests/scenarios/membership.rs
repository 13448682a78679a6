//! *membership*, and *rejoin* across epochs.

use paxledger_consensus::{LaneSet, Phase, Rule, SigningStatus};
use paxledger_ledger::{Change, Epoch, NewParameters, Tip};

use crate::*;

fn epoch(stage: &Stage, node: usize) -> Epoch {
    stage.replica(node).unwrap().consensus().epoch()
}

fn is_of_epoch(sent: &Sent, epoch: Epoch) -> bool {
    sent.message().and_then(Message::epoch) == Some(epoch)
}

/// The newcomer is needed for every quorum, so the chain would stop if it had to rejoin.
fn grow_from_one_to_three(stage: &mut Stage) {
    let chain = stage.chain();
    for newcomer in [1, 2] {
        let first_height = stage.height(0) + 3;
        stage.submit(0, &chain.proposal(newcomer as u64 - 1, chain.reseating(&[newcomer], &[])));
        stage.run_until(
            |sent| !sent.is(Kind::Inquiry),
            |stage| (0..3).all(|node| stage.height(node) == first_height),
        );
        assert_eq!((epoch(stage, newcomer), stage.count(newcomer, Rule::LostState)), (first_height, 0));
        assert!(
            messages_from(stage, newcomer, Kind::Commit).any(|commit| commit.epoch() == Some(first_height))
        );
    }
    let transfer = chain.transfer(0, 0, 1);
    stage.submit(2, &transfer);
    stage.run_until(everything, |stage| is_stored(stage, &[0, 1, 2], &transfer));
}

#[test]
fn a_newcomer_that_every_quorum_needs_votes_from_its_first_height() {
    let mut stage = stage_of(1, &[], 2);
    stage.run_until(everything, |stage| {
        stage.count(1, Rule::VouchForObserver) + stage.count(2, Rule::VouchForObserver) == 2
    });
    grow_from_one_to_three(&mut stage);
}

#[test]
fn so_does_one_that_nobody_has_vouched_for() {
    let mut stage = stage_of(1, &[], 2);
    for spare in [1, 2] {
        stage.replace_disk(spare, None);
        stage.start(spare);
    }
    let vouched = stage.count(2, Rule::VouchForObserver);
    grow_from_one_to_three(&mut stage);
    assert_eq!(stage.count(2, Rule::VouchForObserver), vouched);
}

#[test]
fn transfers_cross_a_handover_to_a_set_with_none_of_the_first_validators() {
    let new_set = [4, 5, 6, 7];
    let mut stage = stage_of(4, &[], 4);
    let chain = stage.chain();
    let [final_before, left_behind] = [0, 1].map(|sender| chain.transfer(sender, 0, 1));
    stage.submit(0, &chain.proposal(0, chain.reseating(&new_set, &ALL)));
    stage.run_until(everything, |stage| stage.height(1) == 1);
    stage.submit(1, &final_before);
    stage.deliver(everything);
    assert_eq!(stage.standing(1, &final_before), Some(TransactionStatus::Learned));

    // The second is proposed once the old set's last block is settled, so its lane dies with it.
    stage.wait(INTERVAL_MS);
    stage.deliver(|sent| !sent.is(Kind::Commit));
    stage.submit(2, &left_behind);
    stage.run_until(everything, |stage| is_stored(stage, &[2, 4], &left_behind));
    assert_eq!(
        [&final_before, &left_behind].map(|transfer| stored_at(&stage, 4, transfer)),
        [Some(2), Some(3)]
    );

    let afterwards = chain.transfer(2, 0, 1);
    stage.submit(5, &afterwards);
    stage.run_until(|sent| sent.is_among(&new_set), |stage| is_stored(stage, &new_set, &afterwards));
}

#[test]
fn a_vote_from_a_seat_in_the_old_set_counts_for_nothing() {
    let (a, b, z) = (0, 1, 3);
    let mut stage = stage_of(4, &[z], 1);
    let chain = stage.chain();
    stage.submit(a, &chain.proposal(0, chain.reseating(&[4], &[z])));
    stage.run_until(everything, |stage| (0..5).all(|node| stage.height(node) == 3));
    let transfer = chain.transfer(0, 0, 1);
    stage.submit(a, &transfer);
    stage.deliver(|sent| sent.is_among(&[a, b]));
    let positions = fast_votes_from(&stage, a, Kind::Verify).next().unwrap().positions.clone();
    for phase in [Phase::Verify, Phase::P2b] {
        assert!(stage.inject(z, &[a, b], chain.founder(z).vote(phase, 4, positions.clone())));
        stage.deliver(|sent| sent.is_among(&[a, b]));
    }
    assert_eq!(stage.standing(a, &transfer), Some(TransactionStatus::Pending));
    stage.deliver(|sent| sent.is_among(&[a, b, 4]));
    assert_eq!(stage.standing(a, &transfer), Some(TransactionStatus::Learned));
}

/// Epoch 3 has begun and has no block. Validator 1 has voted in it, and nobody has heard that.
fn enter_an_epoch(stage: &mut Stage) {
    let change = NewParameters { block_interval_ms: Some(INTERVAL_MS + 1), ..NewParameters::default() };
    stage.submit(0, &stage.chain().proposal(0, vec![Change::SetParameters(change)]));
    stage.run_until(|sent| !is_of_epoch(sent, 3), |stage| ALL.iter().all(|node| epoch(stage, *node) == 3));
    let vote = fast_votes_from(stage, 1, Kind::Verify).next().unwrap();
    assert!(vote.height == 3 && vote.positions[1] != LaneSet::up_to(Tip::default()));
}

fn assert_sits_out_three_heights(stage: &mut Stage) {
    stage.start(1);
    stage.run_until(
        |sent| !sent.is(Kind::Prepare),
        |stage| matches!(signing_status(stage, 1), SigningStatus::SilentUntil(_) | SigningStatus::Free),
    );
    assert_eq!(signing_status(stage, 1), SigningStatus::SilentUntil(2 + 3));
    stage.run_until(everything, |stage| signing_status(stage, 1) == SigningStatus::Free);
}

#[test]
fn a_validator_that_is_restored_before_its_set_has_a_block_stays_silent() {
    let mut stage = stage(&[]);
    let copy = stage.copy_disk(1);
    enter_an_epoch(&mut stage);
    stage.restore_disk(1, copy);
    assert_sits_out_three_heights(&mut stage);
}

#[test]
fn so_does_a_wiped_one_that_gets_all_of_the_epoch_before_in_one_answer() {
    let mut stage = stage(&[]);
    enter_an_epoch(&mut stage);
    stage.replace_disk(1, None);
    assert_sits_out_three_heights(&mut stage);
}

#[test]
fn a_wiped_founder_that_was_alone_does_not_start_a_second_chain() {
    let mut stage = stage_of(1, &[], 1);
    let chain = stage.chain();
    stage.submit(0, &chain.proposal(0, chain.reseating(&[1], &[0])));
    stage.run_until(everything, |stage| stage.height(1) == 3);
    stage.replace_disk(0, None);
    stage.config(0).expects_peers = true;
    stage.start(0);
    let transfer = chain.transfer(0, 0, 1);
    stage.submit(0, &transfer);
    run_for(&mut stage, 3 * TIMEOUT_MS, |_| false);
    assert_eq!((stage.height(0), signing_status(&stage, 0)), (0, SigningStatus::Asking));
    stage.run_until(everything, |stage| is_stored(stage, &[0, 1], &transfer));
}
