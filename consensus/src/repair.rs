//! *repair*: makes up for lost messages. On a timer, the **tick**, a node tells its peers how far it has come,
//! sends its newest messages again, and fetches what it has lacked for a whole tick.

mod fetch;
mod lag;
mod limits;
mod race;

use std::collections::BTreeMap;
use std::sync::Arc;

use borsh::BorshSerialize;
use paxledger_crypto::PublicKey;
use paxledger_ledger::{Height, Tip, Voter};

use self::fetch::Fetches;
use self::lag::Lag;
use crate::lane::Lane;
use crate::limits::{
    FORKS_COMPARED, IDLE_TICKS, LONGEST_RESEND_PAUSE_TICKS, MAX_KNOWN_HEIGHTS, RESENT_BYTES_PER_TICK,
    TICKS_PER_TIMEOUT, tick_stretch,
};
use crate::message::Vote;
use crate::{Batch, Consensus, Message, Now, Rule, SigningStatus, Status};

#[derive(Clone)]
pub(crate) struct Repair {
    pub next_tick_ms: u64,
    ticks: u64,
    /// This node's newest VERIFY and P2B at the last tick.
    votes_at_last_tick: [Option<Vote>; 2],
    /// Something has come in since the last tick that may call for a fetch.
    pub may_need_fetch: bool,
    statuses: Vec<Option<Arc<Status>>>,
    /// The height that each peer has last claimed. Peers of any epoch and role are kept, since all the validators
    /// that this node knows may have left.
    pub heights: BTreeMap<PublicKey, Height>,
    highest_certified: Height,
    lags: BTreeMap<PublicKey, Lag>,
    fetches: Fetches,
}

impl Repair {
    pub fn new(validators: usize, now: Now) -> Self {
        Self {
            next_tick_ms: now.steady_ms,
            ticks: 0,
            votes_at_last_tick: [None, None],
            may_need_fetch: false,
            statuses: vec![None; validators],
            heights: BTreeMap::new(),
            highest_certified: 0,
            lags: BTreeMap::new(),
            fetches: Fetches::default(),
        }
    }

    pub fn note_certified(&mut self, height: Height) {
        self.highest_certified = self.highest_certified.max(height);
    }
}

impl Consensus {
    /// Whether this node seems to be at the head of the chain: a quorum has told its height, and nothing shows a
    /// correct node to be more than one block ahead.
    pub fn is_caught_up(&self) -> bool {
        let heights = || {
            self.validators
                .members()
                .iter()
                .filter_map(|member| self.repair.heights.get(&member.key).copied())
        };
        let ahead = heights().filter(|height| *height > self.next_height()).count();
        heights().count() >= self.quorum()
            && ahead <= self.validators.tolerated_faults()
            && self.repair.highest_certified <= self.next_height()
    }

    /// The height that each peer has last claimed. Nothing has verified these.
    pub fn peer_heights(&self) -> &BTreeMap<PublicKey, Height> {
        &self.repair.heights
    }

    /// Call when a peer's link goes down. If it is no validator, the engine stops asking it for blocks until it
    /// speaks again.
    pub fn forget_height_of(&mut self, peer: &PublicKey) {
        if self.validators.voter(peer).is_none() {
            self.repair.heights.remove(peer);
            self.repair.lags.remove(peer);
        }
    }

    /// Makes the next repair tick due at once. Call it when a link comes up, so that the peer soon learns this
    /// node's height.
    pub fn tick_soon(&mut self) {
        self.repair.next_tick_ms = 0;
    }

    pub(crate) fn receive_status(&mut self, from: PublicKey, status: Arc<Status>) {
        if self.repair.heights.len() < MAX_KNOWN_HEIGHTS || self.repair.heights.contains_key(&from) {
            self.repair.heights.insert(from, status.height);
            self.note_lag(from, status.height);
        }
        self.repair.may_need_fetch |= status.height > self.height;
        if (status.epoch, status.tips.len()) != (self.epoch(), self.lanes.len()) {
            return;
        }
        if let Some(proof) = self.views.proof.clone().filter(|proof| status.view < proof.statement.view) {
            self.send(from, Message::NewView(proof));
        }
        let Some(voter) = self.validators.voter(&from) else { return };
        let has_more = status.tips.iter().zip(&self.lanes).any(|(tip, lane)| tip.number > lane.tip().number);
        self.repair.may_need_fetch |= has_more;
        self.repair.statuses[usize::from(voter)] = Some(status);
    }

    pub(crate) fn hold(&mut self, batch: Arc<Batch>) {
        let lane = batch.lane();
        let rivals: Vec<_> =
            self.lanes[lane].numbered(batch.tip().number).take(FORKS_COMPARED).cloned().collect();
        rivals.iter().for_each(|rival| self.compare(rival.signed_header(), batch.signed_header()));
        self.lanes[lane].hold(batch, false);
        if self.lanes[lane].needs_sweeping() {
            self.sweep(lane);
        }
    }

    pub(crate) fn sweep(&mut self, lane: usize) {
        // What can be followed is no fork, and must not be dropped as one.
        self.follow_lane(lane);
        let derived = self.classic.derived.iter().map(|derived| derived.recipe.cut[lane]);
        let own: Vec<Tip> = derived.chain([self.fast.learned[lane].tip]).collect();
        let named = self.named_tips(lane).into_iter().map(|(_, tip)| tip);
        self.lanes[lane].sweep(named.chain(own));
        self.rules.hit(Rule::Sweep);
    }

    /// The tips in a lane that validators have named in messages that this node still keeps.
    fn named_tips(&self, lane: usize) -> Vec<(Voter, Tip)> {
        let mut tips: Vec<_> = self.fast.named_tips(lane).collect();
        let proposals = self.classic.proposals.all();
        tips.extend(proposals.map(|proposal| (proposal.signer, proposal.statement.cut[lane])));
        let promises = self.leader.promises.all().map(|promised| &promised.promise);
        tips.extend(promises.map(|promise| (promise.signer, promise.statement.claim[lane].tip)));
        for (status, voter) in self.repair.statuses.iter().zip(0..) {
            let near = status.as_ref().filter(|status| status.height <= self.next_height());
            tips.extend(near.map(|status| (voter, status.tips[lane])));
        }
        tips
    }

    fn is_waiting(&self) -> bool {
        self.has_unconsumed_batches()
            || self.is_sealed()
            || self.views.is_leaving()
            || self.leader.view_is_untried
    }

    fn tick_ms(&self) -> u64 {
        (self.validators.parameters.view_timeout_ms / TICKS_PER_TIMEOUT).max(1)
    }

    pub(crate) fn repair(&mut self) {
        let (now, tick_ms) = (self.now.steady_ms, self.tick_ms());
        self.fetch_further_batches();
        if self.repair.next_tick_ms <= now {
            self.tick();
            self.repair.next_tick_ms = now.saturating_add(tick_ms * IDLE_TICKS);
        }
        if self.repair.may_need_fetch || self.is_waiting() || self.rejoin.status != SigningStatus::Free {
            let pause_ms = tick_ms * tick_stretch(&self.validators);
            self.repair.next_tick_ms = self.repair.next_tick_ms.min(now.saturating_add(pause_ms));
        }
    }

    pub(crate) fn send_status(&mut self) {
        let tips = self.lanes.iter().map(Lane::tip).collect();
        self.broadcast(Message::Status(Arc::new(Status {
            epoch: self.epoch(),
            height: self.height,
            view: self.view(),
            tips,
        })));
    }

    fn tick(&mut self) {
        self.send_status();
        self.send_hello();
        if self.is_waiting() && self.me().is_some() {
            self.resend();
        }
        self.note_owed_batches();
        self.fetch_what_is_missing();
        self.repair.may_need_fetch = !self.repair.fetches.is_idle();
    }

    fn resend(&mut self) {
        let open_height = self.open_height();
        let votes = [self.fast.last_verify.clone(), self.fast.last_p2b.clone()];
        let earlier = std::mem::replace(&mut self.repair.votes_at_last_tick, votes.clone());
        // One that is new since the last tick is most likely still on its way.
        for vote in votes.into_iter().flatten().filter(|vote| earlier.iter().flatten().any(|old| old == vote))
        {
            if vote.statement.height == open_height {
                self.broadcast(Message::FastVote(vote));
            }
        }
        self.repair.ticks += 1;
        if self.is_turn_of(&self.current_proposal()) {
            self.send_as_leader();
        }
        let has_proposal = self.classic.proposals.get(self.current_leader(), self.ballot()).is_some();
        if !has_proposal && self.is_turn_of(&self.classic.promise) {
            self.send_promise();
        }
        self.send_block_vote();
        self.send_commit();
        self.send_suspicion();
        self.send_view_change();
        self.rules.hit(Rule::Resend);
    }

    /// Whether to send this message again at this tick; the larger it is, the less often. Proofs grow with the cube
    /// of the validators, and each copy is checked in full, so more copies would slow a slow node further.
    fn is_turn_of(&self, message: &impl BorshSerialize) -> bool {
        let ticks = 1 + (borsh::object_length(message).unwrap_or(0) / RESENT_BYTES_PER_TICK) as u64;
        self.repair
            .ticks
            .is_multiple_of(ticks.min(LONGEST_RESEND_PAUSE_TICKS / tick_stretch(&self.validators)))
    }
}
