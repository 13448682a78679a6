//! Every batch that anyone has sent or stored, and who has voted for it.

use std::collections::BTreeMap;
use std::sync::Arc;

use paxledger_consensus::{Batch, FastVote, LaneSet};
use paxledger_crypto::Hash;
use paxledger_ledger::{Epoch, Signed, Tip};

#[derive(Clone, Default)]
pub struct Batches {
    by_digest: BTreeMap<Hash, Arc<Batch>>,
    /// Who has named each tip in a VERIFY, as bits.
    voters: BTreeMap<(Epoch, Hash), u64>,
}

impl Batches {
    pub fn note(&mut self, batch: &Arc<Batch>) {
        self.by_digest.entry(batch.tip().digest).or_insert_with(|| batch.clone());
    }

    pub fn note_verify(&mut self, vote: &Signed<FastVote>) {
        for lane in vote.statement.positions.iter().filter(|lane| lane.tip.number > 0) {
            *self.voters.entry((vote.epoch, lane.tip.digest)).or_default() |= 1 << vote.signer;
        }
    }

    /// How many validators of each epoch have voted for a chain that holds the command.
    pub fn voters_for(&self, id: &Hash) -> impl Iterator<Item = (Epoch, usize)> + use<> {
        let mut by_epoch: BTreeMap<Epoch, u64> = BTreeMap::new();
        for ((epoch, tip), voters) in &self.voters {
            let parent = |batch: &&Arc<Batch>| self.by_digest.get(&batch.header().parent);
            let chain = std::iter::successors(self.by_digest.get(tip), parent);
            if chain.flat_map(|batch| batch.transactions()).any(|command| command.id() == *id) {
                *by_epoch.entry(*epoch).or_default() |= voters;
            }
        }
        by_epoch.into_iter().map(|(epoch, voters)| (epoch, voters.count_ones() as usize))
    }

    /// The batches from `tip` down to `cut`. There are none if `tip` does not extend it.
    fn live(&self, mut tip: Tip, cut: Tip) -> Vec<&Arc<Batch>> {
        let mut chain = Vec::new();
        while tip.number > cut.number {
            let batch =
                self.by_digest.get(&tip.digest).expect("a correct node names only batches that exist");
            tip = batch.header().parent_tip();
            chain.push(batch);
        }
        if tip == cut { chain } else { Vec::new() }
    }

    pub fn covers(&self, later: &[LaneSet], earlier: &[LaneSet], cut: &[Tip]) -> bool {
        later.iter().zip(earlier).zip(cut).filter(|((later, earlier), _)| later != earlier).all(
            |((later, earlier), cut)| {
                let (later_chain, earlier_chain) = (self.live(later.tip, *cut), self.live(earlier.tip, *cut));
                let holds = |set: &LaneSet, batch: &Batch, index| set.holds(batch.tip().number, index);
                let keeps_all = |batch: &&Arc<Batch>| {
                    (0..batch.transactions().len())
                        .all(|i| holds(later, batch, i) || !holds(earlier, batch, i))
                };
                earlier_chain
                    .first()
                    .is_none_or(|top| later_chain.iter().any(|batch| batch.tip() == top.tip()))
                    && earlier_chain.iter().all(keeps_all)
            },
        )
    }

    pub fn holds_rivals(&self, positions: &[LaneSet], cut: &[Tip]) -> bool {
        let mut holders = BTreeMap::new();
        positions.iter().zip(cut).any(|(set, cut)| {
            self.live(set.tip, *cut).iter().any(|batch| {
                let mut held =
                    batch.transactions().iter().enumerate().filter(|(index, held)| {
                        set.holds(batch.tip().number, *index) && !held.is_universal()
                    });
                held.any(|(_, transaction)| {
                    *holders.entry(transaction.slot()).or_insert(transaction.id()) != transaction.id()
                })
            })
        })
    }
}
