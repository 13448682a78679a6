//! *vote*, *proof* and *pick*.

use std::sync::Arc;

use paxledger_consensus::{Message, Phase, Promise, Promised, Proof, ProofBuilder, Rule};
use paxledger_ledger::{Tip, TransactionStatus};

use crate::*;

#[test]
fn the_first_transfer_after_a_pause_does_not_meet_a_checkpoint() {
    let mut stage = stage(&[]);
    let transfer = stage.chain().transfer(0, 0, 1);
    stage.wait(60 * INTERVAL_MS);
    stage.submit(1, &transfer);
    (0..3).for_each(|_| stage.pass_one_delay(10));
    assert_eq!(stage.standing(1, &transfer), Some(TransactionStatus::Learned));
    assert!(messages_from(&stage, 0, Kind::Prepare).next().is_none());
}

#[test]
fn fast_votes_go_on_while_a_block_is_being_decided() {
    let mut stage = stage(&[]);
    let (before, during) = (stage.chain().transfer(0, 0, 1), stage.chain().transfer(1, 0, 1));
    stage.submit(1, &before);
    stage.deliver(everything);
    stage.wait(INTERVAL_MS);
    stage.deliver(|sent| !sent.is(Kind::Commit));
    stage.submit(2, &during);
    stage.deliver(|sent| !sent.is(Kind::Commit));
    assert_eq!((stage.height(2), stage.standing(2, &during)), (0, Some(TransactionStatus::Pending)));
    stage.deliver(|sent| sent.is(Kind::Commit));
    assert_eq!((stage.height(2), stage.standing(2, &during)), (1, Some(TransactionStatus::Learned)));
}

#[test]
fn a_live_copy_keeps_the_slot_when_a_block_passes_over_another() {
    let (leader, a, b, c) = (0, 1, 2, 3);
    let mut stage = stage(&[]);
    let (behind_a_gap, rival) = (stage.chain().transfer(0, 1, 1), stage.chain().transfer(0, 1, 2));
    stage.submit(a, &behind_a_gap);
    stage.deliver(|sent| sent.is(Kind::Batch));
    stage.submit(b, &behind_a_gap);
    stage.deliver(|sent| sent.is(Kind::Batch) && sent.to == c);
    stage.lose_all();
    stage.wait(INTERVAL_MS);
    stage.deliver(|sent| sent.message().is_some() && !sent.is(Kind::Verify));
    assert_eq!(stage.block(1).unwrap().cut.iter().map(|tip| tip.number).collect::<Vec<_>>(), [0, 1, 0, 0]);

    stage.submit(leader, &rival);
    stage.deliver(|sent| sent.is(Kind::Batch) && sent.to == c);
    let vote = fast_votes_from(&stage, c, Kind::Verify).next().unwrap();
    assert!(vote.positions[b].holds(1, 0), "the live copy is still voted for");
    assert!(
        vote.positions[leader].tip.number == 1 && !vote.positions[leader].holds(1, 0),
        "the rival is refused"
    );
}

fn promise_with(
    stage: &Stage,
    z: usize,
    height: u64,
    claim: Vec<paxledger_consensus::LaneSet>,
    proof: Proof,
) -> Message {
    let promise = Promise { view: 0, height, claim, lock: None, clock_ms: 0, proof: proof.hash() };
    Message::Promise(stage.chain().founder(z).promised(promise, proof))
}

/// Lets the leader hear `false_promise` before the correct ones, and finishes the block without Z.
fn assert_not_counted(stage: &mut Stage, z: usize, false_promise: Message) {
    let (height, refused) = (stage.height(0), stage.count(0, Rule::ClaimNotProven));
    stage.wait(INTERVAL_MS);
    assert!(stage.inject(z, &[0], false_promise));
    stage.deliver(|sent| sent.is_among(&[0, 1, 2]));
    assert_eq!((stage.height(0), stage.count(0, Rule::ClaimNotProven)), (height + 1, refused + 1));
}

#[test]
fn a_claim_on_a_fork_without_positions_or_on_a_dead_one_is_not_counted() {
    let z = 3;
    let mut stage = stage(&[z]);
    let chain = stage.chain();
    let followed = chain.founder(z).batch(Tip::default(), &[chain.transfer(0, 0, 1)]);
    let empty_fork = chain.founder(z).batch(Tip::default(), &[]);
    stage.inject(z, &[0, 1, 2], Message::Batch(followed));
    stage.inject(z, &[0], Message::Batch(empty_fork.clone()));
    stage.deliver(|sent| sent.is_among(&[0, 1, 2]));
    let claim = chain.founder(z).positions(&[&empty_fork]);
    let Message::FastVote(own_vote) = chain.founder(z).vote(Phase::Verify, 1, claim.clone()) else {
        unreachable!()
    };
    let mut proof = ProofBuilder::default();
    proof.add_claim(ALL.into_iter().map(|_| [&own_vote]));
    let false_promise = promise_with(&stage, z, 1, claim, proof.finish());
    assert_not_counted(&mut stage, z, false_promise);

    let on_the_dead_fork = chain.founder(z).batch(empty_fork.tip(), &[]);
    stage.inject(z, &[0], Message::Batch(on_the_dead_fork.clone()));
    stage.submit(0, &chain.transfer(0, 1, 1));
    stage.deliver(|sent| sent.is_among(&[0, 1, 2]));
    let false_promise = promise_with(
        &stage,
        z,
        2,
        chain.founder(z).positions(&[&on_the_dead_fork]),
        chain.founder(z).empty_proof(),
    );
    assert_not_counted(&mut stage, z, false_promise);
}

#[test]
fn a_proof_that_rests_on_a_fork_outlives_a_restart() {
    let (leader, a, b, z) = (0, 1, 2, 3);
    let mut stage = stage(&[z]);
    let chain = stage.chain();
    let shared = chain.founder(z).batch(Tip::default(), &[chain.transfer(0, 0, 1)]);
    let [followed, fork] =
        [1, 2].map(|amount| chain.founder(z).batch(shared.tip(), &[chain.transfer(1, 0, amount)]));
    stage.inject(z, &[leader, a, b], Message::Batch(shared.clone()));
    for message in [
        Message::Batch(followed),
        Message::Batch(fork.clone()),
        chain.founder(z).vote(Phase::Verify, 1, chain.founder(z).positions(&[&fork])),
    ] {
        stage.inject(z, &[a], message);
    }
    stage.deliver(|sent| sent.from == b && sent.to == a);
    stage.lose_all();
    stage.restart(a);
    stage.trim_journal(a);
    stage.restart(a);

    stage.lose_all();
    stage.wait(INTERVAL_MS);
    stage.deliver(|sent| sent.is_among(&[leader, a, b]) && !sent.is(Kind::Verify));
    let promised = last_promise_from(&stage, a).unwrap();
    assert!(
        promised.promise.statement.claim[z].tip == shared.tip()
            && promised.proof.links.contains(fork.header())
    );
    assert_eq!(stage.block(1).unwrap().commuting_count, 1);
}

#[test]
fn a_vote_too_far_out_to_be_proven_is_not_counted() {
    let (leader, a, b, z) = (0, 1, 2, 3);
    let mut stage = stage_with_window(&[z], 4_000);
    let chain = stage.chain();
    let first = chain.founder(z).batch(Tip::default(), &[]);
    let long: Vec<_> =
        std::iter::successors(Some(first.clone()), |last| Some(chain.founder(z).batch(last.tip(), &[])))
            .take(10)
            .collect();
    stage.inject(z, &[leader, b], Message::Batch(first));
    stage.inject(z, &[a], chain.founder(z).vote(Phase::Verify, 1, chain.founder(z).positions(&[&long[9]])));
    stage.inject(z, &[a], Message::Batches(long.into_iter().rev().collect()));
    stage.deliver(|sent| sent.from == b && sent.to == a);
    stage.lose_all();

    // Z falls silent, so no block comes unless A's claim is proven.
    stage.wait(INTERVAL_MS);
    stage.deliver(|sent| sent.is(Kind::Prepare));
    stage.run_until(|sent| sent.is_among(&[leader, a, b]), |stage| stage.height(a) > 0);
    assert_eq!(stage.count(leader, Rule::ClaimNotProven), 0);
}

#[test]
fn nobody_can_spoil_the_proof_of_anothers_promise() {
    let z = 3;
    let mut stage = stage(&[z]);
    stage.submit(1, &stage.chain().transfer(0, 0, 1));
    stage.deliver(everything);
    stage.wait(INTERVAL_MS);
    stage.deliver(|sent| sent.is(Kind::Prepare));
    let genuine = last_promise_from(&stage, 1).unwrap().clone();
    let spoilt = Promised { proof: stage.chain().founder(z).empty_proof(), ..genuine.clone() };
    assert!(!stage.inject(z, &[0], Message::Promise(Arc::new(spoilt))));
    assert!(stage.inject(z, &[0], Message::Promise(Arc::new(genuine))));
}
