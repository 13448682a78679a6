//! The leader's part in a classic ballot: *trigger*, and gathering P1Bs for *pick*.

use std::sync::Arc;

use paxledger_ledger::{Header, Signed, Tip, Voter};

use crate::lane::Lane;
use crate::limits::{LARGEST_FRAME_BYTES, MAX_REFUSAL_BYTES, max_proof_bytes};
use crate::newest::{Ballot, Newest};
use crate::pick::{PickError, highest_lock};
use crate::{Consensus, Message, Prepare, Promise, Promised, Proof, ProofBuilder, Proposal, Record, Rule};

/// A leader waits the timeout divided by this for more P1Bs, if those that it has give a block time that too few
/// would accept.
const WAITS_IN_A_TIMEOUT: u64 = 8;
/// What a P2A leaves free of the frame, for its signature and the transport's envelope.
const FRAME_MARGIN_BYTES: u64 = 64 << 10;

/// What a node keeps for the ballots that it leads.
#[derive(Clone)]
pub(crate) struct Leader {
    /// The last ballot for which it has sent a P1A.
    prepared: Option<Ballot>,
    pub promises: Newest<Promised>,
    /// By signer: the most bytes that its P1B in `promises` adds to a P2A.
    promise_bytes: Vec<u64>,
    /// A ballot, and since when it has had a quorum of P1Bs.
    quorum_since_ms: Option<(Ballot, u64)>,
    pub proposal: Option<Arc<Signed<Proposal>>>,
    /// Whether this view has yet to show that it can decide a block.
    pub view_is_untried: bool,
    /// Since when batches have waited for the next block.
    batches_since_ms: Option<u64>,
    /// Since when one of them has called for the shorter wait.
    urgent_since_ms: Option<u64>,
    /// Whether a lane is filling up, or asks for a block.
    is_pressed: bool,
    /// When it sent its last P1A for the next height.
    prepared_at_ms: Option<u64>,
    /// *rest*: until then, a transaction that needs ordering does not shorten the wait.
    rests_until_ms: u64,
}

impl Leader {
    pub fn new(validators: usize) -> Self {
        Self {
            prepared: None,
            promises: Newest::new(validators),
            promise_bytes: vec![0; validators],
            quorum_since_ms: None,
            proposal: None,
            view_is_untried: false,
            batches_since_ms: None,
            urgent_since_ms: None,
            is_pressed: false,
            prepared_at_ms: None,
            rests_until_ms: 0,
        }
    }

    pub fn close(&mut self, block: &Header, now_ms: u64) {
        self.promises.drop_through_height(block.height);
        let prepared_at_ms = self.prepared_at_ms.take().filter(|_| block.commuting_count > 0);
        self.rests_until_ms = prepared_at_ms.map_or(0, |at| now_ms.saturating_add(now_ms.saturating_sub(at)));
        self.view_is_untried = false;
        (self.proposal, self.batches_since_ms, self.urgent_since_ms) = (None, None, None);
    }
}

fn encoded_bytes(value: &impl borsh::BorshSerialize) -> u64 {
    borsh::object_length(value).map_or(u64::MAX, |bytes| bytes as u64)
}

impl Consensus {
    fn is_leader(&self) -> bool {
        self.me() == Some(self.current_leader())
    }

    pub(crate) fn current_proposal(&self) -> Option<&Arc<Signed<Proposal>>> {
        self.leader.proposal.as_ref().filter(|proposal| proposal.statement.view == self.view())
    }

    /// When this node, as leader, must send its P1A. The wait counts from the first batch that needs a block. If it
    /// counted from the last block, the first transfer after a pause would always meet a checkpoint and lose the
    /// fast path.
    pub(crate) fn trigger_deadline(&self) -> Option<u64> {
        if !self.is_leader() || self.leader.prepared == Some(self.ballot()) {
            return None;
        }
        let parameters = &self.validators.parameters;
        let after = |since: u64, wait_ms: u64| {
            since.saturating_add(wait_ms.min(self.config.longest_trigger_wait_ms.unwrap_or(wait_ms)))
        };
        let usual = self.leader.batches_since_ms.map(|since| after(since, parameters.block_interval_ms));
        let rest = if self.leader.is_pressed { 0 } else { self.leader.rests_until_ms };
        let early =
            self.leader.urgent_since_ms.map(|since| after(since, parameters.min_block_gap_ms).max(rest));
        usual.into_iter().chain(early).min()
    }

    /// *trigger*: as leader, sends P1A once a block is due.
    pub(crate) fn trigger(&mut self, needs_ordering: bool) {
        if !self.is_leader() || self.leader.prepared == Some(self.ballot()) {
            return;
        }
        let now = self.now.steady_ms;
        let presses = |lane: &Lane| {
            2 * lane.followed_weight() >= self.window()
                || 2 * lane.refused.encoded_bytes() >= MAX_REFUSAL_BYTES
                || 2 * lane.followed_count() >= self.fast.shares.followed_links
                || lane.holds_empty_batch()
        };
        let has_batches = self.has_unconsumed_batches();
        self.leader.is_pressed = self.lanes.iter().any(presses);
        let is_urgent = has_batches && (needs_ordering || self.leader.is_pressed);
        self.leader.batches_since_ms = has_batches.then(|| self.leader.batches_since_ms.unwrap_or(now));
        self.leader.urgent_since_ms = is_urgent.then(|| self.leader.urgent_since_ms.unwrap_or(now));
        let rule = match self.trigger_deadline() {
            _ if self.leader.view_is_untried || self.is_sealed() => Rule::TriggerOnNewView,
            Some(deadline) if deadline <= now && is_urgent => Rule::TriggerEarly,
            Some(deadline) if deadline <= now => Rule::TriggerOnInterval,
            _ => return,
        };
        (self.leader.prepared, self.leader.prepared_at_ms) = (Some(self.ballot()), Some(now));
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
        let (signer, promise) = (promised.promise.signer, &promised.promise.statement);
        if self.seat != Some(self.validators.leader(promise.view)) || !self.keeps_messages_for(promise.height)
        {
            return;
        }
        let proof_bytes = encoded_bytes(&promised.proof);
        if proof_bytes > max_proof_bytes(&self.validators, self.window()) {
            return;
        }
        self.note_ignored_hold_back(&promised.promise);
        self.leader.promises.offer(signer, (promise.height, promise.view), promised.clone());
        if self.leader.promises.of(signer).is_some_and(|kept| Arc::ptr_eq(kept, &promised)) {
            // A P2A carries locks or proofs, never both.
            self.leader.promise_bytes[usize::from(signer)] =
                encoded_bytes(&promise.claim) + proof_bytes.max(encoded_bytes(&promise.lock));
        }
    }

    /// *pick*, once a quorum of this ballot's P1Bs is proven.
    pub(crate) fn pick(&mut self) {
        while self.is_leader()
            && self.current_proposal().is_none()
            && let Some(chosen) = self.choose_promises()
        {
            match self.proposal_from(&chosen) {
                Ok(proposal) => {
                    let Some(proposal) = proposal.and_then(|proposal| self.sign(proposal)) else { return };
                    let proposal = Arc::new(proposal);
                    self.write(Record::Proposal(proposal.clone()));
                    self.leader.proposal = Some(proposal);
                    self.send_as_leader();
                }
                Err(signer) => self.leader.promises.remove(signer),
            }
        }
    }

    fn bytes_of(&self, promised: &Promised) -> u64 {
        self.leader.promise_bytes[usize::from(promised.promise.signer)]
    }

    /// Chooses a quorum of this ballot's P1Bs, by ascending signer, without checking their proofs. It takes the
    /// smallest in bytes, or those with the earliest clocks if too few validators would accept the block time
    /// otherwise.
    fn choose_promises(&mut self) -> Option<Vec<Arc<Promised>>> {
        let (ballot, quorum, now_ms) = (self.ballot(), self.quorum(), self.now.steady_ms);
        let signers = (0..).take(self.lanes.len());
        let offered = signers.filter_map(|signer| self.leader.promises.get(signer, ballot));
        // Proofs are costly to check, so that waits until it can come to something.
        let lacks_a_batch = |promised: &Promised| {
            let mut claim = promised.promise.statement.claim.iter().enumerate();
            claim.any(|(lane, claim)| {
                self.path_within_window(lane, claim.tip).err() == Some(PickError::MissingBatch)
            })
        };
        let mut offered: Vec<_> = offered.filter(|promised| !lacks_a_batch(promised)).cloned().collect();
        if offered.len() < quorum {
            return None;
        }
        offered.sort_by_key(|promised| self.bytes_of(promised));
        if !self.would_be_voted_for(&offered) {
            let since_ms =
                self.leader.quorum_since_ms.filter(|(of, _)| *of == ballot).map_or(now_ms, |(_, ms)| ms);
            self.leader.quorum_since_ms = Some((ballot, since_ms));
            let room = LARGEST_FRAME_BYTES / quorum as u64;
            offered.sort_by_key(|promised| {
                (self.bytes_of(promised) > room, promised.promise.statement.clock_ms)
            });
            let may_get_more = offered.len() < self.lanes.len()
                && now_ms - since_ms < self.timeout_ms() / WAITS_IN_A_TIMEOUT;
            if may_get_more && !self.would_be_voted_for(&offered) {
                return None;
            }
            self.rules.hit(Rule::PickEarliestClocks);
        }
        offered.truncate(quorum);
        offered.sort_by_key(|promised| promised.promise.signer);
        Some(offered)
    }

    /// Whether a quorum of these P1Bs' signers would accept the time that the first quorum of them gives.
    fn would_be_voted_for(&self, offered: &[Arc<Promised>]) -> bool {
        let promises = || offered.iter().map(|promised| &promised.promise);
        let time_ms = self.block_time(promises().take(self.quorum()));
        promises().take(self.quorum()).any(|promise| promise.statement.lock.is_some())
            || promises()
                .filter(|promise| !self.clocks.abstains(promise.signer))
                .filter(|promise| self.is_timely(time_ms, promise.statement.clock_ms))
                .count()
                >= self.quorum()
    }

    /// Builds the P2A, or gives `None` if a batch is missing. The error names the signer of a P1B to drop: its
    /// claim is not proven, or it is the largest in a P2A that would not fit in a frame.
    fn proposal_from(&mut self, chosen: &[Arc<Promised>]) -> Result<Option<Proposal>, Voter> {
        let promises: Vec<_> = chosen.iter().map(|promised| promised.promise.clone()).collect();
        let mut proof = ProofBuilder::default();
        for promised in chosen {
            let links = promised.proof.links_by_tip(&self.config.genesis, self.epoch());
            match self.check_claim(&promised.promise.statement.claim, (&promised.proof, 0), &links) {
                Ok(links) => proof.add_links(links),
                Err(PickError::MissingBatch) => return Ok(None),
                Err(PickError::Invalid) => {
                    self.rules.hit(Rule::ClaimNotProven);
                    return Err(promised.promise.signer);
                }
            }
            proof.add_claim((0..self.lanes.len()).map(|lane| promised.proof.votes_for(0, lane)));
        }
        // A locked recipe is justified by its votes alone.
        let proof = match highest_lock(&promises) {
            Some(_) => {
                Proof { relied: vec![vec![Vec::new(); self.lanes.len()]; chosen.len()], ..Proof::default() }
            }
            None => proof.finish(),
        };
        if encoded_bytes(&(&promises, &proof)) > LARGEST_FRAME_BYTES - FRAME_MARGIN_BYTES
            && let Some(largest) = chosen.iter().max_by_key(|promised| self.bytes_of(promised))
        {
            return Err(largest.promise.signer);
        }
        let (height, view) = self.ballot();
        Ok(self.choose_cut(&promises).ok().map(|cut| Proposal { view, height, cut, promises, proof }))
    }

    /// The locked block's cut, or else one that extends every claim and takes in all that this node follows.
    fn choose_cut(&mut self, promises: &[Signed<Promise>]) -> Result<Vec<Tip>, PickError> {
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
