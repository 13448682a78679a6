//! The one chain that every node must have.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use paxledger_consensus::Message;
use paxledger_consensus::limits::MAX_CLOCK_LEAD_MS;
use paxledger_crypto::{Hash, PublicKey};
use paxledger_ledger::{
    CertifiedBlock, Commit, Epoch, Header, Height, Signed, Slot, Snapshot, Tip, TransactionStatus,
    ValidatorSets, View, Voter,
};

use super::reference::{Reference, Set};
use super::references::References;
use crate::Chain;
use crate::coverage::Coverage;

#[derive(Clone)]
pub struct Blocks {
    /// By height, from block 0.
    chain: Vec<(Header, Reference)>,
    /// The roots of the states that have been compared with the reference ledger.
    compared: BTreeSet<Hash>,
    /// Of the newest of those states, to check signatures with.
    sets: (Height, ValidatorSets),
    decided: BTreeMap<Height, Hash>,
    commits: BTreeMap<(Height, View, Hash), BTreeSet<Voter>>,
    /// The transaction that has taken each slot.
    taken: BTreeMap<Slot, (Hash, TransactionStatus)>,
    /// Where each anchor and each piece of evidence first stands.
    universals: BTreeMap<Hash, TransactionStatus>,
    /// The latest time that each node's clock can show in this run. Empty until some clock is far off.
    latest_clocks: BTreeMap<PublicKey, u64>,
    references: References,
    pub coverage: Coverage,
}

impl Blocks {
    pub fn new(chain: &Chain) -> Self {
        Self {
            chain: vec![(chain.genesis.header.clone(), Reference::new(chain))],
            compared: BTreeSet::new(),
            sets: (0, chain.genesis.state.registry().validators.clone()),
            decided: BTreeMap::new(),
            commits: BTreeMap::new(),
            taken: BTreeMap::new(),
            universals: BTreeMap::new(),
            latest_clocks: BTreeMap::new(),
            references: References::default(),
            coverage: Coverage::default(),
        }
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

    /// The reference ledger after the last block.
    pub fn ledger(&self) -> &Reference {
        &self.chain[self.height() as usize].1
    }

    /// By the reference ledger, so that the checks do not share a mistake with the code that they check.
    pub fn set_at(&self, height: Height) -> &Set {
        self.ledger().set_at(height)
    }

    pub fn sets(&self) -> &ValidatorSets {
        &self.sets.1
    }

    /// How far the blocks up to `height` have consumed the lanes of an epoch.
    pub fn cut(&self, epoch: Epoch, height: Height) -> Vec<Tip> {
        let last =
            (epoch..=height.min(self.height())).rev().find(|height| self.set_at(*height).epoch == epoch);
        let start = || vec![Tip::default(); self.set_at(epoch).by_name.len()];
        last.map_or_else(start, |last| self.chain[last as usize].0.cut.clone())
    }

    pub fn taker(&self, slot: &Slot) -> Option<(Hash, TransactionStatus)> {
        self.taken.get(slot).copied()
    }

    pub fn universal(&self, id: &Hash) -> Option<TransactionStatus> {
        self.universals.get(id).copied()
    }

    /// A block is decided once a quorum of its set has signed its P2B, whether or not any node has gathered them.
    pub fn note_commit(&mut self, commit: &Signed<Commit>) {
        let Commit { view, height, block } = commit.statement;
        let (epoch, quorum) = (self.set_at(height).epoch, self.set_at(height).quorum());
        if commit.epoch == epoch {
            let signers = self.commits.entry((height, view, block)).or_default();
            signers.insert(commit.signer);
            if signers.len() >= quorum {
                self.decide(height, block);
            }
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
        let set = self.set_at(height);
        let is_certified = certificate.epoch == set.epoch
            && certificate.signatures.len() >= set.quorum()
            && chain.is_valid(&Message::Certificate(Arc::new(certificate.clone())), self.sets());
        assert!(is_certified, "node {node} committed block {height} without a valid certificate");
        if height <= self.height() {
            return false;
        }
        self.check_time(&block.header);
        block.entries.iter().for_each(|entry| self.references.note(entry));
        let (before, after) = (&self.chain[height as usize - 1].1, self.ledger().after(block));
        self.coverage.note_block(block, before, &after);
        self.chain.push((block.header.clone(), after));
        for (entry, place) in block.entries.iter().zip(0..) {
            let (id, standing) = (entry.transaction.id(), entry.found_at(&block.header, place).standing);
            if entry.transaction.is_universal() {
                self.universals.entry(id).or_insert(standing);
            } else {
                self.taken.insert(entry.transaction.slot(), (id, standing));
            }
            self.coverage.note(entry);
        }
        true
    }

    pub fn note_clock(&mut self, node: PublicKey, latest_ms: u64) {
        let known = self.latest_clocks.entry(node).or_default();
        *known = latest_ms.max(*known);
    }

    /// Block time moves by more than a millisecond only to where a quorum's clocks have been.
    fn check_time(&self, &Header { height, time_ms, .. }: &Header) {
        let set = self.sets().at(height);
        let has_been_near = |key: &PublicKey| {
            self.latest_clocks
                .get(key)
                .is_none_or(|latest| time_ms <= latest.saturating_add(MAX_CLOCK_LEAD_MS))
        };
        let near = set.members().iter().filter(|member| has_been_near(&member.key)).count();
        let is_next = self.header(height - 1).is_some_and(|parent| time_ms == parent.time_ms + 1);
        assert!(is_next || near >= set.quorum(), "{near} clocks have carried block {height} to {time_ms}");
    }

    pub fn check_state(&mut self, Snapshot { header, state, .. }: &Snapshot) {
        if self.compared.insert(Hash::tagged("state", &(header.height, state.root()))) {
            self.chain[header.height as usize].1.check_state(state);
        }
        if header.height > self.sets.0 {
            self.sets = (header.height, state.registry().validators.clone());
        }
    }
}
