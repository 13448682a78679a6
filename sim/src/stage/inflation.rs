//! Faulty voters that make the proofs of correct acceptors as large as they can.

use std::sync::Arc;

use paxledger_consensus::{Batch, FastVote, LaneSet, Message, Phase};
use paxledger_ledger::Tip;

use super::Stage;
use crate::chain::ACCOUNTS;
use crate::cluster::Packet;

/// No chain is this long, so an exception here takes nothing from a vote.
const JUNK_NUMBER: u64 = 1 << 40;

impl Stage {
    /// Before block 1, puts a batch in every lane, and has the validators from `first_faulty` on send each
    /// correct one a different VERIFY for each lane. Each has `padding_bytes` of junk in every lane, and the
    /// one for the last lane names a fork of `fork_batches`. The faulty validators then stop.
    pub fn inflate_proofs(&mut self, first_faulty: usize, padding_bytes: usize, fork_batches: usize) {
        let chain = self.chain();
        let (size, correct) = (chain.size, Vec::from_iter(0..first_faulty));
        (first_faulty..size).for_each(|node| self.crash(node));
        let mut tips = Vec::new();
        for lane in 0..size {
            let transfer = chain.transfer(lane % ACCOUNTS, (lane / ACCOUNTS) as u64, 1);
            let batch = chain.founder(lane).batch(Tip::default(), std::slice::from_ref(&transfer));
            tips.push(batch.tip());
            if lane < first_faulty {
                self.submit(lane, &transfer);
            } else {
                self.slip(lane, &correct, Message::Batch(batch));
            }
        }
        let (owner, root) = (chain.founder(size - 1), tips[size - 1]);
        self.slip(size - 1, &correct, Message::Batch(owner.batch(root, &[chain.anchor(0, 0)])));
        self.pass_one_delay(1);

        let forker = owner.postdated();
        let fork =
            std::iter::successors(Some(forker.batch(root, &[])), |last| Some(forker.batch(last.tip(), &[])));
        let mut fork: Vec<Arc<Batch>> = fork.take(fork_batches).collect();
        fork.reverse();
        tips[size - 1] = fork.first().map_or(root, |batch| batch.tip());
        self.slip(size - 1, &correct, Message::Batches(fork));
        let mut padded = LaneSet::default();
        padded.except.insert(JUNK_NUMBER, 8 * padding_bytes - 1);
        for voter in first_faulty..size {
            for &acceptor in &correct {
                for lane in (0..size).rev() {
                    let mut positions = vec![padded.clone(); size];
                    positions[lane].tip = tips[lane];
                    let vote =
                        FastVote { phase: Phase::Verify, height: 1, sequence: acceptor as u64, positions };
                    self.slip(
                        voter,
                        &[acceptor],
                        Message::FastVote(Arc::new(chain.founder(voter).sign(vote))),
                    );
                }
            }
        }
    }

    /// Hands over a valid message, and runs no rule yet.
    fn slip(&mut self, from: usize, to: &[usize], message: Message) {
        let message = self.cluster.vet(from, message).expect("the message is valid");
        to.iter().for_each(|node| self.cluster.deliver(from, *node, Packet::Message(message.clone())));
    }
}
