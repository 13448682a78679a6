//! The one chain that every node must have.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use paxledger_consensus::Message;
use paxledger_crypto::Hash;
use paxledger_ledger::{
    CertifiedBlock, Commit, Header, Height, Signed, Slot, Snapshot, Standing, Transaction, View, Voter,
};

use super::reference::Reference;
use crate::Chain;

#[derive(Clone)]
pub struct Blocks {
    quorum: usize,
    /// By height, from block 0.
    chain: Vec<(Header, Reference)>,
    decided: BTreeMap<Height, Hash>,
    commits: BTreeMap<(Height, View, Hash), BTreeSet<Voter>>,
    /// The transaction that has taken each slot.
    taken: BTreeMap<Slot, (Hash, Standing)>,
}

impl Blocks {
    pub fn new(chain: &Chain) -> Self {
        // Worked out here, so that the checks do not share a mistake with the code that they check.
        let quorum = chain.size - (chain.size - 1) / 3;
        let chain = vec![(chain.genesis.header.clone(), Reference::new(chain))];
        Self { quorum, chain, decided: BTreeMap::new(), commits: BTreeMap::new(), taken: BTreeMap::new() }
    }

    pub fn quorum(&self) -> usize {
        self.quorum
    }

    pub fn height(&self) -> Height {
        self.chain.len() as u64 - 1
    }

    pub fn header(&self, height: Height) -> Option<&Header> {
        self.chain.get(height as usize).map(|(header, _)| header)
    }

    pub fn last_hash(&self) -> Hash {
        self.chain[self.height() as usize].0.hash()
    }

    pub fn next_nonce(&self, transaction: &Transaction) -> u64 {
        self.chain[self.height() as usize].1.next_nonce(&transaction.intent().sender)
    }

    pub fn taker(&self, slot: &Slot) -> Option<(Hash, Standing)> {
        self.taken.get(slot).copied()
    }

    /// A block is decided once a quorum has signed its P2B, whether or not any node has gathered them.
    pub fn note_commit(&mut self, commit: &Signed<Commit>) {
        let Commit { view, height, block } = commit.statement;
        let signers = self.commits.entry((height, view, block)).or_default();
        signers.insert(commit.signer);
        if signers.len() >= self.quorum {
            self.decide(height, block);
        }
    }

    fn decide(&mut self, height: Height, block: Hash) {
        let first = *self.decided.entry(height).or_insert(block);
        assert_eq!(first, block, "two blocks are decided at height {height}");
    }

    /// True if no node had committed this height before.
    pub fn commit(
        &mut self,
        node: usize,
        CertifiedBlock { block, certificate }: &CertifiedBlock,
        chain: &Chain,
    ) -> bool {
        let height = block.header.height;
        self.decide(height, block.header.hash());
        let is_certified = certificate.signatures.len() >= self.quorum
            && chain.is_valid(&Message::Certificate(Arc::new(certificate.clone())));
        assert!(is_certified, "node {node} committed block {height} without a valid certificate");
        if height <= self.height() {
            return false;
        }
        self.chain.push((block.header.clone(), self.chain[height as usize - 1].1.after(block)));
        for (entry, place) in block.entries.iter().zip(0..) {
            self.taken.insert(
                entry.transaction.slot(),
                (entry.transaction.id(), entry.found_at(&block.header, place).standing),
            );
        }
        true
    }

    pub fn check_state(&self, snapshot: &Snapshot) {
        self.chain[snapshot.header.height as usize].1.check_state(snapshot);
    }
}
