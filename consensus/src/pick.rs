//! *pick*: works out a block's recipe from a quorum of P1Bs. The leader does it to make its P2A, and every acceptor
//! repeats it to check that P2A.

use std::collections::BTreeMap;

use paxledger_ledger::{Consumed, Signed, Tip};

use crate::lane::{LocateError, Path};
use crate::limits::max_links;
use crate::proof::ClaimedChain;
use crate::{
    BatchHeader, Consensus, Derivation, LaneSet, Lock, PositionSet, Promise, Proof, Proposal, Recipe,
};

/// Why some P1Bs or a P2A give no block.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum PickError {
    /// This node lacks a batch, and can try again once it has fetched it.
    MissingBatch,
    /// No batch that arrives later can make them valid.
    Invalid,
}

pub(crate) fn highest_lock(promises: &[Signed<Promise>]) -> Option<&Lock> {
    promises
        .iter()
        .filter_map(|promise| promise.statement.lock.as_ref())
        .max_by_key(|lock| lock.votes.statement.view)
}

/// The lower median, so that f false clocks cannot move it outside the correct ones.
pub(crate) fn median_clock<'a>(promises: impl IntoIterator<Item = &'a Signed<Promise>>) -> u64 {
    let mut clocks: Vec<u64> = promises.into_iter().map(|promise| promise.statement.clock_ms).collect();
    clocks.sort_unstable();
    clocks[(clocks.len() - 1) / 2]
}

impl Consensus {
    /// The way to a tip that extends the last cut and keeps within the window.
    pub(crate) fn path_within_window(&self, lane: usize, tip: Tip) -> Result<Path, PickError> {
        match self.lanes[lane].locate(tip) {
            Ok(path) if path.weight <= self.window() => Ok(path),
            Err(LocateError::Missing(_)) => Err(PickError::MissingBatch),
            _ => Err(PickError::Invalid),
        }
    }

    pub(crate) fn claimed_chain<'a>(
        &'a self,
        lane: usize,
        path: &'a Path,
        claim: &'a LaneSet,
    ) -> ClaimedChain<'a> {
        let max_links = max_links(self.window()) as usize;
        ClaimedChain { lane: &self.lanes[lane], path, claim, max_links }
    }

    /// *proof*: checks the claim that stands at `place` in `proof`. Returns the links that it took.
    pub(crate) fn check_claim(
        &self,
        claim: &PositionSet,
        (proof, place): (&Proof, usize),
        links: &BTreeMap<Tip, BatchHeader>,
    ) -> Result<Vec<(Tip, BatchHeader)>, PickError> {
        let mut used = Vec::new();
        for (lane, claim) in claim.iter().enumerate() {
            let path = self.path_within_window(lane, claim.tip)?;
            let votes = proof.votes_for(place, lane).map(|vote| &vote.statement.positions[lane]);
            let proven = self.claimed_chain(lane, &path, claim).proven_by(votes, links, self.quorum());
            used.extend(proven.ok_or(PickError::Invalid)?);
        }
        Ok(used)
    }

    /// The certified set: exactly the union of the claims, which must be proven.
    pub(crate) fn union_of_claims(&self, promises: &[Signed<Promise>]) -> Result<PositionSet, PickError> {
        let union_in = |lane: usize| {
            let base = self.lanes[lane].base();
            promises.iter().try_fold(LaneSet::up_to(base), |union, promise| {
                let claim = &promise.statement.claim[lane];
                let paths =
                    (self.path_within_window(lane, union.tip)?, self.path_within_window(lane, claim.tip)?);
                if paths.0.is_in_line_with(&paths.1) {
                    Ok(union.union(claim, base.number))
                } else {
                    Err(PickError::Invalid)
                }
            })
        };
        (0..self.lanes.len()).map(union_in).collect()
    }

    pub(crate) fn block_time<'a>(&self, promises: impl IntoIterator<Item = &'a Signed<Promise>>) -> u64 {
        median_clock(promises).max(self.last_block_time_ms.saturating_add(1))
    }

    /// The one recipe that a P2A's P1Bs and cut allow.
    pub(crate) fn recipe_of(
        &self,
        Proposal { cut, promises, proof, .. }: &Proposal,
    ) -> Result<Recipe, PickError> {
        if let Some(lock) = highest_lock(promises) {
            return if lock.recipe.cut == *cut { Ok(lock.recipe.clone()) } else { Err(PickError::Invalid) };
        }
        // First the cut, which is cheap: this runs again and again while a batch is missing.
        cut.iter().enumerate().try_for_each(|(lane, tip)| self.path_within_window(lane, *tip).map(drop))?;
        let links = proof.links_by_tip(&self.config.genesis, self.epoch());
        for (place, promise) in promises.iter().enumerate() {
            // Every batch of the cut is here, so a claim that needs another is not on it.
            self.check_claim(&promise.statement.claim, (proof, place), &links)
                .map_err(|_| PickError::Invalid)?;
        }
        let certified = self.union_of_claims(promises)?;
        Ok(Recipe { cut: cut.clone(), certified, time_ms: self.block_time(promises) })
    }

    /// Lists what a recipe consumes, lane after lane, starting with lane `height mod N`.
    pub(crate) fn derivation(&self, recipe: Recipe) -> Result<Derivation, PickError> {
        let size = self.lanes.len();
        if recipe.cut.len() != size || recipe.certified.len() != size {
            return Err(PickError::Invalid);
        }
        let first = (self.next_height() % size as u64) as usize;
        let mut paths = Vec::new();
        for lane in (first..size).chain(0..first) {
            let path = self.path_within_window(lane, recipe.cut[lane])?;
            if !path.extends(&self.path_within_window(lane, recipe.certified[lane].tip)?) {
                return Err(PickError::Invalid);
            }
            paths.push((lane, path));
        }
        let mut consumed = Vec::new();
        for (lane, path) in &paths {
            for batch in self.lanes[*lane].batches_on(path) {
                consumed.extend(batch.transactions().iter().enumerate().map(|(index, transaction)| {
                    Consumed {
                        transaction: transaction.clone(),
                        certified: recipe.certified[*lane].holds(batch.tip().number, index),
                    }
                }));
            }
        }
        Ok(Derivation { recipe, consumed })
    }
}
