//! A validator's key in a script's or an adversary's hand.

use std::sync::Arc;

use paxledger_consensus::{Batch, FastVote, LaneSet, Message, Phase, Promise, Promised, Proof};
use paxledger_crypto::{Hash, Signer};
use paxledger_ledger::{Epoch, Height, Signed, Snapshot, Statement, Tip, Transaction, Voter};

/// Signs anything from one seat of one validator set.
#[derive(Clone)]
pub struct Pen {
    genesis: Hash,
    key: Arc<dyn Signer>,
    pub epoch: Epoch,
    pub seat: usize,
    /// Of the set.
    pub size: usize,
    /// Of the owner's last block, which its batches name.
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

    /// Its batches name a later height, so a fork of them is no evidence.
    pub fn postdated(&self) -> Self {
        Self { height: self.height + 1, ..self.clone() }
    }

    pub fn sign<T: Statement>(&self, statement: T) -> Signed<T> {
        Signed::new(statement, &self.genesis, self.epoch, self.seat as Voter, &*self.key)
    }

    pub fn batch(&self, parent: Tip, transactions: &[Arc<Transaction>]) -> Arc<Batch> {
        let lane = (self.epoch, self.seat as Voter);
        Arc::new(Batch::sign(lane, (self.height, parent), transactions.to_vec(), &self.genesis, &*self.key))
    }

    pub fn vote(&self, phase: Phase, height: Height, positions: Vec<LaneSet>) -> Message {
        Message::FastVote(Arc::new(self.sign(FastVote { phase, height, sequence: 0, positions })))
    }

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
