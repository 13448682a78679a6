//! What is sent again and what is fetched, and how often.

use std::collections::BTreeSet;
use std::sync::Arc;

use paxledger_consensus::{Now, Request, Status};
use paxledger_crypto::PublicKey;
use paxledger_ledger::{CertifiedBlock, Tip};
use paxledger_replica::{Effect, JournalRecord, Replica};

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

/// Node 3 has missed a block and knows it. The test plays its host.
struct Behind {
    replica: Replica,
    now: Now,
    block: Arc<CertifiedBlock>,
    batch_fetches: Vec<(PublicKey, Request)>,
    /// Those of blocks, each with the bytes of its answer so far.
    fetches: Vec<(PublicKey, Request, u64)>,
}

impl Behind {
    fn new() -> Self {
        Self::among(4)
    }

    fn among(size: usize) -> Self {
        let (mut stage, others) = (stage_of(size, &[], 0), |sent: &Sent| sent.from != 3 && sent.to != 3);
        stage.submit(0, &stage.chain().transfer(0, 0, 1));
        stage.run_until(others, |stage| stage.height(0) == 1);
        run_for(&mut stage, TIMEOUT_MS / 2, others);
        stage.wait(TIMEOUT_MS);
        stage.deliver(|sent| sent.is(Kind::Status));
        let now = Now { steady_ms: stage.time_ms(), clock_ms: stage.block(1).unwrap().time_ms };
        let block = stage.journal(0).into_iter().find_map(|record| match record {
            JournalRecord::Block(settled) => Some(settled.certified.clone()),
            _ => None,
        });
        let replica = stage.replica(3).unwrap().clone();
        Self { replica, now, block: block.unwrap(), batch_fetches: Vec::new(), fetches: Vec::new() }
    }

    /// In each tick, the answer to the nth fetch grows by `paces[n]` bytes while it is wanted.
    fn run_for(&mut self, timeouts: u64, paces: &[u64]) {
        for _ in 0..timeouts * TIMEOUT_MS / TICK_MS {
            self.now.steady_ms += TICK_MS;
            for ((peer, request, bytes), pace) in self.fetches.iter_mut().zip(paces) {
                if *pace > 0 && self.replica.consensus().awaits_fetch(peer, request) {
                    *bytes += pace;
                    self.replica.on_fetch_progress(peer, request, *bytes, false, self.now);
                }
            }
            for effect in self.replica.step(self.now) {
                match effect {
                    Effect::Fetch(peer, request @ Request::Blocks { .. }) => {
                        self.fetches.push((peer, request, 0))
                    }
                    Effect::Fetch(peer, request) => self.batch_fetches.push((peer, request)),
                    _ => {}
                }
            }
        }
    }

    fn wanted(&self) -> Vec<bool> {
        self.fetches
            .iter()
            .map(|(peer, request, _)| self.replica.consensus().awaits_fetch(peer, request))
            .collect()
    }
}

#[test]
fn a_long_answer_has_the_link_to_itself_but_for_short_trials_of_other_peers() {
    let mut node = Behind::new();
    node.run_for(8, &[10_000; 3]);
    assert_eq!(node.wanted(), [true]);
    node.run_for(12, &[10_000; 3]);
    assert_eq!(node.wanted(), [true, false, false]);
    assert!(node.fetches[1].2 + node.fetches[2].2 < node.fetches[0].2 / 8);
}

#[test]
fn a_peer_that_trickles_is_joined_by_a_faster_one() {
    let mut node = Behind::new();
    node.run_for(12, &[100, 10_000]);
    assert_eq!(node.wanted(), [true, true]);
}

#[test]
fn a_silent_peer_is_given_up_once_another_answers() {
    let mut node = Behind::new();
    node.run_for(1, &[0, 10_000]);
    assert_eq!(node.wanted(), [false, true]);
}

#[test]
fn a_peer_whose_answer_stops_is_joined_by_another() {
    let mut node = Behind::new();
    node.run_for(1, &[10_000]);
    node.run_for(2, &[0, 10_000]);
    assert_eq!(node.wanted(), [true, true]);
}

#[test]
fn a_peer_that_lags_for_a_timeout_is_spared_batches_while_it_says_so() {
    let (mut stage, no_blocks) = (stage(&[]), |sent: &Sent| sent.to != 3 || sent.is(Kind::Status));
    let transfer = stage.chain().transfer(0, 0, 1);
    stage.submit(0, &transfer);
    stage.run_until(no_blocks, |stage| stage.height(0) == 1);
    let batch = messages_from(&stage, 0, Kind::Batch).next().unwrap().clone();
    let spared = |stage: &Stage| stage.replica(0).unwrap().consensus().peers_to_spare(&batch).count();
    run_for(&mut stage, TIMEOUT_MS / 2, no_blocks);
    assert_eq!(spared(&stage), 0);
    run_for(&mut stage, 2 * TIMEOUT_MS, no_blocks);
    assert_eq!(spared(&stage), 1);
    run_for(&mut stage, 3 * TIMEOUT_MS, |sent| sent.is_among(&[0, 1, 2]));
    assert_eq!(spared(&stage), 0);
    run_for(&mut stage, 2 * TIMEOUT_MS, everything);
    assert_eq!((spared(&stage), stage.height(3)), (0, 1));
}

#[test]
fn blocks_that_a_peer_pushes_do_not_break_off_the_answer_of_the_one_that_was_asked() {
    let mut node = Behind::new();
    node.run_for(1, &[10_000]);
    let (asked, blocks) = (node.fetches[0].0, Message::Blocks(vec![node.block.clone()]));
    let pusher = *node.replica.consensus().peer_heights().keys().rfind(|peer| **peer != asked).unwrap();
    node.replica.receive(pusher, blocks.clone(), node.now);
    assert_eq!((node.wanted(), node.replica.last().header.height), (vec![true], 0));
    node.replica.receive(asked, blocks, node.now);
    assert_eq!(node.replica.last().header.height, 1);
}

#[test]
fn another_peer_is_asked_as_soon_as_an_answer_turns_out_invalid() {
    let mut node = Behind::new();
    node.run_for(1, &[10_000]);
    let (peer, request, _) = node.fetches[0];
    node.replica.on_fetch_progress(&peer, &request, 16 << 20, true, node.now);
    node.replica.on_invalid_message(&peer);
    node.run_for(1, &[0, 10_000]);
    assert_eq!(node.wanted(), [false, true]);
}

#[test]
fn an_answer_that_is_too_large_for_batches_is_broken_off() {
    let mut node = Behind::new();
    node.run_for(1, &[]);
    let (peer, request) = node.batch_fetches[0];
    let is_awaited = [1 << 20, 2 << 20].map(|bytes| {
        node.replica.on_fetch_progress(&peer, &request, bytes, false, node.now);
        node.replica.consensus().awaits_fetch(&peer, &request)
    });
    assert_eq!(is_awaited, [true, false]);
}

#[test]
fn a_doubted_peer_is_not_cleared_by_fewer_than_f_rivals() {
    let mut node = Behind::among(7);
    node.run_for(1, &[10_000]);
    let liar = node.fetches[0].0;
    node.replica.on_invalid_message(&liar);
    // The others stay silent, so its turn comes again.
    node.run_for(4, &[]);
    let again = node.fetches.iter().rposition(|(peer, ..)| *peer == liar).unwrap();
    node.fetches = vec![(liar, node.fetches[again].1, 0)];
    node.run_for(6, &[100; 8]);
    assert_eq!(node.wanted(), [true, false, false]);
}

#[test]
fn requests_do_not_overlap_in_a_lane_that_forks() {
    let mut stage = stage_of(7, &[5, 6], 0);
    let (chain, pen) = (stage.chain(), stage.pen(6).unwrap());
    let mut tips = vec![Tip::default()];
    (0..6).for_each(|nonce| tips.push(pen.batch(tips[nonce], &[chain.transfer(0, nonce as u64, 1)]).tip()));
    // With a rival of batch 6 in hand, the numbers of the batches that it holds tell node 1 nothing.
    assert!(stage.inject(6, &[1], Message::Batch(pen.batch(tips[5], &[]))));
    for (advertiser, number) in [(5, 3), (6, 6)] {
        let mut named = vec![Tip::default(); 7];
        named[6] = tips[number];
        let status = Status { epoch: 1, height: 0, view: 0, tips: named };
        assert!(stage.inject(advertiser, &[1], Message::Status(Arc::new(status))));
        (0..4).for_each(|_| stage.wait(TICK_MS));
    }
    let requests = stage.history().filter(|sent| sent.from == 1).filter_map(Sent::batch_request);
    let ranges: BTreeSet<_> = requests.map(|request| (request.above, request.tip.number)).collect();
    assert_eq!(ranges, [(0, 3), (3, 6)].into());
}
