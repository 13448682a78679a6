//! Lets a script or the adversary sign any message with a validator's key.

use std::sync::Arc;

use paxledger_consensus::{Batch, FastVote, LaneSet, Message, Phase, Promise, Promised, Proof};
use paxledger_crypto::{Hash, Signer};
use paxledger_ledger::{Epoch, Height, Signed, Snapshot, Statement, Tip, Transaction, Voter};

/// Signs anything as one validator of one set, whether or not the protocol allows it.
#[derive(Clone)]
pub struct Pen {
    genesis: Hash,
    key: Arc<dyn Signer>,
    /// The epoch in which it signs.
    pub epoch: Epoch,
    /// The validator's number in that epoch's set.
    pub seat: usize,
    /// How many validators that set has.
    pub size: usize,
    /// The height that its batches name as their owner's last block.
    pub height: Height,
}

impl Pen {
    /// `None` if the key has no seat in the set that decides the block after `last`.
    pub fn after(last: &Snapshot, key: &Arc<dyn Signer>) -> Option<Self> {
        let set = last.validators();
        Some(Self {
            genesis: last.genesis,
            key: key.clone(),
            epoch: set.epoch,
            seat: set.voter(&key.public_key())?.into(),
            size: set.size(),
            height: last.header.height,
        })
    }

    /// The same pen, but its batches name the next height. A fork made with it is therefore no evidence.
    pub fn postdated(&self) -> Self {
        Self { height: self.height + 1, ..self.clone() }
    }

    /// Signs the statement as it is, with no check.
    pub fn sign<T: Statement>(&self, statement: T) -> Signed<T> {
        Signed::new(statement, &self.genesis, self.epoch, self.seat as Voter, &*self.key)
    }

    /// The batch after `parent` in this validator's lane.
    pub fn batch(&self, parent: Tip, transactions: &[Arc<Transaction>]) -> Arc<Batch> {
        let lane = (self.epoch, self.seat as Voter);
        Arc::new(Batch::sign(lane, (self.height, parent), transactions.to_vec(), &self.genesis, &*self.key))
    }

    /// A fast vote with sequence number 0.
    pub fn vote(&self, phase: Phase, height: Height, positions: Vec<LaneSet>) -> Message {
        Message::FastVote(Arc::new(self.sign(FastVote { phase, height, sequence: 0, positions })))
    }

    /// A signed P1B. It fills in the hash of `proof`, whatever `promise` says.
    pub fn promised(&self, promise: Promise, proof: Proof) -> Arc<Promised> {
        Arc::new(Promised { promise: self.sign(Promise { proof: proof.hash(), ..promise }), proof })
    }

    /// All positions up to each of these batches, and none in the other lanes.
    pub fn positions(&self, batches: &[&Arc<Batch>]) -> Vec<LaneSet> {
        let mut positions = vec![LaneSet::default(); self.size];
        batches.iter().for_each(|batch| positions[batch.lane()].tip = batch.tip());
        positions
    }

    /// The proof of a claim of nothing.
    pub fn empty_proof(&self) -> Proof {
        Proof { relied: vec![vec![Vec::new(); self.size]], ..Proof::default() }
    }
}
