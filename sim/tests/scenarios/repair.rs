//! What is sent again, and how often.

use crate::*;

const TICK_MS: u64 = TIMEOUT_MS / 20;

fn sent_to(stage: &Stage, (from, to): (usize, usize), kind: Kind) -> usize {
    stage.history().filter(|sent| (sent.from, sent.to) == (from, to) && sent.is(kind)).count()
}

#[test]
fn a_vote_is_sent_again_only_once_it_is_a_whole_tick_old() {
    let mut stage = stage(&[]);
    for nonce in 0..6 {
        stage.submit(1, &stage.chain().transfer(0, nonce, 1));
        stage.wait(TICK_MS);
    }
    assert_eq!(sent_to(&stage, (1, 2), Kind::Verify), 6);
    (0..3).for_each(|_| stage.wait(TICK_MS));
    assert_eq!(sent_to(&stage, (1, 2), Kind::Verify), 9);
}

#[test]
fn a_promise_is_sent_again_until_the_proposal_has_come() {
    let mut stage = stage(&[]);
    stage.submit(0, &stage.chain().transfer(0, 0, 1));
    run_for(&mut stage, INTERVAL_MS + 4 * TICK_MS, |sent| !sent.is(Kind::Proposal));
    assert!(sent_to(&stage, (1, 0), Kind::Promise) > 2);
    run_for(&mut stage, 2 * TICK_MS, |sent| !sent.is(Kind::BlockVote));
    let before = sent_to(&stage, (1, 0), Kind::Promise);
    run_for(&mut stage, 4 * TICK_MS, |sent| !sent.is(Kind::BlockVote));
    assert_eq!((sent_to(&stage, (1, 0), Kind::Promise), stage.height(1)), (before, 0));
}

#[test]
fn a_large_set_ticks_less_often_and_its_proposals_sit_out_ticks() {
    let (mut stage, no_block_vote) = (stage_of(10, &[], 0), |sent: &Sent| !sent.is(Kind::BlockVote));
    (0..10).for_each(|node| stage.submit(node, &stage.chain().transfer(0, node as u64, 1)));
    stage.run_until(no_block_vote, |stage| sent_to(stage, (0, 1), Kind::Proposal) > 0);
    let counts = |stage: &Stage| [Kind::Status, Kind::Proposal].map(|kind| sent_to(stage, (0, 1), kind));
    let before = counts(&stage);
    (0..12).for_each(|_| stage.wait(TICK_MS));
    let [ticks, proposals] = [0, 1].map(|kind| counts(&stage)[kind] - before[kind]);
    assert!(ticks == 6 && (2..=3).contains(&proposals), "{proposals} in {ticks} ticks");
}
