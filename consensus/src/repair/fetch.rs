//! *fetch*: what a node lacks, and in which order it asks for it.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use paxledger_crypto::PublicKey;
use paxledger_ledger::{Height, Tip, Voter};

use super::limits::{
    BATCH_PATIENCE_TICKS, BLOCK_PATIENCE_TICKS, LARGEST_BATCHES_ANSWER_BYTES, LONGEST_DOUBTFUL_WAIT_PERIODS,
    PERIOD_MS, PERIODS_BETWEEN_TRIALS,
};
use super::race::{Race, Sources, Timing};
use crate::lane::{Lane, LocateError};
use crate::limits::{BATCH_CHARGE_BYTES, FETCH_REPLY_BYTES, HEIGHTS_AHEAD};
use crate::{Batch, BatchRequest, Consensus, Message, Now, Output, Request, Rule};

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Missing {
    /// The blocks from this height on.
    Blocks(Height),
    /// This batch of this lane, and those below it.
    Batch(usize, Tip),
}

impl Missing {
    fn of(request: &Request) -> Self {
        match *request {
            Request::Blocks { from } => Self::Blocks(from),
            Request::Batches(BatchRequest { lane, tip, .. }) => Self::Batch(lane.into(), tip),
        }
    }
}

/// The peers that have said that something exists.
#[derive(Clone, Default)]
struct Advertisers {
    peers: BTreeSet<PublicKey>,
    /// Whether it surely does: they include f+1 validators, so one is correct, or the leader's P2A needs it.
    are_credible: bool,
}

#[derive(Clone)]
struct Need {
    advertisers: Advertisers,
    since_ms: u64,
    last_named_ms: u64,
    /// Since when one peer has been asked for one answer after another.
    turn_began_ms: u64,
    race: Race,
}

impl Need {
    fn new(advertisers: Advertisers, now_ms: u64) -> Self {
        Self {
            advertisers,
            since_ms: now_ms,
            last_named_ms: now_ms,
            turn_began_ms: now_ms,
            race: Race::default(),
        }
    }

    /// Whether it gives way to needs that only faulty peers may have named.
    fn may_be_put_off(&self, Timing { now_ms, period_ms, .. }: Timing) -> bool {
        !self.advertisers.are_credible
            && now_ms < self.since_ms.saturating_add(LONGEST_DOUBTFUL_WAIT_PERIODS * period_ms)
    }
}

/// A peer that has just sent what it was asked for, and since when it has been the one to ask.
type Turn = (PublicKey, u64);

#[derive(Clone, Default)]
pub(super) struct Fetches {
    needs: BTreeMap<Missing, Need>,
    sources: Sources,
    /// The lanes in which an answer has just come.
    answered_lanes: BTreeMap<usize, Turn>,
}

impl Fetches {
    pub fn is_idle(&self) -> bool {
        self.needs.is_empty()
    }

    /// Returns when the winner's turn began.
    fn finish(&mut self, missing: Missing, winner: Option<PublicKey>, now_ms: u64) -> Option<u64> {
        let need = self.needs.remove(&missing)?;
        need.race.finish(winner, now_ms, &mut self.sources);
        Some(need.turn_began_ms)
    }
}

impl Consensus {
    /// The answer to a peer's request for batches: those of them that this node holds, which may be none. Like any
    /// message, it must wait until earlier outputs are on disk.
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

    /// The batches held here that the next few blocks are likely to consume. A host need not fetch
    /// their transactions again with those blocks.
    pub fn batches_for_next_blocks(&self) -> impl Iterator<Item = &Arc<Batch>> {
        let held = self.lanes.iter().flat_map(Lane::held);
        held.filter(|batch| batch.header().height.abs_diff(self.height) <= HEIGHTS_AHEAD)
    }

    /// Reports the progress of an [`Output::Fetch`]: how many bytes of the answer have arrived, and whether it has
    /// ended. Report 0 bytes when the request leaves, and end one that fails with 0 bytes. Without these reports,
    /// the engine takes a peer that is still sending for a silent one, and asks another.
    pub fn note_fetch(&mut self, peer: &PublicKey, request: &Request, bytes: u64, has_ended: bool, now: Now) {
        let timing = Timing { now_ms: now.steady_ms, ..self.timing(Missing::of(request)) };
        let Fetches { needs, sources, .. } = &mut self.repair.fetches;
        if let Some(need) =
            needs.get_mut(&Missing::of(request)).filter(|need| need.race.awaits(peer, request))
        {
            if matches!(request, Request::Batches(_)) && bytes > LARGEST_BATCHES_ANSWER_BYTES {
                need.race.disqualify(peer, sources);
            } else {
                need.race.note(peer, bytes, has_ended, timing, sources);
            }
        }
    }

    /// Reports that a message from `peer` has failed its checks. It may have been the answer to a fetch, so the
    /// engine stops waiting for that peer.
    pub fn note_invalid_message(&mut self, peer: &PublicKey) {
        let Fetches { needs, sources, .. } = &mut self.repair.fetches;
        needs.values_mut().for_each(|need| need.race.disqualify(peer, sources));
    }

    /// Whether the host should execute blocks that `peer` has sent. It is false while the engine is fetching the
    /// next block from other peers only. Each new block cancels their answers, so a peer that pushed one block at a
    /// time could otherwise slow the catching up.
    pub fn takes_blocks_from(&self, peer: &PublicKey) -> bool {
        let need = self.repair.fetches.needs.get(&Missing::Blocks(self.next_height()));
        need.is_none_or(|need| !need.race.has_begun() || need.race.has_asked(peer))
    }

    /// Whether the answer to an [`Output::Fetch`] is still wanted. The host should cancel a fetch that is not. It
    /// should also ignore an [`Output::Fetch`] that is the same as one in flight.
    pub fn awaits_fetch(&self, peer: &PublicKey, request: &Request) -> bool {
        self.repair
            .fetches
            .needs
            .get(&Missing::of(request))
            .is_some_and(|need| need.race.awaits(peer, request))
    }

    pub(crate) fn receive_batches(&mut self, from: PublicKey, batches: Vec<Arc<Batch>>) {
        let fetches = &mut self.repair.fetches;
        if let Some(first) = batches.first()
            && let Some(began_ms) =
                fetches.finish(Missing::Batch(first.lane(), first.tip()), Some(from), self.now.steady_ms)
        {
            fetches.answered_lanes.insert(first.lane(), (from, began_ms));
        }
        batches.into_iter().for_each(|batch| self.hold(batch));
    }

    /// Call after committing blocks that `peer` has sent, to fetch the next ones at once. The engine asks the same
    /// peer, or another once that one has had its turn.
    pub fn fetch_blocks(&mut self, peer: PublicKey) {
        let (missing, now_ms) = (Missing::Blocks(self.next_height()), self.now.steady_ms);
        let fetches = &mut self.repair.fetches;
        let earlier = fetches.needs.keys().next().copied().filter(|earlier| *earlier < missing);
        let began_ms = earlier.and_then(|earlier| fetches.finish(earlier, Some(peer), now_ms));
        self.continue_fetching(missing, self.peers_ahead(), (peer, began_ms.unwrap_or(now_ms)));
    }

    /// Asks at once for what lies below the batches that have just come.
    pub(super) fn fetch_further_batches(&mut self) {
        for (lane, turn) in std::mem::take(&mut self.repair.fetches.answered_lanes) {
            for (missing, advertisers) in self.missing_in(lane) {
                self.continue_fetching(missing, advertisers, turn);
            }
        }
    }

    /// Asks for the next part, from the same peer while its turn lasts. Turns are short, or a peer that answers a
    /// little at a time would set the pace.
    fn continue_fetching(&mut self, missing: Missing, advertisers: Advertisers, (peer, began_ms): Turn) {
        let Timing { now_ms, patience_ms, .. } = self.timing(missing);
        let is_over = now_ms > began_ms.saturating_add(patience_ms) && !advertisers.peers.is_empty();
        if self.repair.fetches.needs.contains_key(&missing) {
            return;
        }
        let turn_began_ms = if is_over { now_ms } else { began_ms };
        self.repair.fetches.needs.insert(missing, Need { turn_began_ms, ..Need::new(advertisers, now_ms) });
        self.repair.may_need_fetch = true;
        if !self.must_wait(missing) {
            let next = if is_over { self.next_source(missing) } else { None };
            self.ask(missing, next.unwrap_or(peer));
        }
    }

    /// Runs at each tick.
    pub(super) fn fetch_what_is_missing(&mut self) {
        let now_ms = self.now.steady_ms;
        let mut named: BTreeMap<_, _> =
            (0..self.lanes.len()).flat_map(|lane| self.missing_in(lane)).collect();
        let ahead = self.peers_ahead();
        if !ahead.peers.is_empty() || self.repair.highest_certified > self.height {
            named.insert(Missing::Blocks(self.next_height()), ahead);
        }
        let known: Vec<_> = self.repair.fetches.needs.keys().copied().collect();
        for missing in &known {
            match named.remove(missing) {
                Some(advertisers) => {
                    self.repair.fetches.needs.entry(*missing).and_modify(|need| {
                        (need.advertisers, need.last_named_ms) = (advertisers, now_ms);
                    });
                }
                None if self.is_worth_finishing(*missing) => {}
                None => drop(self.repair.fetches.finish(*missing, None, now_ms)),
            }
        }
        known.into_iter().for_each(|missing| self.pursue(missing));
        // On its first tick a thing is most likely still on its way.
        let Fetches { needs, sources, .. } = &mut self.repair.fetches;
        needs.extend(
            named.into_iter().map(|(missing, advertisers)| (missing, Need::new(advertisers, now_ms))),
        );
        sources.0.retain(|peer, _| {
            self.repair.heights.contains_key(peer) || self.validators.voter(peer).is_some()
        });
    }

    /// Whether an answer that is arriving may be of use, though nobody names just that any more.
    fn is_worth_finishing(&self, missing: Missing) -> bool {
        let (need, timing) = (&self.repair.fetches.needs[&missing], self.timing(missing));
        let is_lacking = match missing {
            Missing::Blocks(from) => from == self.next_height(),
            Missing::Batch(lane, tip) => matches!(self.lanes[lane].locate(tip), Err(LocateError::Missing(_))),
        };
        is_lacking
            && need.race.senders(timing).next().is_some()
            && timing.now_ms < need.last_named_ms.saturating_add(PERIODS_BETWEEN_TRIALS * timing.period_ms)
    }

    /// Withdraws a request for batches of which some have since come, or been asked for separately, so that the
    /// peer is asked for the rest alone. A faulty peer could make that happen again and again, so it is not done
    /// to a credible need, or to any for long.
    fn narrow(&mut self, missing: Missing) {
        let Missing::Batch(lane, tip) = missing else { return };
        let (end, timing) = (self.end_of_gap(lane, tip), self.timing(missing));
        let need = self.repair.fetches.needs.get_mut(&missing).filter(|need| need.may_be_put_off(timing));
        let Some(Need { race, .. }) = need else { return };
        // What has come of an answer is lost with it, which pays only if half of it or more is surplus.
        let surplus_from = if race.has_answer() {
            end.saturating_sub(tip.number.saturating_sub(end).saturating_sub(1))
        } else {
            end
        };
        if race.reaches_down_to(surplus_from) {
            *race = Race::default();
            self.rules.hit(Rule::NarrowFetch);
        }
    }

    fn pursue(&mut self, missing: Missing) {
        self.narrow(missing);
        let timing = self.timing(missing);
        let Fetches { needs, sources, .. } = &mut self.repair.fetches;
        let Some(Need { race, .. }) = needs.get_mut(&missing) else { return };
        if race.drop_slower_attempts(timing, sources) {
            self.rules.hit(Rule::DropSlowerSource);
        }
        let is_arriving = race.senders(timing).next().is_some();
        if !race.is_due(timing, sources) {
            return;
        }
        if !is_arriving && self.must_wait(missing) {
            return self.rules.hit(Rule::FetchWaits);
        }
        if let Some(peer) = self.next_source(missing) {
            if is_arriving {
                self.rules.hit(Rule::TryAnotherSource);
            }
            self.ask(missing, peer);
        }
    }

    /// Batches wait while an answer arrives that may hold them: one of their lane, or blocks.
    /// What only faulty peers may have named holds up nothing that is credible, and nothing else for long.
    /// They also wait while a credible request covers them, since that one is never narrowed.
    fn must_wait(&self, missing: Missing) -> bool {
        let Missing::Batch(lane, tip) = missing else { return false };
        let (Fetches { needs, sources, .. }, timing) = (&self.repair.fetches, self.timing(missing));
        let yields_to_any = needs[&missing].may_be_put_off(timing);
        let is_new =
            !needs[&missing].race.has_begun() && self.lanes[lane].numbered(tip.number).next().is_none();
        needs.iter().any(|(other, Need { advertisers, race, .. })| {
            let covers = match *other {
                Missing::Batch(other_lane, _) if other_lane != lane => return false,
                Missing::Batch(_, other) => other.number > tip.number && race.reaches_down_to(tip.number),
                Missing::Blocks(_) => false,
            };
            let is_arriving = race.senders(timing).any(|peer| !sources.get(&peer).is_slow);
            (is_arriving && (advertisers.are_credible || yields_to_any))
                || (covers && is_new && advertisers.are_credible)
        })
    }

    /// Each peer once in a round: first those that have named it, and among them those that have done well.
    fn next_source(&mut self, missing: Missing) -> Option<PublicKey> {
        let (me, timing) = (self.config.signer.public_key(), self.timing(missing));
        let Fetches { needs, sources, .. } = &mut self.repair.fetches;
        let Need { advertisers, race, .. } = needs.get_mut(&missing)?;
        let mut peers: BTreeSet<_> = self.validators.members().iter().map(|member| member.key).collect();
        peers.extend(&advertisers.peers);
        peers.retain(|peer| *peer != me && race.senders(timing).all(|sender| sender != *peer));
        if peers.iter().all(|peer| race.tried.contains(peer)) {
            race.tried.clear();
        }
        peers.into_iter().filter(|peer| !race.tried.contains(peer)).min_by_key(|peer| {
            let source = sources.get(peer);
            let has_been_slow = source.is_slow || source.wait_ms >= timing.patience_ms;
            (
                !advertisers.peers.contains(peer),
                has_been_slow,
                self.validators.voter(peer).is_none(),
                source.asked_ms,
            )
        })
    }

    fn ask(&mut self, missing: Missing, peer: PublicKey) {
        let (request, rule) = match missing {
            Missing::Blocks(from) => (Request::Blocks { from }, Rule::FetchBlocks),
            Missing::Batch(lane, tip) => {
                let request = BatchRequest { lane: lane as Voter, tip, above: self.end_of_gap(lane, tip) };
                (Request::Batches(request), Rule::FetchBatches)
            }
        };
        let timing = self.timing(missing);
        let Fetches { needs, sources, .. } = &mut self.repair.fetches;
        if let Some(need) = needs.get_mut(&missing) {
            self.outputs.push(Output::Fetch(peer, need.race.ask(peer, request, timing, sources)));
            self.rules.hit(rule);
        }
    }

    /// The number of the first batch below `tip` that this node holds or has asked for.
    fn end_of_gap(&self, place: usize, tip: Tip) -> u64 {
        let lane = &self.lanes[place];
        let (followed, holds) = (lane.tip().number, |number| lane.numbered(number).next().is_some());
        let asked = self.repair.fetches.needs.iter().filter_map(|(missing, need)| match missing {
            Missing::Batch(of, other) if *of == place && need.race.has_begun() => Some(other.number),
            _ => None,
        });
        let start = if tip.number > followed { followed } else { lane.base().number };
        let floor = asked.filter(|number| *number < tip.number).fold(start, u64::max);
        // Where the lane forks, a number does not show that a held batch is the one that is needed. One that has been
        // asked for may not be either, but finding that out costs a round trip, and no second copy.
        if holds(tip.number) {
            return floor;
        }
        let most_in_an_answer = (FETCH_REPLY_BYTES / BATCH_CHARGE_BYTES) as usize;
        (floor..tip.number).rev().take(most_in_an_answer).find(|number| holds(*number)).unwrap_or(floor)
    }

    /// The first batch lacking below each named tip.
    fn missing_in(&self, lane: usize) -> BTreeMap<Missing, Advertisers> {
        let lacking = |tip| match self.lanes[lane].locate(tip) {
            Err(LocateError::Missing(tip)) => Some(Missing::Batch(lane, tip)),
            _ => None,
        };
        let mut missing: BTreeMap<Missing, Advertisers> = BTreeMap::new();
        for (advertiser, batch) in
            self.named_tips(lane).into_iter().filter_map(|(by, tip)| Some((by, lacking(tip)?)))
        {
            let advertisers = missing.entry(batch).or_default();
            advertisers.peers.insert(self.key_of(advertiser));
            advertisers.are_credible = advertisers.peers.len() > self.validators.tolerated_faults();
        }
        let proposal = self.classic.proposals.get(self.current_leader(), self.ballot());
        if let Some(batch) = proposal.and_then(|proposal| lacking(proposal.statement.cut[lane])) {
            missing.entry(batch).or_default().are_credible = true;
        }
        missing
    }

    fn peers_ahead(&self) -> Advertisers {
        let ahead = self.repair.heights.iter().filter(|(_, height)| **height > self.height);
        let peers: BTreeSet<_> = ahead.map(|(peer, _)| *peer).collect();
        let validators = peers.iter().filter_map(|peer| self.validators.voter(peer)).count();
        Advertisers { peers, are_credible: validators > self.validators.tolerated_faults() }
    }

    fn timing(&self, missing: Missing) -> Timing {
        let period_ms =
            self.validators.parameters.view_timeout_ms.clamp(*PERIOD_MS.start(), *PERIOD_MS.end());
        let ticks = match missing {
            Missing::Blocks(_) => BLOCK_PATIENCE_TICKS,
            Missing::Batch(..) => BATCH_PATIENCE_TICKS,
        };
        let faults = self.validators.tolerated_faults();
        let patience_ms =
            self.repair.fetches.sources.patience_ms(faults, period_ms).max(ticks * self.tick_ms());
        Timing { now_ms: self.now.steady_ms, period_ms, patience_ms, faults }
    }
}
