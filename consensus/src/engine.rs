//! The engine's state, and the order in which its rules run.

use std::sync::Arc;

use paxledger_crypto::{Hash, PublicKey, Signer};
use paxledger_ledger::{
    Certificate, Consumed, Epoch, Header, Height, Signed, Statement, Tip, Transaction, ValidatorSet,
    ValidatorSets, View, Voter,
};

use crate::classic::Classic;
use crate::fast::Fast;
use crate::lane::{Lane, Path};
use crate::leader::Leader;
use crate::limits::HEIGHTS_AHEAD;
use crate::rejoin::{Rejoin, Voice};
use crate::repair::Repair;
use crate::slots::Slots;
use crate::view::Views;
use crate::{Batch, Message, Recipe, Record, Request, RuleCounts};

#[derive(Clone)]
pub struct Config {
    pub genesis: Hash,
    /// A key outside the validator set makes an observer, which signs nothing.
    pub signer: Arc<dyn Signer>,
    /// Random, so that an answer to an earlier start of this node cannot pass for a fresh one.
    pub start_id: u64,
    /// The operator's word that a validator which has lost state may sign again, though the others
    /// cannot make the blocks that *rejoin* needs.
    pub force_rejoin: bool,
    /// Whether the operator has named peers. A sole validator with a new journal then waits for
    /// one of them, since the chain may have grown and gone on without it.
    pub expects_peers: bool,
    /// As leader it waits no longer than this before a checkpoint, whatever the parameters allow.
    pub longest_trigger_wait_ms: Option<u64>,
    /// Off, it casts no fast vote, and as leader wants a block for all that comes. That is for benchmarks.
    pub fast_path: bool,
    /// The newest version of the rules of execution that the host knows.
    pub newest_rules: u32,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Now {
    /// For timers. It never goes back.
    pub steady_ms: u64,
    /// Unix milliseconds, for block times and expiry. It may jump.
    pub clock_ms: u64,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Recipient {
    All,
    One(PublicKey),
}

/// Work for the host. *durable-first*: nothing may be sent or reported until every [`Output::Write`]
/// before it is on disk. Only then does the host hand a message back to its own sender, which is
/// how a node counts its own vote.
#[derive(Debug, Clone)]
pub enum Output {
    Write(Record),
    Send(Recipient, Message),
    Fetch(PublicKey, Request),
    /// A batch has joined the chain that this node follows.
    Followed(Arc<Batch>),
    /// Positions newly learned at the height after the last block.
    Learned(Vec<Arc<Transaction>>),
    /// Anchors and evidence that f+1 validators have voted for.
    Witnessed(Vec<Arc<Transaction>>),
    /// Evidence that this node has found.
    Accuse(Arc<Transaction>),
    /// Execute this block, and call [`Consensus::derived`] before anything else.
    Derive(Derivation),
}

/// The next block's recipe, with the positions that its cut consumes.
#[derive(Debug, Clone)]
pub struct Derivation {
    pub recipe: Recipe,
    pub consumed: Vec<Consumed>,
}

/// What a node holds, for checking against its bounds.
#[derive(Debug, Clone, Copy, Default)]
#[non_exhaustive]
pub struct Footprint {
    pub largest_followed_bytes: u64,
    pub largest_held_bytes: u64,
    pub slots: usize,
    pub fast_votes: usize,
    pub derived_blocks: usize,
}

/// It serves one epoch. *membership* replaces it after that epoch's last block.
#[derive(Clone)]
pub struct Consensus {
    pub(crate) config: Arc<Config>,
    pub(crate) validators: Arc<ValidatorSet>,
    /// Whether the chain has settled on a later set.
    pub(crate) is_closing: bool,
    pub(crate) first_unknown_height: Option<Height>,
    /// The validators against whom this node has found evidence.
    pub(crate) accused: Vec<bool>,
    /// `None` on an observer.
    pub(crate) seat: Option<Voter>,
    pub(crate) now: Now,
    pub(crate) height: Height,
    pub(crate) last_block_time_ms: u64,
    pub(crate) last_certificate: Option<Arc<Certificate>>,
    pub(crate) lanes: Vec<Lane>,
    pub(crate) slots: Slots,
    pub(crate) fast: Fast,
    pub(crate) classic: Classic,
    pub(crate) leader: Leader,
    pub(crate) views: Views,
    pub(crate) repair: Repair,
    pub(crate) rejoin: Rejoin,
    pub(crate) outputs: Vec<Output>,
    pub rules: RuleCounts,
}

impl Consensus {
    /// Starts after the block `last`, with all the records that the journal holds.
    pub fn new(
        config: Config,
        (last, sets): (&Header, &ValidatorSets),
        certificate: Option<Certificate>,
        journal: Vec<Record>,
        now: Now,
    ) -> Self {
        let validators = sets.at(last.height + 1).clone();
        let (size, window) = (validators.size(), validators.parameters.lane_window_bytes);
        // Lanes start afresh with each set.
        let cut = if last.height < validators.epoch { vec![Tip::default(); size] } else { last.cut.clone() };
        let mut engine = Self {
            seat: validators.voter(&config.signer.public_key()),
            is_closing: sets.newest().epoch > validators.epoch,
            first_unknown_height: None,
            accused: vec![false; size],
            now,
            height: last.height,
            last_block_time_ms: last.time_ms,
            last_certificate: certificate.filter(|last| last.epoch == validators.epoch).map(Arc::new),
            lanes: cut.iter().map(|cut| Lane::new(*cut, window)).collect(),
            slots: Slots::default(),
            fast: Fast::after(&cut),
            classic: Classic::new(size),
            leader: Leader::new(size),
            views: Views::new(size, now),
            repair: Repair::new(size, now),
            rejoin: Rejoin::new(now),
            outputs: Vec::new(),
            rules: RuleCounts::default(),
            config: Arc::new(config),
            validators: Arc::new(validators),
        };
        engine.recover(journal);
        engine.begin_asking();
        engine
    }

    /// Takes in a message that has passed [`Message::check`]. No rule runs until [`Self::advance`],
    /// so one vote answers all that has come meanwhile.
    pub fn receive(&mut self, from: PublicKey, message: Message, now: Now) {
        self.now = now;
        if message.epoch().is_some_and(|epoch| epoch != self.epoch()) {
            return;
        }
        if self.awaits_upgrade() && !matches!(message, Message::Status(_)) {
            return;
        }
        if !matches!(message, Message::Status(_)) {
            self.repair.alert = true;
        }
        match message {
            Message::Batch(batch) => self.hold(batch),
            Message::Batches(batches) => self.receive_batches(from, batches),
            Message::FastVote(vote) => self.receive_fast_vote(&vote),
            Message::Prepare(prepare) => self.receive_prepare(from, &prepare.0, prepare.1.as_ref()),
            Message::Promise(promised) => self.receive_promise(promised),
            Message::Proposal(proposal) => self.receive_proposal(proposal),
            Message::BlockVote(vote) => self.receive_block_vote(vote),
            Message::Commit(commit) => self.receive_commit(commit),
            Message::Certificate(certificate) => self.receive_certificate(&certificate),
            Message::Suspicion(suspicion) => self.receive_suspicion(suspicion),
            Message::ViewChange(change) => self.receive_view_change(&change.0, &change.1),
            Message::NewView(changes) => self.receive_new_view(changes),
            Message::Status(status) => self.receive_status(from, status),
            Message::Hello(hello) => self.receive_hello(&hello),
            Message::Inquiry(start) => self.receive_inquiry(from, start),
            Message::Witness(witness) => self.receive_witness(&witness),
            Message::Blocks(_) | Message::Forward(_) => {}
        }
    }

    /// Runs every rule that applies. `needs_ordering` says that some transaction can only be settled by a block.
    pub fn advance(&mut self, now: Now, needs_ordering: bool) {
        self.now = now;
        if self.awaits_upgrade() {
            return self.stand_by();
        }
        self.rejoin();
        self.follow_lanes();
        self.witness_universals();
        self.press_for_handover();
        self.retry_waiting_votes();
        self.prove();
        self.learn();
        self.change_view();
        self.answer_prepare();
        self.justify();
        self.lock();
        self.gather_certificate();
        self.trigger(needs_ordering || self.is_handing_over() || !self.config.fast_path);
        self.pick();
        self.vote();
        // Again, since a seal has just opened the next height, whose votes may be in.
        self.prove();
        self.suspect();
        self.repair();
    }

    /// When [`Self::advance`] must next run, in [`Now::steady_ms`].
    pub fn deadline(&self) -> u64 {
        if self.awaits_upgrade() {
            return self.repair.next_tick_ms;
        }
        let timers = [self.trigger_deadline(), self.suspicion_deadline().map(|(deadline, _)| deadline)];
        timers.into_iter().flatten().fold(self.repair.next_tick_ms, u64::min)
    }

    pub fn take_outputs(&mut self) -> Vec<Output> {
        std::mem::take(&mut self.outputs)
    }

    /// This node's place among the validators. `None` on an observer.
    pub fn seat(&self) -> Option<Voter> {
        self.seat
    }

    /// The seat, while this node may sign. Until then it acts as an observer.
    pub(crate) fn me(&self) -> Option<Voter> {
        self.seat.filter(|_| self.rejoin.voice == Voice::Free && !self.awaits_upgrade())
    }

    pub fn validators(&self) -> &ValidatorSet {
        &self.validators
    }

    pub fn epoch(&self) -> Epoch {
        self.validators.epoch
    }

    /// How far the chain has consumed each lane of this epoch.
    pub fn cut(&self) -> Vec<Tip> {
        self.lanes.iter().map(Lane::base).collect()
    }

    pub fn view(&self) -> View {
        self.views.current()
    }

    pub fn footprint(&self) -> Footprint {
        let largest = |weight: fn(&Lane) -> u64| self.lanes.iter().map(weight).max().unwrap_or(0);
        Footprint {
            largest_followed_bytes: largest(Lane::followed_weight),
            largest_held_bytes: largest(Lane::held_weight),
            slots: self.slots.len(),
            fast_votes: (0..self.lanes.len()).map(|lane| self.fast.named_tips(lane).count()).sum(),
            derived_blocks: self.classic.derived.len(),
        }
    }

    /// The height that the next classic ballot decides.
    pub(crate) fn next_height(&self) -> Height {
        self.height + 1
    }

    /// The height that fast votes carry.
    pub(crate) fn open_height(&self) -> Height {
        self.height.max(self.classic.sealed) + 1
    }

    pub(crate) fn keeps_messages_for(&self, height: Height) -> bool {
        height > self.height && height - self.height <= HEIGHTS_AHEAD
    }

    pub(crate) fn quorum(&self) -> usize {
        self.validators.quorum()
    }

    pub(crate) fn window(&self) -> u64 {
        self.validators.parameters.lane_window_bytes
    }

    pub(crate) fn has_unconsumed_batches(&self) -> bool {
        self.lanes.iter().any(|lane| lane.followed_weight() > 0)
    }

    pub(crate) fn current_leader(&self) -> Voter {
        self.validators.leader(self.view())
    }

    pub(crate) fn key_of(&self, voter: Voter) -> PublicKey {
        self.validators.members()[usize::from(voter)].key
    }

    /// `None` on an observer, and while *rejoin* keeps this node silent.
    pub(crate) fn sign<T: Statement>(&self, statement: T) -> Option<Signed<T>> {
        self.me().and_then(|_| self.sign_even_if_silent(statement))
    }

    /// For statements that cannot conflict with any other.
    pub(crate) fn sign_even_if_silent<T: Statement>(&self, statement: T) -> Option<Signed<T>> {
        Some(Signed::new(statement, &self.config.genesis, self.epoch(), self.seat?, &*self.config.signer))
    }

    pub(crate) fn write(&mut self, record: Record) {
        self.outputs.push(Output::Write(record));
    }

    pub(crate) fn broadcast(&mut self, message: Message) {
        self.outputs.push(Output::Send(Recipient::All, message));
    }

    pub(crate) fn send(&mut self, to: PublicKey, message: Message) {
        self.outputs.push(Output::Send(Recipient::One(to), message));
    }

    pub(crate) fn journal_batch(&mut self, batch: &Arc<Batch>) {
        if self.lanes[batch.lane()].mark_journaled(&batch.tip()) {
            self.write(Record::Batch(batch.clone()));
        }
    }

    /// Followed batches are in the journal already, so only the fork is left to write.
    pub(crate) fn journal_path(&mut self, path: &Path) {
        path.fork.iter().for_each(|batch| self.journal_batch(batch));
    }
}
