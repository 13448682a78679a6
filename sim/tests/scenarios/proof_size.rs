//! Faulty voters that inflate the proofs.

use std::sync::Arc;

use paxledger_consensus::limits::{LARGEST_FRAME_BYTES, worst_proposal_bytes};
use paxledger_consensus::{FastVote, Message, Phase, Promise, ProofBuilder, Proposal, Rule};
use paxledger_ledger::encode;

use crate::*;

fn prompt(_: &Sent) -> Option<u64> {
    Some(10)
}

fn last_proposal(stage: &Stage, leader: usize) -> &Proposal {
    let Some(Message::Proposal(proposal)) = messages_from(stage, leader, Kind::Proposal).next() else {
        panic!("it has not proposed")
    };
    &proposal.statement
}

#[test]
fn ten_faulty_voters_of_31_cannot_push_a_p2a_past_the_frame() {
    let (size, correct, padding_bytes) = (31, 21, 1_360);
    assert!(correct * (size - correct) * size * size * padding_bytes > LARGEST_FRAME_BYTES as usize);
    let chain = Chain::new(size, Parameters::default(), Scheme::StandIn);
    let mut stage = Stage::new(chain, &Vec::from_iter(correct..size));
    stage.inflate_proofs(correct, padding_bytes, 20);
    stage.time_until(prompt, |stage| stage.height(0) > 0);

    let bytes = encode(last_proposal(&stage, 0)).len() as u64;
    println!("{bytes} of {} bytes", worst_proposal_bytes(size));
    assert!((32 << 20..worst_proposal_bytes(size)).contains(&bytes), "{bytes} bytes");
    assert_eq!((stage.view(0), stage.block(1).unwrap().commuting_count), (Some(0), 31));
}

#[test]
fn a_proof_needs_one_vote_of_each_correct_voter() {
    let mut stage = stage(&[]);
    for node in ALL {
        stage.submit(node, &stage.chain().transfer(node, 0, 1));
        stage.deliver(everything);
    }
    stage.wait(INTERVAL_MS);
    stage.deliver(everything);
    assert_eq!(last_promise_from(&stage, 1).unwrap().proof.votes.len(), 4);
}

#[test]
fn a_vote_whose_refusals_are_at_the_limit_in_every_lane_counts() {
    let (a, b, z) = (0, 1, 3);
    let mut stage = stage(&[z]);
    let (pen, transfer) = (stage.chain().founder(z), stage.chain().transfer(0, 0, 1));
    stage.submit(a, &transfer);
    stage.deliver(|sent| sent.is_among(&[a, b]));
    let mut positions = fast_votes_from(&stage, a, Kind::Verify).next().unwrap().positions.clone();
    positions.iter_mut().for_each(|lane| (2..60).for_each(|number| lane.except.insert(number, 850)));
    stage.inject(z, &[a], pen.vote(Phase::Verify, 1, positions));
    assert!(fast_votes_from(&stage, a, Kind::P2b).next().unwrap().positions[a].holds(1, 0));
}

/// Validator 6's P1B, as a release without *share* makes it when validator 5 pads its votes.
fn promise_without_shares(stage: &Stage) -> Message {
    let (pen, padder) = (stage.chain().founder(6), stage.chain().founder(5));
    let claim = pen.positions(&[]);
    let padded = |sequence: u64| {
        let mut positions = claim.clone();
        positions.iter_mut().for_each(|lane| lane.except.insert(1, 64_000));
        Arc::new(padder.sign(FastVote { phase: Phase::Verify, height: 1, sequence, positions }))
    };
    let votes: Vec<_> = (0..7).map(padded).collect();
    let mut proof = ProofBuilder::default();
    proof.add_claim(votes.iter().map(|vote| [vote]));
    let proof = proof.finish();
    let clock_ms = paxledger_sim::START_MS;
    Message::Promise(
        pen.promised(Promise { view: 0, height: 1, claim, lock: None, clock_ms, proof: proof.hash() }, proof),
    )
}

/// Returns the signers of the P1Bs in block 1's P2A, when the leader gets the large one and those of `others` together.
fn chosen_from(others: &[usize]) -> Vec<u16> {
    let mut stage = stage_of(7, &[5, 6], 0);
    stage.submit(0, &stage.chain().transfer(0, 0, 1));
    stage.wait(INTERVAL_MS);
    stage.deliver(|sent| !sent.is(Kind::Promise) && others.contains(&sent.to));
    assert!(stage.inject(6, &[0], promise_without_shares(&stage)));
    stage.time_until(
        |sent| {
            prompt(sent).filter(|_| {
                sent.from < 5 && sent.to < 5 && (!sent.is(Kind::Promise) || others.contains(&sent.from))
            })
        },
        |stage| stage.height(0) > 0,
    );
    assert_eq!(stage.count(0, Rule::ClaimNotProven), 0);
    last_proposal(&stage, 0).promises.iter().map(|promise| promise.signer).collect()
}

#[test]
fn a_proof_that_is_past_the_shares_counts_where_the_quorum_needs_it() {
    assert_eq!(chosen_from(&[1, 2, 3]), [0, 1, 2, 3, 6]);
}

#[test]
fn the_leader_takes_the_smallest_quorum() {
    assert_eq!(chosen_from(&[1, 2, 3, 4]), [0, 1, 2, 3, 4]);
}
