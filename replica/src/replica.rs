//! The replica's inputs, and the step that runs the rules and turns the engine's outputs into effects.

use std::sync::Arc;

use paxledger_consensus::{
    Batch, BatchRequest, Config, Consensus, Derivation, Message, Now, Output, Recipient, Request, Rule,
    RuleCounts,
};
use paxledger_crypto::PublicKey;
use paxledger_ledger::{Block, CertifiedBlock, CommittedBlock, Snapshot, Transaction};

use crate::block_time::BlockTimeEstimate;
use crate::gate::{Gate, Staged};
use crate::limits::{FORWARDED_AT_ONCE, PoolLimits};
use crate::pool::Pool;
use crate::universals::Universals;
use crate::{Effect, FatalError, JournalRecord, Refusal, Ticket, Update};

/// One node's state machine: the consensus engine, the transaction pool and the ledger's state. Make it with
/// [`Self::start`]; the [crate docs](crate) show the loop that must drive it.
#[derive(Clone)]
pub struct Replica {
    pub(crate) consensus: Consensus,
    pub(crate) pool: Pool,
    pub(crate) universals: Universals,
    pub(crate) gate: Gate,
    steady_ms: u64,
    key: PublicKey,
    newest_rules: u32,
    /// The newest block that this node has justified, ready to commit.
    derived: Option<(Block, Snapshot)>,
    compact_next: bool,
    block_time: BlockTimeEstimate,
    next_reminder_ms: u64,
    /// How often an observer has had to forward transactions again. It picks the validator to try next.
    forward_attempts: usize,
    effects: Vec<Effect>,
}

/// The block that a recipe gives on top of `parent`, and the state after it.
fn execute(parent: &Snapshot, Derivation { recipe, consumed }: &Derivation) -> (Block, Snapshot) {
    parent.derive(recipe.cut.clone(), recipe.time_ms, consumed)
}

impl Replica {
    pub(crate) fn new(
        config: &Config,
        consensus: Consensus,
        last: Snapshot,
        limits: PoolLimits,
        now: Now,
    ) -> Self {
        Self {
            consensus,
            block_time: BlockTimeEstimate::after_block(last.header.time_ms, now),
            pool: Pool::after(last, limits),
            universals: Universals::default(),
            steady_ms: now.steady_ms,
            gate: Gate::default(),
            key: config.signer.public_key(),
            newest_rules: config.newest_rules,
            derived: None,
            compact_next: false,
            next_reminder_ms: 0,
            forward_attempts: 0,
            effects: Vec::new(),
        }
    }

    /// Takes in a message that has passed [`Message::check`], signatures included. `from` is the peer that
    /// delivered it, as the transport has authenticated it. Call [`Self::step`] afterwards.
    pub fn receive(&mut self, from: PublicKey, message: Message, now: Now) {
        match message {
            Message::Blocks(_) if !self.consensus.takes_blocks_from(&from) => {}
            Message::Blocks(blocks) => self.catch_up(from, blocks, now),
            // An observer asks for a block with an empty list.
            Message::Forward(none) if none.is_empty() => self.pool.request_block(),
            // The observer keeps them too, and forwards again any that are refused here.
            Message::Forward(transactions) if self.consensus.seat().is_some() => {
                drop(self.admit(&transactions))
            }
            message => self.consensus.receive(from, message, now),
        }
    }

    /// Takes clients' transactions. The host must have verified their signatures, and should have screened them
    /// with [`crate::ReadView::screen`]. The result comes as [`Effect::Admitted`], once what was admitted is on
    /// disk.
    pub fn submit(&mut self, ticket: Ticket, transactions: &[Arc<Transaction>]) {
        let results = self.admit(transactions);
        self.stage(Effect::Admitted(ticket, results));
    }

    fn admit(&mut self, transactions: &[Arc<Transaction>]) -> Vec<Result<(), Refusal>> {
        if self.consensus.awaits_upgrade() {
            return vec![Err(Refusal::AwaitsUpgrade); transactions.len()];
        }
        self.pool.load_senders(transactions);
        let rules = self.last().next_rules();
        let admit = |transaction: &Arc<Transaction>| {
            transaction.check_under(rules).map_err(Refusal::NotInForce)?;
            match transaction.is_universal() {
                true if self.pool.is_queue_full() => Err(Refusal::Overloaded),
                true => self.universals.admit(transaction, &self.pool.last().state),
                false => self.pool.admit(transaction),
            }
        };
        transactions.iter().map(admit).collect()
    }

    /// Forgets the transactions that wait here behind nonce gaps, of one sender or of all. Once a restart could
    /// not bring them back, [`Effect::Admitted`] answers with one `Ok` for each.
    ///
    /// They are not cancelled: each may still run, if another node has it or it is sent again.
    pub fn clear_gapped(&mut self, ticket: Ticket, sender: Option<PublicKey>) {
        let cleared = self.pool.clear_gapped(sender);
        // The journal has no record for a removal, so it is written afresh without them.
        self.compact_journal();
        self.stage(Effect::Admitted(ticket, vec![Ok(()); cleared]));
    }

    /// Answers a peer's fetch with [`Effect::Answer`]. That goes through the gate too, since a peer
    /// can guess the digest of a batch that is signed but not yet on disk.
    pub fn serve(&mut self, ticket: Ticket, request: &BatchRequest) {
        self.stage(Effect::Answer(ticket, self.consensus.serve(request)));
    }

    /// Compacts the journal: the next write holds all live state, so that older writes can be deleted. See
    /// [`crate::Write::restates`]. Call it when the journal has grown large.
    pub fn compact_journal(&mut self) {
        self.compact_next = true;
    }

    /// The same as [`Self::compact_journal`], under its first name.
    pub fn restate(&mut self) {
        self.compact_journal();
    }

    /// Has a block made even if the chain is idle, within about a block interval. A reader needs one to know that no more
    /// can come before some past time.
    pub fn request_block(&mut self) {
        if self.consensus.seat().is_some() {
            return self.pool.request_block();
        }
        let validators: Vec<_> = self.consensus.validators().members().iter().map(|it| it.key).collect();
        for key in validators {
            self.stage(Effect::Send(Recipient::One(key), Message::Forward(Vec::new())));
        }
    }

    /// Call when a peer connects, so that the next step tells it this node's height without waiting for a timer.
    pub fn on_link_up(&mut self) {
        self.consensus.tick_soon();
    }

    /// Call when a peer disconnects. If it is no validator, the replica forgets its height, and stops asking it for
    /// blocks.
    pub fn on_link_down(&mut self, peer: &PublicKey) {
        self.consensus.forget_height_of(peer);
    }

    /// See [`Consensus::note_invalid_message`].
    pub fn on_invalid_message(&mut self, peer: &PublicKey) {
        self.consensus.note_invalid_message(peer);
    }

    /// See [`Consensus::note_fetch`].
    pub fn on_fetch_progress(
        &mut self,
        peer: &PublicKey,
        request: &Request,
        bytes: u64,
        has_ended: bool,
        now: Now,
    ) {
        self.consensus.note_fetch(peer, request, bytes, has_ended, now);
    }

    /// Call once the last [`Effect::Write`] is on disk. It returns the effects that waited for that write; do them,
    /// and then call [`Self::step`].
    pub fn on_durable(&mut self, now: Now) -> Vec<Effect> {
        let effects = self.gate.finish_write();
        self.release(effects, now);
        std::mem::take(&mut self.effects)
    }

    /// Runs every rule that applies, and returns the work that is now due. Call it after each round of inputs,
    /// after [`Self::on_durable`], and at [`Self::deadline`]. No rule runs while a write is in flight, so inputs
    /// gather meanwhile and one sync serves them all.
    pub fn step(&mut self, now: Now) -> Vec<Effect> {
        while !self.gate.is_writing() {
            self.run_rules(now);
            // A record that stayed behind in the engine would miss the write that the staged effects wait for.
            assert!(self.consensus.take_outputs().is_empty(), "the engine's outputs were left unread");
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

    /// When [`Self::step`] must next run if no input comes first, in [`Now::steady_ms`]. `None` while a write is in
    /// flight.
    pub fn deadline(&self) -> Option<u64> {
        (!self.gate.is_writing()).then(|| self.consensus.deadline())
    }

    /// The engine, for status and metrics. Its state may not be on disk yet, so no receipt may rest on it.
    pub fn consensus(&self) -> &Consensus {
        &self.consensus
    }

    /// The last committed block and its state. It may not be on disk yet, so queries must read the
    /// [`crate::ReadView`] instead.
    pub fn last(&self) -> &Snapshot {
        self.pool.last()
    }

    /// How many transactions the pool holds: those with no outcome, and verdicts that wait to be stored with the
    /// next block.
    pub fn tracked(&self) -> usize {
        self.pool.open_count() + self.universals.len()
    }

    /// What counts against [`PoolLimits::held_bytes`].
    #[doc(hidden)]
    pub fn held_bytes(&self) -> usize {
        self.pool.held_bytes()
    }

    /// How often each step of the protocol has run since the start, in the engine and the pool together.
    pub fn rule_counts(&self) -> RuleCounts {
        let mut counts = self.consensus.rules.clone();
        counts.add(&self.pool.rules);
        counts.add(&self.universals.rules);
        counts
    }

    /// Lets effects out of the gate. A node hears its own messages only here, so it counts no vote that a crash
    /// could make it forget.
    fn release(&mut self, staged: Vec<Staged>, now: Now) {
        for staged in staged {
            let effect = self.gate.pass(staged);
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
        self.pool.renew_allowances(now.steady_ms);
        self.handle_outputs();
        self.remind(now);
        loop {
            self.propose(now);
            // A block clears a limited number of lapsed records. Any that are left need another block at once.
            let is_lapsing = self.has_lapses_by(self.last().header.time_ms);
            if is_lapsing {
                self.consensus.ask_for_block();
            }
            let status = self.consensus.signing_status();
            let (queued, needed_ordering) = (self.pool.queue.len(), self.pool.needs_ordering());
            self.consensus.advance(now, needed_ordering || is_lapsing);
            let has_derived = self.handle_outputs();
            let has_committed = self.commit_if_decided(now);
            self.queue_universals();
            let is_unchanged =
                (queued, needed_ordering) == (self.pool.queue.len(), self.pool.needs_ordering());
            if !has_derived && !has_committed && is_unchanged && status == self.consensus.signing_status() {
                break;
            }
        }
        let newly_held = std::mem::take(&mut self.pool.newly_held);
        if !newly_held.is_empty() {
            self.write(JournalRecord::Owned(newly_held));
        }
        if std::mem::take(&mut self.compact_next) {
            self.write_compaction();
        }
        self.publish();
    }

    fn queue_universals(&mut self) {
        self.universals.to_propose.drain(..).for_each(|command| self.pool.enqueue(command));
    }

    fn propose(&mut self, now: Now) {
        self.queue_universals();
        self.pool.queue_bytes -= self.consensus.propose(&mut self.pool.queue, now);
        // What has found room is in the journal as part of its batch.
        let unjournaled = std::mem::take(&mut self.pool.newly_queued).min(self.pool.queue.len());
        if unjournaled > 0 {
            let first = self.pool.queue.len() - unjournaled;
            self.write(JournalRecord::Owned(self.pool.queue.range(first..).cloned().collect()));
        }
        if self.consensus.seat().is_none() {
            self.forward();
        }
    }

    /// An observer has no lane, so it passes its queue to a validator: the same one for as long as that works.
    fn forward(&mut self) {
        let validators = self.consensus.validators().members();
        let validator = validators[self.forward_attempts % validators.len()].key;
        self.pool.queue_bytes = 0;
        for part in Vec::from(std::mem::take(&mut self.pool.queue)).chunks(FORWARDED_AT_ONCE) {
            self.stage(Effect::Send(Recipient::One(validator), Message::Forward(part.to_vec())));
            self.pool.rules.hit(Rule::Forward);
        }
    }

    /// Periodic work for transactions that nothing else would settle: *inherit*, *remind*, and an observer's
    /// forwarding again.
    fn remind(&mut self, now: Now) {
        if now.steady_ms < self.next_reminder_ms {
            return;
        }
        let parameters = self.consensus.validators().parameters;
        if let Some(time_ms) =
            now.steady_ms.checked_sub(parameters.block_interval_ms + parameters.view_timeout_ms)
        {
            self.universals.inherit_older_than(time_ms, &self.pool.last().state);
        }
        if self.consensus.seat().is_some() {
            self.next_reminder_ms = now.steady_ms.saturating_add(parameters.block_interval_ms);
            self.ask_for_block_if_due(now, parameters.view_timeout_ms);
        } else if self.pool.queue.is_empty() {
            self.next_reminder_ms = now.steady_ms.saturating_add(parameters.view_timeout_ms);
            self.requeue_forwarded(now);
            self.forward_attempts += usize::from(!self.pool.queue.is_empty());
        }
    }

    fn ask_for_block_if_due(&mut self, now: Now, timeout_ms: u64) {
        let time_ms = self.block_time.expected_time_ms(now, timeout_ms);
        if self.pool.awaits_expiry_by(time_ms) || self.has_lapses_by(time_ms) {
            // Consensus does not ask while the node is silent, or its lane holds a batch.
            let requests = self.consensus.rules.get(Rule::ProposeEmptyBatch);
            self.consensus.ask_for_block();
            if self.consensus.rules.get(Rule::ProposeEmptyBatch) > requests {
                self.block_time.note_request(now, timeout_ms);
            }
        }
    }

    fn has_lapses_by(&self, time_ms: u64) -> bool {
        self.last().state.records().lapsed_by(time_ms).is_some()
    }

    fn requeue_forwarded(&mut self, now: Now) {
        let timeout_ms = self.consensus.validators().parameters.view_timeout_ms;
        self.pool.requeue_unsettled(self.block_time.expected_time_ms(now, timeout_ms));
        self.universals.to_propose = self.universals.owned().cloned().collect();
        self.queue_universals();
    }

    /// Acts on all that consensus has put out. True if that included deriving a block.
    pub(crate) fn handle_outputs(&mut self) -> bool {
        let mut has_derived = false;
        let outputs = self.consensus.take_outputs_executing(|derivation| {
            has_derived = true;
            let (_, next) = self.derived.insert(execute(self.pool.last(), derivation));
            next.hash
        });
        for output in outputs {
            match output {
                Output::Write(record) => self.write(JournalRecord::Consensus(record)),
                Output::Send(recipient, message) => self.stage(Effect::Send(recipient, message)),
                Output::Fetch(peer, request) => self.stage(Effect::Fetch(peer, request)),
                Output::Followed(batch) => {
                    let is_own_lane = self.consensus.seat() == Some(batch.header().lane);
                    self.pool.followed(&batch, is_own_lane);
                    self.universals.followed(&batch, is_own_lane, &self.pool.last().state, self.steady_ms);
                }
                Output::Witnessed(commands) => {
                    let learned = self.universals.learn(commands, &self.pool.last().state);
                    if !learned.is_empty() {
                        self.write(JournalRecord::Witnessed(learned));
                    }
                }
                Output::Accuse(evidence) => drop(self.universals.own(&evidence, &self.pool.last().state)),
                Output::Learned(transactions) => self.pool.learned(&transactions),
                Output::Derive(_) => unreachable!("take_outputs_executing has answered it"),
            }
        }
        has_derived
    }

    fn commit_if_decided(&mut self, now: Now) -> bool {
        let Some(certificate) = self.consensus.decision().cloned() else { return false };
        let ready = self.derived.take_if(|(_, next)| next.hash == certificate.statement.block);
        let derived = ready.or_else(|| {
            self.consensus.decided_derivation().map(|derivation| execute(self.last(), &derivation))
        });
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
                    Err(cause) => {
                        return self.effects.push(Effect::Halt(FatalError::Diverged(height, cause)));
                    }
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
        assert!(
            next.header.parent == self.last().hash && certified.block.header == next.header,
            "block {} does not follow this node's last block",
            next.header.height
        );
        self.handle_outputs();
        let (seat, epoch) = (self.consensus.seat(), self.consensus.epoch());
        let sets = &next.state.registry().validators;
        let released = self.consensus.commit((&next.header, sets), certified.certificate.clone());
        self.brief_consensus(&next);
        self.block_time.note_block(next.header.time_ms, now);
        let mut unfollowed: Vec<_> = released
            .unfollowed
            .iter()
            .flat_map(|batch| batch.transactions())
            .filter(|transaction| !transaction.is_universal())
            .cloned()
            .collect();
        unfollowed.iter().for_each(|transaction| self.pool.watch(transaction));
        let left_out = self.pool.commit(&certified.block, next.clone());
        let is_own_lane = |batch: &Batch| seat.is_none_or(|seat| seat == batch.header().lane);
        self.pool.release(&certified.block, &released.followed, is_own_lane);
        self.universals.commit(&certified.block, &released.followed, is_own_lane, &next.state);
        if self.consensus.epoch() != epoch {
            self.universals.forget_lanes();
            // The wait was measured by the old parameters.
            self.next_reminder_ms = 0;
            if seat.is_some() && self.consensus.seat().is_none() {
                self.pool.hand_over_held();
            }
            if seat.is_none() {
                self.requeue_forwarded(now);
            }
        }
        let paused = self.universals.paused_lanes();
        self.consensus.pause_lanes(|lane| paused.contains(&lane));
        let settled = Arc::new(CommittedBlock { certified, left_out });
        self.write(JournalRecord::Block(settled.clone()));
        // These are reported as pending, and their batches may not be in the journal.
        unfollowed.retain(|transaction| self.pool.is_open(transaction));
        if !unfollowed.is_empty() {
            self.write(JournalRecord::Watched(unfollowed));
        }
        self.pool.updates.append(&mut self.universals.updates);
        self.pool.updates.push(Update::Committed(settled, Box::new(next)));
        self.derived = None;
    }

    /// Tells the engine what it needs of the state: the first lapse, and for *upgrade* the first height whose rules this
    /// node does not know.
    pub(crate) fn brief_consensus(&mut self, last: &Snapshot) {
        self.consensus.note_first_lapse(last.state.records().first_lapse_ms());
        self.consensus
            .stop_before(last.rules().unknown_to(self.newest_rules).map(|unknown| unknown.from_height));
    }

    fn write_compaction(&mut self) {
        let height = self.last().header.height;
        self.gate.mark_compaction(height);
        self.write(JournalRecord::Restated(height));
        self.consensus.compact_journal();
        self.handle_outputs();
        let [mut own, watched] = self.pool.unsettled();
        own.extend(self.universals.owned().cloned());
        self.write(JournalRecord::Witnessed(self.universals.learned().cloned().collect()));
        self.write(JournalRecord::Owned(own));
        self.write(JournalRecord::Watched(watched));
    }

    fn write(&mut self, record: JournalRecord) {
        self.gate.record(record);
    }

    fn stage(&mut self, effect: Effect) {
        if matches!(effect, Effect::Admitted(..)) {
            self.publish();
        }
        self.gate.stage(effect);
    }

    fn publish(&mut self) {
        self.pool.updates.append(&mut self.universals.updates);
        if !self.pool.updates.is_empty() {
            self.gate.stage(Effect::Publish(std::mem::take(&mut self.pool.updates)));
        }
    }
}
