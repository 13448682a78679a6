//! The fast ballot: *propose*, *vote*, *prove* and *learn*. It has no leader and no view.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use paxledger_ledger::{Height, Tip, Transaction, Voter};

use crate::lane::Lane;
use crate::limits::{BATCH_CHARGE_BYTES, MAX_BATCH_BYTES, MAX_BATCH_TRANSACTIONS, MAX_REFUSAL_BYTES, Shares};
use crate::message::Vote;
use crate::positions::MAX_BYTES_FOR_ONE_BATCH;
use crate::tally::{LaneTally, budget_for};
use crate::{Batch, Consensus, FastVote, LaneSet, Message, Now, Output, Phase, PositionSet, Record, Rule};

/// The fast ballots' state, for the few heights past the last block.
#[derive(Clone)]
pub(crate) struct Fast {
    /// One tally for each lane, by kind of vote and height.
    pub tallies: BTreeMap<(Phase, Height), Vec<LaneTally>>,
    pub shares: Shares,
    pub last_verify: Option<Vote>,
    pub last_p2b: Option<Vote>,
    /// What has been learned at the height after the last block.
    pub learned: PositionSet,
}

impl Fast {
    pub fn after(cut: &[Tip]) -> Self {
        let learned = cut.iter().copied().map(LaneSet::up_to).collect();
        Self {
            tallies: BTreeMap::new(),
            shares: Shares::among(cut.len()),
            last_verify: None,
            last_p2b: None,
            learned,
        }
    }

    pub fn tally(&mut self, phase: Phase, height: Height) -> &mut Vec<LaneTally> {
        let size = self.learned.len();
        self.tallies
            .entry((phase, height))
            .or_insert_with(|| (0..size).map(|lane| LaneTally::new(lane, size)).collect())
    }

    pub fn named_tips(&self, lane: usize) -> impl Iterator<Item = (Voter, Tip)> {
        self.tallies.values().flat_map(move |tally| tally[lane].named_tips())
    }
}

/// Whether the lane's refusals would still be within their limit if all of one more batch were refused.
fn can_refuse_more(lane: &Lane) -> bool {
    lane.refused.encoded_bytes() + MAX_BYTES_FOR_ONE_BATCH <= MAX_REFUSAL_BYTES
}

impl Consensus {
    /// *propose*: moves transactions from the front of `queue` into batches in this node's lane, for as long as the
    /// lane's window has room, and returns their size in bytes. The caller must have checked their signatures, and
    /// should offer the rest again after the next block. A node that may not sign takes none.
    pub fn propose(&mut self, queue: &mut VecDeque<Arc<Transaction>>, now: Now) -> usize {
        self.now = now;
        let mut bytes = 0;
        while let Some(first) = queue.front() {
            let Some(mut room) = self.room_in_own_lane().filter(|room| first.size() as u64 <= *room) else {
                self.rules.hit(Rule::WindowFull);
                break;
            };
            let fitting = queue.iter().take(MAX_BATCH_TRANSACTIONS).map_while(|transaction| {
                room = room.checked_sub(transaction.size() as u64)?;
                bytes += transaction.size();
                Some(())
            });
            let count = fitting.count();
            self.extend_own_lane(queue.drain(..count).collect(), Rule::Propose);
        }
        bytes
    }

    /// Asks for a block by proposing an empty batch, unless this node's lane holds a batch already or the node may
    /// not sign. A batch in another lane would not do, since it may be on a fork that no leader has to include.
    pub fn ask_for_block(&mut self) {
        let is_idle = self.seat.is_some_and(|seat| self.lanes[usize::from(seat)].followed_weight() == 0);
        if is_idle && self.room_in_own_lane().is_some() {
            self.extend_own_lane(Vec::new(), Rule::ProposeEmptyBatch);
        }
    }

    fn room_in_own_lane(&mut self) -> Option<u64> {
        let me = usize::from(self.me()?);
        self.follow_lane(me);
        let lane = &self.lanes[me];
        let room = self.window().checked_sub(lane.followed_weight() + BATCH_CHARGE_BYTES)?;
        can_refuse_more(lane).then_some(room.min(MAX_BATCH_BYTES))
    }

    fn extend_own_lane(&mut self, transactions: Vec<Arc<Transaction>>, rule: Rule) {
        let Some(me) = self.me() else { return };
        let epoch = self.epoch();
        self.guard_own_batch(self.lanes[usize::from(me)].tip().number + 1);
        let lane = &mut self.lanes[usize::from(me)];
        let batch = Arc::new(Batch::sign(
            (epoch, me),
            (self.height, lane.tip()),
            transactions,
            &self.config.genesis,
            &*self.config.signer,
        ));
        lane.hold(batch.clone(), false);
        self.accept_or_refuse(batch.clone());
        self.broadcast(Message::Batch(batch));
        self.rules.hit(rule);
    }

    pub(crate) fn follow_lanes(&mut self) {
        (0..self.lanes.len()).for_each(|lane| self.follow_lane(lane));
    }

    pub(crate) fn follow_lane(&mut self, lane: usize) {
        while let Some(batch) =
            self.lanes[lane].next_to_follow().filter(|_| can_refuse_more(&self.lanes[lane]))
        {
            self.accept_or_refuse(batch);
        }
    }

    /// Sets when the first record in the last block's state lapses. The host should call this at the start and after each
    /// block. Otherwise a hold that has lapsed during an outage can still be captured on the fast path.
    pub fn note_first_lapse(&mut self, time_ms: Option<u64>) {
        self.first_lapse_ms = time_ms;
    }

    /// *vote*: accepts or refuses each position, once and for all.
    fn accept_or_refuse(&mut self, batch: Arc<Batch>) {
        let clock_ms = self.ledger_clock_ms(self.now);
        let lane = &mut self.lanes[batch.lane()];
        for (index, transaction) in batch.transactions().iter().enumerate() {
            let expired = transaction.is_late_at(clock_ms, self.first_lapse_ms);
            if expired || !self.slots.take(transaction) {
                lane.refused.insert(batch.tip().number, index);
                self.rules.hit(if expired { Rule::RefuseExpired } else { Rule::RefuseRival });
            }
        }
        lane.follow(batch.clone());
        self.journal_batch(&batch);
        self.outputs.push(Output::Followed(batch));
    }

    /// *vote*: sends VERIFY when a followed chain has grown or the open height has moved.
    pub(crate) fn vote(&mut self) {
        let height = self.open_height();
        let last =
            self.fast.last_verify.as_ref().map(|vote| &vote.statement).filter(|last| last.height == height);
        let is_news = |(place, lane): (usize, &Lane)| {
            lane.tip() != lane.base() && last.is_none_or(|last| last.positions[place].tip != lane.tip())
        };
        if !self.config.fast_path
            || !self.knows_rules_of(height)
            || !self.lanes.iter().enumerate().any(is_news)
        {
            return;
        }
        let positions = self.lanes.iter().map(Lane::accepted).collect();
        let sequence = self.fast.last_verify.as_ref().map_or(0, |last| last.statement.sequence) + 1;
        let Some(vote) =
            self.sign(FastVote { phase: Phase::Verify, height, sequence, positions }).map(Arc::new)
        else {
            return;
        };
        self.write(Record::Verify(vote.clone()));
        self.broadcast(Message::FastVote(vote.clone()));
        self.fast.last_verify = Some(vote);
        self.rules.hit(Rule::Vote);
    }

    pub(crate) fn receive_fast_vote(&mut self, vote: &Vote) {
        let FastVote { phase, height, .. } = vote.statement;
        if phase == Phase::Verify {
            self.views.note_verify(vote);
        }
        // A sealed height's tally stands still: it is the claim.
        let needless = phase == Phase::Verify && (height < self.open_height() || self.seat.is_none());
        if needless || !self.keeps_messages_for(height) {
            return;
        }
        let cut_known = height == self.next_height();
        let shares = self.fast.shares;
        let tallies = self.fast.tally(phase, height);
        let mut budget = budget_for(vote, tallies, shares);
        for (tally, lane) in tallies.iter_mut().zip(&self.lanes) {
            tally.add(vote, lane, cut_known, &mut budget, &mut self.rules);
        }
    }

    pub(crate) fn retry_waiting_votes(&mut self) {
        let next_height = self.next_height();
        for ((_, height), tallies) in &mut self.fast.tallies {
            for (place, lane) in self.lanes.iter().enumerate() {
                for vote in tallies[place].take_ready(lane) {
                    let mut budget = budget_for(&vote, tallies, self.fast.shares);
                    tallies[place].add(&vote, lane, *height == next_height, &mut budget, &mut self.rules);
                }
            }
        }
    }

    /// The live positions that have a quorum of this kind of vote at this height.
    pub(crate) fn tally_result(&mut self, phase: Phase, height: Height) -> PositionSet {
        let quorum = self.quorum();
        let tallies = self.fast.tally(phase, height).iter_mut().zip(&self.lanes);
        tallies.map(|(tally, lane)| tally.result(lane, quorum).clone()).collect()
    }

    /// *prove*: sends P2B when more is proven at the open height. A sealed height is never open.
    pub(crate) fn prove(&mut self) {
        let height = self.open_height();
        let positions = self.tally_result(Phase::Verify, height);
        let last =
            self.fast.last_p2b.as_ref().map(|vote| &vote.statement).filter(|last| last.height == height);
        let is_news = |(place, proven): (usize, &LaneSet)| {
            let base = self.lanes[place].base();
            let is_sent = |last: &LaneSet| last.tip == proven.tip && last.covers(proven, base.number);
            proven.tip != base && !last.is_some_and(|last| is_sent(&last.positions[place]))
        };
        if !self.knows_rules_of(height) || !positions.iter().enumerate().any(is_news) {
            return;
        }
        let Some(p2b) =
            self.sign(FastVote { phase: Phase::P2b, height, sequence: 0, positions }).map(Arc::new)
        else {
            return;
        };
        self.journal_proof(height, |tally| tally.take_unjournaled().collect());
        self.broadcast(Message::FastVote(p2b.clone()));
        self.fast.last_p2b = Some(p2b);
        self.rules.hit(if height == self.next_height() { Rule::Prove } else { Rule::ProveDuringCheckpoint });
    }

    /// Writes the kept VERIFYs that `select` gives, with the forks that their tips are on.
    pub(crate) fn journal_proof(&mut self, height: Height, select: fn(&mut LaneTally) -> Vec<Vote>) {
        let mut counted: Vec<(Vote, Vec<Voter>)> = Vec::new();
        for lane in 0..self.lanes.len() {
            for vote in select(&mut self.fast.tally(Phase::Verify, height)[lane]) {
                if let Ok(path) = self.lanes[lane].locate(vote.statement.positions[lane].tip) {
                    self.journal_path(&path);
                }
                match counted.iter_mut().find(|(known, _)| Arc::ptr_eq(known, &vote)) {
                    Some((_, lanes)) => lanes.push(lane as Voter),
                    None => counted.push((vote, vec![lane as Voter])),
                }
            }
        }
        counted.into_iter().for_each(|(vote, lanes)| self.write(Record::Counted(vote, lanes)));
    }

    /// *learn*: only at the height after the last block, since what commutes depends on that block's state.
    pub(crate) fn learn(&mut self) {
        let positions = self.tally_result(Phase::P2b, self.next_height());
        self.add_to_learned(&positions);
    }

    pub(crate) fn add_to_learned(&mut self, positions: &PositionSet) {
        let mut transactions = Vec::new();
        for (lane, more) in positions.iter().enumerate() {
            self.add_to_learned_lane(lane, more, &mut transactions);
        }
        if !transactions.is_empty() {
            self.write(Record::Learned(self.next_height(), self.fast.learned.clone()));
            self.outputs.push(Output::Learned(transactions));
            self.rules.hit(Rule::Learn);
        }
    }

    fn add_to_learned_lane(
        &mut self,
        place: usize,
        more: &LaneSet,
        transactions: &mut Vec<Arc<Transaction>>,
    ) {
        let (lane, before) = (&self.lanes[place], &self.fast.learned[place]);
        let base = lane.base().number;
        if before.covers(more, base) {
            return;
        }
        let after = before.union(more, base);
        let Ok(path) = lane.locate(after.tip) else { return };
        let numbers = before.except.numbers().chain(before.tip.number + 1..=after.tip.number);
        for batch in numbers.filter_map(|number| lane.batch_on(&path, number)) {
            let is_new =
                |index| after.holds(batch.tip().number, index) && !before.holds(batch.tip().number, index);
            let new = batch.transactions().iter().enumerate().filter(|(index, _)| is_new(*index));
            transactions.extend(new.map(|(_, transaction)| transaction.clone()));
        }
        if !path.fork.is_empty() {
            self.rules.hit(Rule::LearnOnFork);
        }
        self.journal_path(&path);
        self.fast.learned[place] = after;
    }
}
