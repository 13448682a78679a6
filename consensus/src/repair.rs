//! *repair*: links lose messages, so on each tick a node says where it stands, sends its newest
//! messages again, and fetches what it has lacked for a whole tick.

use std::collections::BTreeMap;
use std::sync::Arc;

use borsh::BorshSerialize;
use paxledger_crypto::PublicKey;
use paxledger_ledger::{Height, Tip, Voter};

use crate::lane::{Lane, Unlinked};
use crate::limits::{
    FETCH_REPLY_BYTES, FORKS_COMPARED, IDLE_TICKS, LONGEST_RESEND_PAUSE_TICKS, MAX_KNOWN_HEIGHTS,
    RESENT_BYTES_PER_TICK, TICKS_PER_TIMEOUT, tick_stretch,
};
use crate::tally::Vote;
use crate::{Batch, BatchRequest, Consensus, Message, Now, Output, Request, Rule, Status, Voice};

#[derive(Clone)]
pub(crate) struct Repair {
    pub next_tick_ms: u64,
    ticks: u64,
    /// This node's newest VERIFY and P2B at the last tick.
    votes_at_last_tick: [Option<Vote>; 2],
    /// Something has come in since the last tick that may call for a fetch.
    pub alert: bool,
    statuses: Vec<Option<Arc<Status>>>,
    /// What each peer has last said, of any epoch and role: the validators that this node knows may all have left.
    pub heights: BTreeMap<PublicKey, Height>,
    highest_certified: Height,
    /// For how many ticks each batch has been missing.
    missing: BTreeMap<(usize, Tip), u64>,
    /// A peer that has just sent batches that were asked for, and their lane.
    helpful: Option<(PublicKey, usize)>,
    /// The height at which this node is stuck behind others, and for how many ticks.
    behind: Option<(Height, u64)>,
}

impl Repair {
    pub fn new(validators: usize, now: Now) -> Self {
        Self {
            next_tick_ms: now.steady_ms,
            ticks: 0,
            votes_at_last_tick: [None, None],
            alert: false,
            statuses: vec![None; validators],
            heights: BTreeMap::new(),
            highest_certified: 0,
            missing: BTreeMap::new(),
            helpful: None,
            behind: None,
        }
    }

    pub fn note_certified(&mut self, height: Height) {
        self.highest_certified = self.highest_certified.max(height);
    }
}

impl Consensus {
    /// Whether a quorum has been heard from, and no correct node is known to be well ahead.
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

    /// The height that each peer has last claimed.
    pub fn peer_heights(&self) -> &BTreeMap<PublicKey, Height> {
        &self.repair.heights
    }

    /// Stops asking a peer for blocks, as when its link is down, until it speaks again.
    pub fn forget_height_of(&mut self, peer: &PublicKey) {
        if self.validators.voter(peer).is_none() {
            self.repair.heights.remove(peer);
        }
    }

    /// Makes the next tick due now, as when a link has just come up.
    pub fn tick_soon(&mut self) {
        self.repair.next_tick_ms = 0;
    }

    pub(crate) fn receive_status(&mut self, from: PublicKey, status: Arc<Status>) {
        if self.repair.heights.len() < MAX_KNOWN_HEIGHTS || self.repair.heights.contains_key(&from) {
            self.repair.heights.insert(from, status.height);
        }
        self.repair.alert |= status.height > self.height;
        if (status.epoch, status.tips.len()) != (self.epoch(), self.lanes.len()) {
            return;
        }
        if let Some(proof) = self.views.proof.clone().filter(|proof| status.view < proof.statement.view) {
            self.send(from, Message::NewView(proof));
        }
        let Some(voter) = self.validators.voter(&from) else { return };
        let has_more = status.tips.iter().zip(&self.lanes).any(|(tip, lane)| tip.number > lane.tip().number);
        self.repair.alert |= has_more;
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

    pub(crate) fn receive_batches(&mut self, from: PublicKey, batches: Vec<Arc<Batch>>) {
        if let Some(first) = batches.first()
            && self.repair.missing.remove(&(first.lane(), first.tip())).is_some()
        {
            self.repair.helpful = Some((from, first.lane()));
        }
        batches.into_iter().for_each(|batch| self.hold(batch));
    }

    /// Answers a peer's fetch with what this node holds of it.
    pub fn serve(&self, request: &BatchRequest) -> Message {
        let mut batches = Vec::new();
        let mut weight = 0;
        for batch in
            self.lanes.get(usize::from(request.lane)).iter().flat_map(|lane| lane.ancestry(request.tip))
        {
            if weight > FETCH_REPLY_BYTES || (batch.tip().number <= request.above && !batches.is_empty()) {
                break;
            }
            weight += batch.weight();
            batches.push(batch.clone());
        }
        Message::Batches(batches)
    }

    fn is_waiting(&self) -> bool {
        self.has_unconsumed_batches()
            || self.is_sealed()
            || self.views.is_leaving()
            || self.leader.view_is_untried
    }

    pub(crate) fn repair(&mut self) {
        let tick_ms = (self.validators.parameters.view_timeout_ms / TICKS_PER_TIMEOUT).max(1);
        let now = self.now.steady_ms;
        if let Some((peer, lane)) = self.repair.helpful.take() {
            for tip in self.missing_in(lane).into_keys() {
                if self.repair.missing.insert((lane, tip), 0).is_none() {
                    self.fetch_batches(peer, lane, tip);
                }
            }
        }
        if self.repair.next_tick_ms <= now {
            self.tick();
            self.repair.next_tick_ms = now.saturating_add(tick_ms * IDLE_TICKS);
        }
        if self.repair.alert || self.is_waiting() || self.rejoin.voice != Voice::Free {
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
        self.fetch_missing_batches();
        self.fetch_missing_blocks();
        self.repair.alert = !self.repair.missing.is_empty() || self.repair.behind.is_some();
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

    /// Proofs grow with the cube of the validators, and each copy is checked in full. A node that is
    /// slow for that reason must not be sent more of them.
    fn is_turn_of(&self, message: &impl BorshSerialize) -> bool {
        let ticks = 1 + (borsh::object_length(message).unwrap_or(0) / RESENT_BYTES_PER_TICK) as u64;
        self.repair
            .ticks
            .is_multiple_of(ticks.min(LONGEST_RESEND_PAUSE_TICKS / tick_stretch(&self.validators)))
    }

    /// The first batch lacking below each named tip, with who named it.
    fn missing_in(&self, lane: usize) -> BTreeMap<Tip, Vec<Voter>> {
        let mut missing: BTreeMap<Tip, Vec<Voter>> = BTreeMap::new();
        for (namer, tip) in self.named_tips(lane) {
            if let Err(Unlinked::Missing(tip)) = self.lanes[lane].locate(tip) {
                missing.entry(tip).or_default().push(namer);
            }
        }
        missing
    }

    fn fetch_missing_batches(&mut self) {
        let before = std::mem::take(&mut self.repair.missing);
        for lane in 0..self.lanes.len() {
            for (tip, namers) in self.missing_in(lane) {
                let ticks = before.get(&(lane, tip)).map_or(0, |ticks| ticks + 1);
                self.repair.missing.insert((lane, tip), ticks);
                // On its first tick a batch is most likely still on its way.
                if let Some(peer) = ticks.checked_sub(1).and_then(|attempt| {
                    self.peer_to_ask(namers.iter().map(|voter| self.key_of(*voter)).collect(), attempt)
                }) {
                    self.fetch_batches(peer, lane, tip);
                }
            }
        }
    }

    fn fetch_batches(&mut self, peer: PublicKey, lane: usize, tip: Tip) {
        let (base, followed) = (self.lanes[lane].base().number, self.lanes[lane].tip().number);
        let above = if tip.number > followed { followed } else { base };
        self.outputs
            .push(Output::Fetch(peer, Request::Batches(BatchRequest { lane: lane as Voter, tip, above })));
        self.rules.hit(Rule::FetchBatches);
    }

    fn fetch_missing_blocks(&mut self) {
        let ahead: Vec<_> = self
            .repair
            .heights
            .iter()
            .filter(|(_, height)| **height > self.height)
            .map(|(peer, _)| *peer)
            .collect();
        let stuck_ticks =
            self.repair.behind.filter(|(height, _)| *height == self.height).map_or(0, |(_, ticks)| ticks + 1);
        let is_behind = !ahead.is_empty() || self.repair.highest_certified > self.height;
        self.repair.behind = is_behind.then_some((self.height, stuck_ticks));
        // Every other tick, since a large block can take longer than one to arrive.
        if is_behind
            && stuck_ticks % 2 == 1
            && let Some(peer) = self.peer_to_ask(ahead, stuck_ticks / 2)
        {
            self.fetch_blocks(peer);
        }
    }

    /// Asks `peer` for the blocks after the last one.
    pub fn fetch_blocks(&mut self, peer: PublicKey) {
        self.outputs.push(Output::Fetch(peer, Request::Blocks { from: self.next_height() }));
        self.rules.hit(Rule::FetchBlocks);
    }

    /// Each of `likely` in turn, and between them each other validator, since the likely ones may be lying.
    fn peer_to_ask(&self, mut likely: Vec<PublicKey>, attempt: u64) -> Option<PublicKey> {
        let me = self.config.signer.public_key();
        likely.sort_unstable();
        likely.dedup();
        if attempt % 2 == 1 || likely.iter().all(|peer| *peer == me) {
            likely = self.validators.members().iter().map(|member| member.key).collect();
        }
        likely.retain(|peer| *peer != me);
        // The height spreads first attempts, so that one useless peer is not always asked first.
        let turn = (attempt / 2).wrapping_add(self.height).checked_rem(likely.len() as u64)?;
        Some(likely[turn as usize])
    }
}
