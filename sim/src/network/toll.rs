//! Checks what catching up costs the node behind a slow link, once the network has healed.

use std::collections::{BTreeMap, BTreeSet};

use paxledger_consensus::Message;
use paxledger_crypto::Hash;
use paxledger_ledger::{Epoch, Height};

use super::slow_link::{batch_bytes, block_bytes};

/// A second answer is broken off at the next tick, so some steps' bytes may be lost however little is missing.
const STEPS_OF_GRACE: u64 = 10;
/// Up to three timeouts pass before a peer is known to lag.
const TIMEOUTS_TO_SPARE: u64 = 5;

#[derive(Debug, Clone, Default)]
pub struct Toll {
    /// The batches and blocks that correct peers have begun to send in answers.
    missing: BTreeSet<Hash>,
    missing_bytes: u64,
    carried_bytes: u64,
    /// For each peer: a block of its that the node lacks, and since when.
    ahead: BTreeMap<usize, (Epoch, Height, u64)>,
}

impl Toll {
    pub fn note_answer(&mut self, answer: &Message) {
        let parts: Vec<_> = match answer {
            Message::Batches(batches) => {
                batches.iter().map(|batch| (batch.tip().digest, batch_bytes(batch))).collect()
            }
            Message::Blocks(blocks) => {
                blocks.iter().map(|block| (block.certificate.statement.block, block_bytes(block))).collect()
            }
            _ => Vec::new(),
        };
        let new = parts.into_iter().filter(|(digest, _)| self.missing.insert(*digest));
        self.missing_bytes += new.map(|(_, bytes)| bytes).sum::<u64>();
    }

    /// For the bytes of a correct peer's answer.
    pub fn charge(&mut self, bytes: u64, bytes_per_step: u64) {
        self.carried_bytes += bytes;
        assert!(
            2 * self.carried_bytes <= 3 * self.missing_bytes + 2 * STEPS_OF_GRACE * bytes_per_step,
            "catching up has cost {} bytes, where {} were missing",
            self.carried_bytes,
            self.missing_bytes
        );
    }

    /// For a correct peer's message to all, which this node is sent too.
    pub fn check_spared(
        &mut self,
        (peer, epoch, peers_height): (usize, Epoch, Height),
        height: Height,
        message: &Message,
        (now_ms, timeout_ms): (u64, u64),
    ) {
        let ahead = self.ahead.entry(peer).or_insert((epoch, peers_height, now_ms));
        if ahead.0 != epoch || ahead.1 <= height {
            *ahead = (epoch, peers_height, now_ms);
        }
        assert!(
            now_ms <= ahead.2 + TIMEOUTS_TO_SPARE * timeout_ms
                || !matches!(message, Message::Batch(_) | Message::FastVote(_) | Message::Proposal(_)),
            "node {peer} crowds the link of a node that has lacked block {} since {}",
            ahead.1,
            ahead.2
        );
    }
}
