//! *bounds*: what one validator or one client can make a node hold.

use paxledger_consensus::{Message, Phase};
use paxledger_crypto::Hash;
use paxledger_ledger::Tip;
use paxledger_replica::limits::{MAX_GAPPED_BYTES, MAX_SENDER_BYTES, TRANSACTION_CHARGE_BYTES};

use crate::*;

#[test]
fn a_node_keeps_one_vote_of_a_validator_whose_votes_never_cover_each_other() {
    let (a, b, z) = (1, 2, 3);
    let mut stage = stage(&[z]);
    let chain = stage.chain();
    let transfers: Vec<_> = (0..40).map(|nonce| chain.transfer(0, nonce, 1)).collect();
    let batch = chain.founder(z).batch(Tip::default(), &transfers);
    stage.inject(z, &[0, a, b], Message::Batch(batch.clone()));
    stage.deliver(|sent| sent.from == b && sent.to == a);
    for kept in 0..transfers.len() {
        let mut positions = chain.founder(z).positions(&[&batch]);
        (0..transfers.len())
            .filter(|index| *index != kept)
            .for_each(|index| positions[z].except.insert(1, index));
        stage.inject(z, &[a], chain.founder(z).vote(Phase::Verify, 1, positions));
    }
    assert_eq!(stage.footprint(a).unwrap().fast_votes, 3 + 1, "a VERIFY each of A, B and Z, and A's own P2B");
    stage.wait(INTERVAL_MS);
    stage.deliver(|sent| sent.is(Kind::Prepare));
    let promised = last_promise_from(&stage, a).unwrap();
    assert_eq!(promised.proof.votes.len(), 3);
    assert_eq!(
        (0..transfers.len()).filter(|index| promised.promise.statement.claim[z].holds(1, *index)).count(),
        1
    );
}

#[test]
fn forks_that_nobody_names_are_dropped() {
    let (a, z, window) = (1, 3, 16_000);
    let mut stage = stage_with_window(&[z], window);
    for fork in 0..2_000u64 {
        let batch = stage
            .chain()
            .founder(z)
            .batch(Tip { number: 1 + fork % 7, digest: Hash::tagged("fork", &fork) }, &[]);
        stage.inject(z, &[a], Message::Batch(batch));
        assert!(stage.footprint(a).unwrap().largest_held_bytes <= 2 * window);
    }
}

#[test]
fn transfers_behind_gaps_cannot_keep_out_those_that_can_run() {
    let mut stage = Stage::new(
        Chain::new(1, Parameters { lane_window_bytes: 16 << 20, ..Parameters::default() }, Scheme::StandIn),
        &[],
    );
    let chain = stage.chain();
    let large = |sender, nonce| chain.transaction(sender, nonce, 0, &[(sender, "USD", 1); 256]);
    let charge = large(0, 0).size() + TRANSACTION_CHARGE_BYTES;
    let mut admitted = Vec::new();
    for sender in 0..5 {
        let flood: Vec<_> =
            (1..=(MAX_SENDER_BYTES / charge + 10) as u64).map(|nonce| large(sender, nonce)).collect();
        stage.submit_all(0, &flood);
        admitted.push(flood.iter().filter(|transfer| stage.standing(0, transfer).is_some()).count());
    }
    assert_eq!(admitted[0], MAX_SENDER_BYTES.div_ceil(charge));
    assert!(admitted.iter().sum::<usize>() * charge <= MAX_GAPPED_BYTES + MAX_SENDER_BYTES + charge);

    let (fills_a_gap, of_another_sender) = (large(0, 0), [chain.transfer(6, 0, 1), chain.transfer(6, 1, 1)]);
    stage.submit_all(0, &of_another_sender);
    stage.run_until(everything, |stage| is_stored(stage, &[0], &of_another_sender[1]));
    stage.submit(0, &fills_a_gap);
    stage.run_until(everything, |stage| is_stored(stage, &[0], &large(0, admitted[0] as u64)));
}
