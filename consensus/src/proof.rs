//! *proof*: shows that each position in a P1B's claim had a quorum of VERIFYs. A vote may name a later tip than the
//! claim does, so a proof also carries the batch headers that lead from one to the other.

use std::collections::BTreeMap;
use std::sync::Arc;

use paxledger_crypto::Hash;
use paxledger_ledger::{Epoch, Signed, Statement, Tip};

use crate::lane::{Lane, Path};
use crate::{BatchHeader, Exceptions, FastVote, LaneSet, Proof};

impl Proof {
    /// What a P1B signs in [`crate::Promise::proof`].
    pub fn hash(&self) -> Hash {
        Hash::tagged("paxledger/proof/1", self)
    }

    pub(crate) fn is_well_formed(&self, claims: usize, lanes: usize) -> bool {
        let signer = |place: &u32| self.votes.get(*place as usize).map(|vote| vote.signer);
        let distinct_voters = |places: &Vec<u32>| {
            places.iter().all(|place| signer(place).is_some())
                && places.is_sorted_by(|a, b| signer(a) < signer(b))
        };
        self.votes.len() <= claims * lanes * lanes
            && self.relied.len() == claims
            && self.relied.iter().all(|claim| claim.len() == lanes && claim.iter().all(distinct_voters))
    }

    /// The votes that one claim relies on in one lane.
    ///
    /// # Panics
    ///
    /// If `claim` or `lane` is out of range, or the proof is malformed, which [`crate::Message::check`] rules out.
    pub fn votes_for(&self, claim: usize, lane: usize) -> impl Iterator<Item = &Arc<Signed<FastVote>>> {
        self.relied[claim][lane].iter().map(|place| &self.votes[*place as usize])
    }

    /// The headers in `links`, by the tip that each hashes to on this chain and in this epoch.
    pub fn links_by_tip(&self, genesis: &Hash, epoch: Epoch) -> BTreeMap<Tip, BatchHeader> {
        self.links
            .iter()
            .map(|link| (Tip { number: link.number, digest: link.digest(genesis, epoch) }, *link))
            .collect()
    }
}

/// Builds a [`Proof`] in which no vote or header is repeated. It does not check that the votes prove anything.
#[derive(Default)]
pub struct ProofBuilder {
    proof: Proof,
    links: BTreeMap<Tip, BatchHeader>,
}

impl ProofBuilder {
    /// Adds the next claim. `lanes` must give, for each lane in turn, its votes by ascending signer.
    pub fn add_claim<'a, Votes>(&mut self, lanes: impl Iterator<Item = Votes>)
    where
        Votes: IntoIterator<Item = &'a Arc<Signed<FastVote>>>,
    {
        let pool = &mut self.proof.votes;
        let mut place_of = |vote: &Arc<Signed<FastVote>>| {
            let known = pool.iter().position(|known| known.signer == vote.signer && known == vote);
            known.unwrap_or_else(|| {
                pool.push(vote.clone());
                pool.len() - 1
            }) as u32
        };
        self.proof.relied.push(lanes.map(|votes| votes.into_iter().map(&mut place_of).collect()).collect());
    }

    /// Adds batch headers, each with the tip that it hashes to.
    pub fn add_links(&mut self, links: impl IntoIterator<Item = (Tip, BatchHeader)>) {
        self.links.extend(links);
    }

    /// The proof, with its headers in the order of their tips.
    pub fn finish(self) -> Proof {
        Proof { links: self.links.into_values().collect(), ..self.proof }
    }
}

/// One lane of a claim, on a chain that this node holds.
pub(crate) struct ClaimedChain<'a> {
    pub lane: &'a Lane,
    pub path: &'a Path,
    pub claim: &'a LaneSet,
    /// No correct node has counted a vote that is more batches than this past the cut.
    pub max_links: usize,
}

impl ClaimedChain<'_> {
    /// Follows `links` down from `tip`. Returns the number at which they meet this chain, and the links used.
    pub fn reach(
        &self,
        mut tip: Tip,
        links: impl Fn(&Tip) -> Option<BatchHeader>,
    ) -> Option<(u64, Vec<(Tip, BatchHeader)>)> {
        let mut used = Vec::new();
        while tip.number > self.lane.base().number && used.len() <= self.max_links {
            if self.lane.batch_on(self.path, tip.number).is_some_and(|batch| batch.tip() == tip) {
                return Some((tip.number, used));
            }
            let link = links(&tip)?;
            used.push((tip, link));
            tip = link.parent_tip();
        }
        None
    }

    /// If `votes` prove the claim, the headers that were needed to show it.
    pub fn proven_by<'v>(
        &self,
        votes: impl Iterator<Item = &'v LaneSet>,
        links: &BTreeMap<Tip, BatchHeader>,
        quorum: usize,
    ) -> Option<Vec<(Tip, BatchHeader)>> {
        let (base, last) = (self.lane.base().number, self.claim.tip.number);
        let mut used = Vec::new();
        if last == base {
            return Some(used);
        }
        let mut reaches = Vec::new();
        for vote in votes {
            if let Some((reach, links)) = self.reach(vote.tip, |tip| links.get(tip).copied()) {
                reaches.push((reach, &vote.except));
                used.extend(links);
            }
        }
        // The tip needs its own quorum: a fork of empty or wholly excepted batches has no position to fail on.
        let tip_is_reached = reaches.iter().filter(|(reach, _)| *reach == last).count() >= quorum;
        let lacking = Exceptions::lacking_a_quorum(&reaches, base, last, quorum);
        (tip_is_reached && lacking.is_within(&self.claim.except, base, last)).then_some(used)
    }
}
