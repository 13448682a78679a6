use std::sync::Arc;

use paxledger_consensus::{
    Batch, BatchRequest, Config, Consensus, Derivation, Message, Now, Output, Recipient, Rule, RuleCounts,
};
use paxledger_crypto::PublicKey;
use paxledger_ledger::{Block, CertifiedBlock, Height, ReplayError, Settled, Snapshot, Transaction};

use crate::gate::Gate;
use crate::limits::FORWARDED_AT_ONCE;
use crate::tracker::Tracker;
use crate::{Effect, JournalRecord, Refusal, Ticket, Update};

/// Why a node cannot go on.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum Broken {
    #[error("certified block {0} does not follow this node's chain: {1}")]
    Diverged(Height, ReplayError),
    #[error("the journal goes on from block {needed}, but the block store ends at {stored}")]
    BlocksMissing { needed: Height, stored: Height },
}

#[derive(Clone)]
pub struct Replica {
    pub(crate) consensus: Consensus,
    pub(crate) tracker: Tracker,
    pub(crate) gate: Gate,
    key: PublicKey,
    /// The newest block that this node has justified, ready to commit.
    derived: Option<(Block, Snapshot)>,
    restate_next: bool,
    next_reminder_ms: u64,
    reminders: usize,
    effects: Vec<Effect>,
}

impl Replica {
    pub(crate) fn new(config: &Config, consensus: Consensus, last: Snapshot) -> Self {
        Self {
            consensus,
            tracker: Tracker::after(last),
            gate: Gate::default(),
            key: config.signer.public_key(),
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
            Message::Blocks(blocks) => self.catch_up(from, blocks),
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
        transactions.iter().map(|transaction| self.tracker.admit(transaction)).collect()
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
        self.tracker.open_count()
    }

    pub fn rule_counts(&self) -> RuleCounts {
        let mut counts = self.consensus.rules.clone();
        counts.add(&self.tracker.rules);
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
        self.absorb();
        self.remind(now);
        loop {
            self.propose(now);
            let voice = self.consensus.voice();
            let (queued, needed_ordering) = (self.tracker.queue.len(), self.tracker.needs_ordering());
            self.consensus.advance(now, needed_ordering);
            let has_derived = self.absorb();
            let has_committed = self.commit_if_decided();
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

    fn propose(&mut self, now: Now) {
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
        let validators = self.last().state.registry().validators.members();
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
        let parameters = self.last().state.registry().parameters;
        if self.consensus.seat().is_some() {
            self.next_reminder_ms = now.steady_ms.saturating_add(parameters.block_interval_ms);
            if self.tracker.awaits_expiry(now.clock_ms) {
                self.consensus.ask_for_block();
            }
        } else if self.tracker.queue.is_empty() {
            self.next_reminder_ms = now.steady_ms.saturating_add(parameters.view_timeout_ms);
            self.tracker.requeue_unsettled(now.clock_ms);
            self.reminders += usize::from(!self.tracker.queue.is_empty());
        }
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
                    self.tracker.followed(&batch, self.consensus.seat() == Some(batch.header().lane));
                }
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

    fn commit_if_decided(&mut self) -> bool {
        let Some(certificate) = self.consensus.decision().cloned() else { return false };
        let ready = self.derived.take_if(|(_, next)| next.hash == certificate.statement.block);
        let derived =
            ready.or_else(|| self.consensus.decided_derivation().map(|derivation| self.derive(&derivation)));
        let Some((block, next)) = derived.filter(|(_, next)| next.hash == certificate.statement.block) else {
            return false;
        };
        self.commit(Arc::new(CertifiedBlock { block, certificate }), next);
        self.consensus.rules.hit(Rule::Decide);
        true
    }

    fn catch_up(&mut self, from: PublicKey, blocks: Vec<Arc<CertifiedBlock>>) {
        let before = self.last().header.height;
        for certified in blocks {
            let height = certified.block.header.height;
            if height == self.last().header.height + 1 {
                match self.last().replay(&certified.block) {
                    Ok(next) => self.commit(certified, next),
                    Err(cause) => return self.effects.push(Effect::Halt(Broken::Diverged(height, cause))),
                }
                self.consensus.rules.hit(Rule::CatchUp);
            }
        }
        if self.last().header.height > before {
            self.consensus.fetch_blocks(from);
        }
    }

    /// *decide*: the one way in which a block joins the chain.
    fn commit(&mut self, certified: Arc<CertifiedBlock>, next: Snapshot) {
        self.absorb();
        let released = self.consensus.commit(&certified.block.header, certified.certificate.clone());
        let mut unfollowed: Vec<_> =
            released.unfollowed.iter().flat_map(|batch| batch.transactions()).cloned().collect();
        unfollowed.iter().for_each(|transaction| self.tracker.watch(transaction));
        let left_out = self.tracker.commit(&certified.block, next.clone());
        let seat = self.consensus.seat();
        let is_own_lane = |batch: &Batch| seat.is_none_or(|seat| seat == batch.header().lane);
        self.tracker.release(&certified.block, &released.followed, is_own_lane);
        let settled = Arc::new(Settled { certified, left_out });
        self.write(JournalRecord::Block(settled.clone()));
        // These are reported as pending, and their batches may not be in the journal.
        unfollowed.retain(|transaction| self.tracker.is_open(transaction));
        if !unfollowed.is_empty() {
            self.write(JournalRecord::Watched(unfollowed));
        }
        self.tracker.updates.push(Update::Committed(settled, Box::new(next)));
        self.derived = None;
    }

    fn write_restatement(&mut self) {
        let height = self.last().header.height;
        self.gate.next_write.restates = Some(height);
        self.write(JournalRecord::Restated(height));
        self.consensus.restate();
        self.absorb();
        let [own, watched] = self.tracker.unsettled();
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
        if !self.tracker.updates.is_empty() {
            self.gate.staged.push(Effect::Publish(std::mem::take(&mut self.tracker.updates)));
        }
    }
}
