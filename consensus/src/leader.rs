//! The leader's part in a classic ballot: *trigger*, and gathering P1Bs for *pick*.

use std::sync::Arc;

use paxledger_ledger::{Height, Signed, Tip};

use crate::lane::Lane;
use crate::limits::{MAX_REFUSAL_BYTES, max_proof_bytes};
use crate::newest::{Newest, Rank};
use crate::pick::{Unpicked, highest_lock};
use crate::{Consensus, Message, Prepare, Promise, Promised, ProofBuilder, Proposal, Record, Rule};

#[derive(Clone)]
pub(crate) struct Leader {
    prepared: Option<Rank>,
    pub promises: Newest<Promised>,
    pub proposal: Option<Arc<Signed<Proposal>>>,
    /// Whether this view has yet to show that it can decide a block.
    pub view_is_untried: bool,
    batches_since_ms: Option<u64>,
    urgent_since_ms: Option<u64>,
}

impl Leader {
    pub fn new(validators: usize) -> Self {
        Self {
            prepared: None,
            promises: Newest::new(validators),
            proposal: None,
            view_is_untried: false,
            batches_since_ms: None,
            urgent_since_ms: None,
        }
    }

    pub fn close(&mut self, height: Height) {
        self.promises.drop_through_height(height);
        self.view_is_untried = false;
        (self.proposal, self.batches_since_ms, self.urgent_since_ms) = (None, None, None);
    }
}

impl Consensus {
    fn is_leader(&self) -> bool {
        self.me() == Some(self.current_leader())
    }

    pub(crate) fn current_proposal(&self) -> Option<&Arc<Signed<Proposal>>> {
        self.leader.proposal.as_ref().filter(|proposal| proposal.statement.view == self.view())
    }

    /// Both waits count from when there was something to wait for. Counted from the last block, the
    /// first transfer after a pause would always meet a checkpoint and lose the fast path.
    pub(crate) fn trigger_deadline(&self) -> Option<u64> {
        if !self.is_leader() || self.leader.prepared == Some(self.ballot()) {
            return None;
        }
        let parameters = &self.validators.parameters;
        let after = |since: u64, wait_ms: u64| {
            since.saturating_add(wait_ms.min(self.config.longest_trigger_wait_ms.unwrap_or(wait_ms)))
        };
        let usual = self.leader.batches_since_ms.map(|since| after(since, parameters.block_interval_ms));
        let early = self.leader.urgent_since_ms.map(|since| after(since, parameters.min_block_gap_ms));
        usual.into_iter().chain(early).min()
    }

    /// *trigger*
    pub(crate) fn trigger(&mut self, needs_ordering: bool) {
        if !self.is_leader() || self.leader.prepared == Some(self.ballot()) {
            return;
        }
        let now = self.now.steady_ms;
        let presses = |lane: &Lane| {
            2 * lane.followed_weight() >= self.window()
                || 2 * lane.refused.encoded_bytes() >= MAX_REFUSAL_BYTES
                || lane.holds_empty_batch()
        };
        let has_batches = self.has_unconsumed_batches();
        let is_urgent = has_batches && (needs_ordering || self.lanes.iter().any(presses));
        self.leader.batches_since_ms = has_batches.then(|| self.leader.batches_since_ms.unwrap_or(now));
        self.leader.urgent_since_ms = is_urgent.then(|| self.leader.urgent_since_ms.unwrap_or(now));
        let rule = match self.trigger_deadline() {
            _ if self.leader.view_is_untried || self.is_sealed() => Rule::TriggerOnNewView,
            Some(deadline) if deadline <= now && is_urgent => Rule::TriggerEarly,
            Some(deadline) if deadline <= now => Rule::TriggerOnInterval,
            _ => return,
        };
        self.leader.prepared = Some(self.ballot());
        self.send_as_leader();
        self.rules.hit(rule);
    }

    /// Sends this ballot's P2A, or its P1A while there is none.
    pub(crate) fn send_as_leader(&mut self) {
        let (height, view) = self.ballot();
        if let Some(proposal) = self.current_proposal().cloned() {
            self.broadcast(Message::Proposal(proposal));
        } else if self.leader.prepared == Some((height, view))
            && let Some(prepare) = self.sign(Prepare { view, height })
        {
            let parent = self.last_certificate.as_deref().cloned();
            self.broadcast(Message::Prepare(Arc::new((prepare, parent))));
        }
    }

    pub(crate) fn receive_promise(&mut self, promised: Arc<Promised>) {
        let Promise { view, height, .. } = promised.promise.statement;
        let limit = max_proof_bytes(&self.validators, self.window());
        let fits = || borsh::object_length(&promised.proof).is_ok_and(|bytes| bytes as u64 <= limit);
        if self.seat == Some(self.validators.leader(view)) && self.keeps_messages_for(height) && fits() {
            self.leader.promises.offer(promised.promise.signer, (height, view), promised);
        }
    }

    /// *pick*, once a quorum of this ballot's P1Bs is proven.
    pub(crate) fn pick(&mut self) {
        if !self.is_leader() || self.current_proposal().is_some() {
            return;
        }
        let (height, view) = self.ballot();
        let signers = (0..).take(self.lanes.len());
        let offered = signers.filter_map(|signer| self.leader.promises.get(signer, (height, view)));
        // Proofs are costly to check, so that waits until it can come to something.
        let lacks_a_batch = |promised: &Promised| {
            let mut claim = promised.promise.statement.claim.iter().enumerate();
            claim
                .any(|(lane, claim)| self.path_within_window(lane, claim.tip).err() == Some(Unpicked::NotYet))
        };
        let offered: Vec<_> = offered.filter(|promised| !lacks_a_batch(promised)).cloned().collect();
        if offered.len() < self.quorum() {
            return;
        }
        let mut promises = Vec::new();
        let mut proof = ProofBuilder::default();
        for promised in &offered {
            let links = promised.proof.links_by_tip(&self.config.genesis, self.epoch());
            match self.check_claim(&promised.promise.statement.claim, (&promised.proof, 0), &links) {
                Ok(links) if promises.len() < self.quorum() => {
                    proof.add_claim((0..self.lanes.len()).map(|lane| promised.proof.votes_for(0, lane)));
                    proof.add_links(links);
                    promises.push(promised.promise.clone());
                }
                Err(Unpicked::Never) => {
                    self.leader.promises.remove(promised.promise.signer);
                    self.rules.hit(Rule::ClaimNotProven);
                }
                Ok(_) | Err(Unpicked::NotYet) => {}
            }
        }
        if promises.len() < self.quorum() {
            return;
        }
        let Ok(cut) = self.choose_cut(&promises) else { return };
        let Some(proposal) = self.sign(Proposal { view, height, cut, promises, proof: proof.finish() })
        else {
            return;
        };
        let proposal = Arc::new(proposal);
        self.write(Record::Proposal(proposal.clone()));
        self.leader.proposal = Some(proposal);
        self.send_as_leader();
    }

    /// The locked block's cut, or else one that extends every claim and takes in all that this node follows.
    fn choose_cut(&mut self, promises: &[Signed<Promise>]) -> Result<Vec<Tip>, Unpicked> {
        if let Some(lock) = highest_lock(promises) {
            self.rules.hit(Rule::PickLockedBlock);
            return Ok(lock.recipe.cut.clone());
        }
        let certified = self.union_of_claims(promises)?;
        let is_one_claim = promises.iter().any(|promise| promise.statement.claim == certified);
        self.rules.hit(if is_one_claim { Rule::PickNewBlock } else { Rule::PickUnionOfUnnestedClaims });
        let mut cut = Vec::new();
        for (lane, certified) in certified.iter().enumerate() {
            let path = self.path_within_window(lane, certified.tip)?;
            if path.fork.is_empty() {
                cut.push(self.lanes[lane].tip());
            } else {
                cut.push(certified.tip);
                self.journal_path(&path);
                self.rules.hit(Rule::CutOnFork);
            }
        }
        Ok(cut)
    }
}
