use std::sync::Arc;

use paxledger_consensus::{
    Batch, BatchRequest, Config, Consensus, Derivation, Message, Now, Output, Recipient, Rule, RuleCounts,
};
use paxledger_crypto::PublicKey;
use paxledger_ledger::{
    Block, CertifiedBlock, Height, ReplayError, Settled, Snapshot, Transaction, UnknownRules,
};

use crate::gate::Gate;
use crate::limits::FORWARDED_AT_ONCE;
use crate::tracker::Tracker;
use crate::universals::Universals;
use crate::{Effect, JournalRecord, Refusal, Ticket, Update};

/// Why a node cannot go on.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Broken {
    #[error("certified block {0} does not follow this node's chain: {1}")]
    Diverged(Height, ReplayError),
    #[error("the journal goes on from block {needed}, but the block store ends at {stored}")]
    BlocksMissing { needed: Height, stored: Height },
    /// A newer release has used the node's data.
    #[error(transparent)]
    UnknownRules(#[from] UnknownRules),
}

impl Broken {
    pub fn by_replay(height: Height, cause: ReplayError) -> Self {
        match cause {
            ReplayError::UnknownRules(unknown) => Self::UnknownRules(unknown),
            cause => Self::Diverged(height, cause),
        }
    }
}

#[derive(Clone)]
pub struct Replica {
    pub(crate) consensus: Consensus,
    pub(crate) tracker: Tracker,
    pub(crate) universals: Universals,
    pub(crate) gate: Gate,
    steady_ms: u64,
    key: PublicKey,
    newest_rules: u32,
    /// The newest block that this node has justified, ready to commit.
    derived: Option<(Block, Snapshot)>,
    restate_next: bool,
    next_reminder_ms: u64,
    reminders: usize,
    effects: Vec<Effect>,
}

impl Replica {
    pub(crate) fn new(config: &Config, consensus: Consensus, last: Snapshot, now: Now) -> Self {
        Self {
            consensus,
            tracker: Tracker::after(last),
            universals: Universals::default(),
            steady_ms: now.steady_ms,
            gate: Gate::default(),
            key: config.signer.public_key(),
            newest_rules: config.newest_rules,
            derived: None,
            restate_next: false,
            next_reminder_ms: 0,
            reminders: 0,
            effects: Vec::new(),
        }
    }

    /// Takes in a message that has passed [`Message::check`], signatures included.
    pub fn receive(&mut self, from: PublicKey, message: Message, now: Now) {
        match message {
            Message::Blocks(blocks) => self.catch_up(from, blocks, now),
            // The observer answers for them, and passes on again any that find no room here.
            Message::Forward(transactions) if self.consensus.seat().is_some() => {
                drop(self.admit(&transactions))
            }
            message => self.consensus.receive(from, message, now),
        }
    }

    /// Takes clients' transactions, whose signatures are checked. [`Effect::Admitted`] answers.
    pub fn submit(&mut self, ticket: Ticket, transactions: &[Arc<Transaction>]) {
        let results = self.admit(transactions);
        self.stage(Effect::Admitted(ticket, results));
    }

    fn admit(&mut self, transactions: &[Arc<Transaction>]) -> Vec<Result<(), Refusal>> {
        if self.consensus.awaits_upgrade() {
            return vec![Err(Refusal::AwaitsUpgrade); transactions.len()];
        }
        self.tracker.load_senders(transactions);
        let admit = |transaction: &Arc<Transaction>| match transaction.is_universal() {
            true if self.tracker.is_clogged() => Err(Refusal::Overloaded),
            true => self.universals.admit(transaction, &self.tracker.last().state),
            false => self.tracker.admit(transaction),
        };
        transactions.iter().map(admit).collect()
    }

    /// Answers a peer's fetch with [`Effect::Answer`]. That goes through the gate too, since a peer
    /// can guess the digest of a batch that is signed but not yet on disk.
    pub fn serve(&mut self, ticket: Ticket, request: &BatchRequest) {
        self.stage(Effect::Answer(ticket, self.consensus.serve(request)));
    }

    /// Makes the next write one that stands for all earlier ones.
    pub fn restate(&mut self) {
        self.restate_next = true;
    }

    pub fn on_link_up(&mut self) {
        self.consensus.tick_soon();
    }

    pub fn on_link_down(&mut self, peer: &PublicKey) {
        self.consensus.forget_height_of(peer);
    }

    /// Returns the work that was waiting for the write.
    pub fn on_durable(&mut self, now: Now) -> Vec<Effect> {
        let effects = self.gate.finish_write();
        self.release(effects, now);
        std::mem::take(&mut self.effects)
    }

    /// Runs every rule that applies, and returns the work that is now due. Call it after each
    /// round of inputs, and at [`Self::deadline`].
    pub fn step(&mut self, now: Now) -> Vec<Effect> {
        while !self.gate.is_writing() {
            self.run_rules(now);
            if let Some(write) = self.gate.begin_write() {
                self.effects.push(Effect::Write(write));
            } else if self.gate.staged.is_empty() {
                break;
            } else {
                let effects = std::mem::take(&mut self.gate.staged);
                self.release(effects, now);
            }
        }
        std::mem::take(&mut self.effects)
    }

    /// In [`Now::steady_ms`]. `None` while a write is in flight.
    pub fn deadline(&self) -> Option<u64> {
        (!self.gate.is_writing()).then(|| self.consensus.deadline())
    }

    pub fn consensus(&self) -> &Consensus {
        &self.consensus
    }

    /// The last committed block, which may not be on disk yet.
    pub fn last(&self) -> &Snapshot {
        self.tracker.last()
    }

    /// How many transactions it follows.
    pub fn tracked(&self) -> usize {
        self.tracker.open_count() + self.universals.len()
    }

    pub fn rule_counts(&self) -> RuleCounts {
        let mut counts = self.consensus.rules.clone();
        counts.add(&self.tracker.rules);
        counts.add(&self.universals.rules);
        counts
    }

    /// A node hears its own messages only here, so it counts no vote that a crash could make it forget.
    fn release(&mut self, effects: Vec<Effect>, now: Now) {
        for effect in effects {
            match &effect {
                Effect::Send(Recipient::One(peer), message) if *peer == self.key => {
                    self.consensus.receive(self.key, message.clone(), now);
                    continue;
                }
                Effect::Send(Recipient::All, message) => {
                    self.consensus.receive(self.key, message.clone(), now)
                }
                _ => {}
            }
            self.effects.push(effect);
        }
    }

    fn run_rules(&mut self, now: Now) {
        self.steady_ms = now.steady_ms;
        self.absorb();
        self.remind(now);
        loop {
            self.propose(now);
            let voice = self.consensus.voice();
            let (queued, needed_ordering) = (self.tracker.queue.len(), self.tracker.needs_ordering());
            self.consensus.advance(now, needed_ordering);
            let has_derived = self.absorb();
            let has_committed = self.commit_if_decided(now);
            self.queue_universals();
            let is_unchanged =
                (queued, needed_ordering) == (self.tracker.queue.len(), self.tracker.needs_ordering());
            if !has_derived && !has_committed && is_unchanged && voice == self.consensus.voice() {
                break;
            }
        }
        if std::mem::take(&mut self.restate_next) {
            self.write_restatement();
        }
        self.publish();
    }

    fn queue_universals(&mut self) {
        self.universals.to_propose.drain(..).for_each(|command| self.tracker.enqueue(command));
    }

    fn propose(&mut self, now: Now) {
        self.queue_universals();
        self.tracker.queue_bytes -= self.consensus.propose(&mut self.tracker.queue, now);
        // What has found room is in the journal as part of its batch.
        let unjournaled = std::mem::take(&mut self.tracker.newly_queued).min(self.tracker.queue.len());
        if unjournaled > 0 {
            let first = self.tracker.queue.len() - unjournaled;
            self.write(JournalRecord::Owned(self.tracker.queue.range(first..).cloned().collect()));
        }
        if self.consensus.seat().is_none() {
            self.forward();
        }
    }

    /// An observer has no lane, so it passes its queue to a validator: the same one for as long as that works.
    fn forward(&mut self) {
        let validators = self.consensus.validators().members();
        let validator = validators[self.reminders % validators.len()].key;
        self.tracker.queue_bytes = 0;
        for part in Vec::from(std::mem::take(&mut self.tracker.queue)).chunks(FORWARDED_AT_ONCE) {
            self.stage(Effect::Send(Recipient::One(validator), Message::Forward(part.to_vec())));
            self.tracker.rules.hit(Rule::Forward);
        }
    }

    /// *own*: now and then, presses for the outcome of transactions that nothing else would settle.
    fn remind(&mut self, now: Now) {
        if now.steady_ms < self.next_reminder_ms {
            return;
        }
        let parameters = self.consensus.validators().parameters;
        if let Some(time_ms) =
            now.steady_ms.checked_sub(parameters.block_interval_ms + parameters.view_timeout_ms)
        {
            self.universals.inherit_older_than(time_ms, &self.tracker.last().state);
        }
        if self.consensus.seat().is_some() {
            self.next_reminder_ms = now.steady_ms.saturating_add(parameters.block_interval_ms);
            if self.tracker.awaits_expiry(now.clock_ms)
                || self.last().state.records().lapsed_by(now.clock_ms).is_some()
            {
                self.consensus.ask_for_block();
            }
        } else if self.tracker.queue.is_empty() {
            self.next_reminder_ms = now.steady_ms.saturating_add(parameters.view_timeout_ms);
            self.requeue_forwarded(now);
            self.reminders += usize::from(!self.tracker.queue.is_empty());
        }
    }

    fn requeue_forwarded(&mut self, now: Now) {
        self.tracker.requeue_unsettled(now.clock_ms);
        self.universals.to_propose = self.universals.owned().cloned().collect();
        self.queue_universals();
    }

    /// Acts on all that consensus has put out. True if that included deriving a block.
    pub(crate) fn absorb(&mut self) -> bool {
        let mut has_derived = false;
        for output in self.consensus.take_outputs() {
            match output {
                Output::Write(record) => self.write(JournalRecord::Consensus(record)),
                Output::Send(recipient, message) => self.stage(Effect::Send(recipient, message)),
                Output::Fetch(peer, request) => self.stage(Effect::Fetch(peer, request)),
                Output::Followed(batch) => {
                    let is_own_lane = self.consensus.seat() == Some(batch.header().lane);
                    self.tracker.followed(&batch, is_own_lane);
                    self.universals.followed(&batch, is_own_lane, &self.tracker.last().state, self.steady_ms);
                }
                Output::Witnessed(commands) => {
                    let learned = self.universals.learn(commands, &self.tracker.last().state);
                    if !learned.is_empty() {
                        self.write(JournalRecord::Witnessed(learned));
                    }
                }
                Output::Accuse(evidence) => drop(self.universals.own(&evidence, &self.tracker.last().state)),
                Output::Learned(transactions) => self.tracker.learned(&transactions),
                Output::Derive(derivation) => {
                    let (block, next) = self.derive(&derivation);
                    self.consensus.derived(derivation.recipe, next.hash);
                    self.derived = Some((block, next));
                    has_derived = true;
                }
            }
        }
        if has_derived {
            self.absorb();
        }
        has_derived
    }

    fn derive(&self, Derivation { recipe, consumed }: &Derivation) -> (Block, Snapshot) {
        self.last().derive(recipe.cut.clone(), recipe.time_ms, consumed)
    }

    fn commit_if_decided(&mut self, now: Now) -> bool {
        let Some(certificate) = self.consensus.decision().cloned() else { return false };
        let ready = self.derived.take_if(|(_, next)| next.hash == certificate.statement.block);
        let derived =
            ready.or_else(|| self.consensus.decided_derivation().map(|derivation| self.derive(&derivation)));
        let Some((block, next)) = derived.filter(|(_, next)| next.hash == certificate.statement.block) else {
            return false;
        };
        self.commit(Arc::new(CertifiedBlock { block, certificate }), next, now);
        self.consensus.rules.hit(Rule::Decide);
        true
    }

    fn catch_up(&mut self, from: PublicKey, blocks: Vec<Arc<CertifiedBlock>>, now: Now) {
        let before = self.last().header.height;
        for certified in blocks {
            let height = certified.block.header.height;
            if (certified.certificate.epoch, height)
                == (self.consensus.epoch(), self.last().header.height + 1)
                && !self.consensus.awaits_upgrade()
            {
                match self.last().replay_knowing(self.newest_rules, &certified.block) {
                    Ok(next) => self.commit(certified, next, now),
                    Err(cause) => return self.effects.push(Effect::Halt(Broken::Diverged(height, cause))),
                }
                self.consensus.rules.hit(Rule::CatchUp);
            }
        }
        if self.last().header.height > before && !self.consensus.awaits_upgrade() {
            self.consensus.fetch_blocks(from);
        }
    }

    /// *decide*: the one way in which a block joins the chain.
    fn commit(&mut self, certified: Arc<CertifiedBlock>, next: Snapshot, now: Now) {
        self.absorb();
        let (seat, epoch) = (self.consensus.seat(), self.consensus.epoch());
        let sets = &next.state.registry().validators;
        let released = self.consensus.commit((&next.header, sets), certified.certificate.clone());
        self.heed_rules(&next);
        let mut unfollowed: Vec<_> = released
            .unfollowed
            .iter()
            .flat_map(|batch| batch.transactions())
            .filter(|transaction| !transaction.is_universal())
            .cloned()
            .collect();
        unfollowed.iter().for_each(|transaction| self.tracker.watch(transaction));
        let left_out = self.tracker.commit(&certified.block, next.clone());
        let is_own_lane = |batch: &Batch| seat.is_none_or(|seat| seat == batch.header().lane);
        self.tracker.release(&certified.block, &released.followed, is_own_lane);
        self.universals.commit(&certified.block, &released.followed, is_own_lane, &next.state);
        if self.consensus.epoch() != epoch {
            self.universals.forget_lanes();
            // The wait was measured by the old parameters.
            self.next_reminder_ms = 0;
            if seat.is_some() && self.consensus.seat().is_none() {
                self.tracker.hand_over_held();
            }
            if seat.is_none() {
                self.requeue_forwarded(now);
            }
        }
        let paused = self.universals.paused_lanes();
        self.consensus.pause_lanes(|lane| paused.contains(&lane));
        let settled = Arc::new(Settled { certified, left_out });
        self.write(JournalRecord::Block(settled.clone()));
        // These are reported as pending, and their batches may not be in the journal.
        unfollowed.retain(|transaction| self.tracker.is_open(transaction));
        if !unfollowed.is_empty() {
            self.write(JournalRecord::Watched(unfollowed));
        }
        self.tracker.updates.append(&mut self.universals.updates);
        self.tracker.updates.push(Update::Committed(settled, Box::new(next)));
        self.derived = None;
    }

    /// *upgrade*
    pub(crate) fn heed_rules(&mut self, last: &Snapshot) {
        self.consensus
            .stop_before(last.rules().unknown_to(self.newest_rules).map(|unknown| unknown.from_height));
    }

    fn write_restatement(&mut self) {
        let height = self.last().header.height;
        self.gate.next_write.restates = Some(height);
        self.write(JournalRecord::Restated(height));
        self.consensus.restate();
        self.absorb();
        let [mut own, watched] = self.tracker.unsettled();
        own.extend(self.universals.owned().cloned());
        self.write(JournalRecord::Witnessed(self.universals.learned().cloned().collect()));
        self.write(JournalRecord::Owned(own));
        self.write(JournalRecord::Watched(watched));
    }

    fn write(&mut self, record: JournalRecord) {
        self.gate.next_write.records.push(record);
    }

    fn stage(&mut self, effect: Effect) {
        if matches!(effect, Effect::Admitted(..)) {
            self.publish();
        }
        self.gate.staged.push(effect);
    }

    fn publish(&mut self) {
        self.tracker.updates.append(&mut self.universals.updates);
        if !self.tracker.updates.is_empty() {
            self.gate.staged.push(Effect::Publish(std::mem::take(&mut self.tracker.updates)));
        }
    }
}
