//! The engine's state, and the order in which its rules run.

use std::sync::Arc;

use paxledger_crypto::{Hash, PublicKey, Signer};
use paxledger_ledger::{
    Certificate, Consumed, Epoch, Header, Height, Signed, Statement, Tip, Transaction, ValidatorSet,
    ValidatorSets, View, Voter,
};

use crate::classic::Classic;
use crate::clocks::Clocks;
use crate::fast::Fast;
use crate::invariants::{Guarded, Watermarks};
use crate::lane::{Lane, Path};
use crate::leader::Leader;
use crate::limits::HEIGHTS_AHEAD;
use crate::rejoin::{Rejoin, SigningStatus};
use crate::repair::Repair;
use crate::slots::Slots;
use crate::view::Views;
use crate::{Batch, Message, Recipe, Record, Request, RuleCounts};

/// A node's own settings. Those that all nodes must share are in the validator set's
/// [`paxledger_ledger::Parameters`].
#[derive(Clone)]
pub struct Config {
    /// The hash of block 0. Every signature covers it, so none is valid on another chain.
    pub genesis: Hash,
    /// The node's key. If it is not in the validator set, the node is an observer, and signs nothing.
    pub signer: Arc<dyn Signer>,
    /// A number that the host must draw at random for each start. Peers echo it in their replies to HELLO, so a
    /// reply to an earlier start cannot be replayed.
    pub start_id: u64,
    /// Lets a validator that has lost state sign again although the others cannot make the blocks that *rejoin*
    /// requires. It may then sign twice, so only an operator should set this.
    pub force_rejoin: bool,
    /// Whether the operator has named peers. A sole validator with a new journal then waits for
    /// one of them, since the chain may have grown and gone on without it.
    pub expects_peers: bool,
    /// Caps how long this node, as leader, waits before it starts a block. With `None`, the chain's parameters
    /// alone decide.
    pub longest_trigger_wait_ms: Option<u64>,
    /// If false, the node sends no fast VERIFY, and as leader treats every batch as urgent. That is for comparison
    /// in benchmarks.
    pub fast_path: bool,
    /// The newest version of the rules of execution that the host can run, usually
    /// [`paxledger_ledger::NEWEST_RULES`].
    pub newest_rules: u32,
}

/// The time, which the host passes in because the engine reads no clock.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Now {
    /// A monotonic clock for timers, in milliseconds from any origin. It must never go back.
    pub steady_ms: u64,
    /// The wall clock in Unix milliseconds, for block times and expiry. It may jump either way.
    pub clock_ms: u64,
}

/// Whom a message is for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Recipient {
    /// Every node, observers and the sender itself included.
    All,
    /// The node with this key, which may be the sender.
    One(PublicKey),
}

/// Work for the host, to be done in order.
///
/// *durable-first*: the host must send or report nothing until every [`Output::Write`] that it has taken so far is
/// on disk. Only then does it hand a message back to its own sender with [`Consensus::receive`], which is how a
/// node counts its own vote.
#[derive(Debug, Clone)]
pub enum Output {
    /// Append this record to the journal (the write-ahead log), and give it back to [`Consensus::new`] at the next
    /// start.
    Write(Record),
    /// Send this message. It may be lost: *repair* makes up for that.
    Send(Recipient, Message),
    /// Ask this peer for batches or blocks that the node lacks. Batches come back through [`Consensus::receive`].
    /// The host must execute blocks itself, and [`Consensus::commit`] them.
    Fetch(PublicKey, Request),
    /// A batch has joined the chain that this node follows in its lane, so its transactions are now pending here.
    Followed(Arc<Batch>),
    /// Transactions whose positions were newly learned at the height after the last block. Only those that
    /// [`paxledger_ledger::Commuting`] accepts are final.
    Learned(Vec<Arc<Transaction>>),
    /// Anchors and evidence that f+1 validators have voted for, which makes them final. This has nothing to do with
    /// [`Message::Witness`].
    #[doc(alias = "LearnedUniversal")]
    Witnessed(Vec<Arc<Transaction>>),
    /// Evidence that a validator has signed two conflicting messages. The host should propose it like any other
    /// transaction.
    Accuse(Arc<Transaction>),
    /// Execute this block, and give its hash to [`Consensus::derived`]. Until then [`Consensus::receive`],
    /// [`Consensus::advance`] and [`Consensus::commit`] panic. [`Consensus::take_outputs_executing`] does both
    /// steps in one call.
    Derive(Derivation),
}

/// All that the host needs, beside the parent state, to execute the next block with
/// [`paxledger_ledger::Snapshot::derive`].
#[derive(Debug, Clone)]
pub struct Derivation {
    /// The block's cut, certified set and time.
    pub recipe: Recipe,
    /// The transactions up to the cut, in the order in which the block considers them.
    pub consumed: Vec<Consumed>,
}

/// How much an engine holds in memory, for tests of *bounds*.
#[derive(Debug, Clone, Copy, Default)]
#[non_exhaustive]
pub struct Footprint {
    /// The weight of the longest followed chain past the last cut. It is at most `lane_window_bytes`.
    pub largest_followed_bytes: u64,
    /// The weight of all batches, forks included, in the lane that holds most.
    pub largest_held_bytes: u64,
    /// The (sender, nonce) pairs for which this node has accepted a live transaction.
    pub slots: usize,
    /// Counted and waiting fast votes. A vote counts once for each lane that keeps it.
    pub fast_votes: usize,
    /// The blocks that this node has executed at the next height, one at most for each view.
    pub derived_blocks: usize,
}

/// One node's consensus state machine. The [crate docs](crate) show the loop that must drive it.
///
/// It holds the state of one epoch, and resets itself when it commits that epoch's last block.
#[derive(Clone)]
pub struct Consensus {
    pub(crate) config: Arc<Config>,
    pub(crate) validators: Arc<ValidatorSet>,
    /// Whether the chain has settled on a later set.
    pub(crate) is_closing: bool,
    /// The first height whose rules of execution the host cannot run, if the chain has named one.
    pub(crate) first_unknown_height: Option<Height>,
    /// See [`Self::note_first_lapse`].
    pub(crate) first_lapse_ms: Option<u64>,
    /// The validators against whom this node has found evidence.
    pub(crate) accused: Vec<bool>,
    /// This node's number in the validator set. `None` on an observer.
    pub(crate) seat: Option<Voter>,
    pub(crate) now: Now,
    /// The height of the last committed block.
    pub(crate) height: Height,
    pub(crate) last_block_time_ms: u64,
    pub(crate) last_certificate: Option<Arc<Certificate>>,
    pub(crate) lanes: Vec<Lane>,
    pub(crate) slots: Slots,
    pub(crate) fast: Fast,
    pub(crate) classic: Classic,
    pub(crate) leader: Leader,
    pub(crate) views: Views,
    pub(crate) clocks: Clocks,
    /// When each validator was last heard from, or else when this engine started.
    pub(crate) heard_at_ms: Vec<u64>,
    pub(crate) repair: Repair,
    pub(crate) rejoin: Rejoin,
    pub(crate) watermarks: Watermarks,
    pub(crate) outputs: Vec<Output>,
    /// How often each rule has run since the start, for metrics and the simulator's coverage.
    pub rules: RuleCounts,
}

impl Consensus {
    /// Starts after the block `last`. `sets` are the validator sets in the state after that block, `certificate` is
    /// its certificate (`None` for block 0), and `journal` is every [`Output::Write`] since the last
    /// [`Self::compact_journal`] or earlier, in order. There may be outputs to take at once.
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
            first_lapse_ms: None,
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
            clocks: Clocks::new(size),
            heard_at_ms: vec![now.steady_ms; size],
            repair: Repair::new(size, now),
            rejoin: Rejoin::new(now),
            watermarks: Watermarks::default(),
            outputs: Vec::new(),
            rules: RuleCounts::default(),
            config: Arc::new(config),
            validators: Arc::new(validators),
        };
        engine.recover(journal);
        engine.set_watermarks();
        engine.start_rejoin();
        engine
    }

    /// Takes in a message that has passed [`Message::check`], signatures included. `from` is the peer that
    /// delivered it, as the transport has authenticated it. No rule runs until [`Self::advance`], so one vote can
    /// answer many messages.
    ///
    /// [`Message::Blocks`] and [`Message::Forward`] are for the host, and are ignored here.
    pub fn receive(&mut self, from: PublicKey, message: Message, now: Now) {
        self.assert_derivation_answered();
        self.now = now;
        if message.epoch().is_some_and(|epoch| epoch != self.epoch()) {
            return;
        }
        self.note_presence(&from, &message);
        if self.awaits_upgrade() && !matches!(message, Message::Status(_)) {
            return;
        }
        if !matches!(message, Message::Status(_)) {
            self.repair.may_need_fetch = true;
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
            Message::Witness(reply) => self.receive_hello_reply(&reply),
            Message::Blocks(_) | Message::Forward(_) => {}
        }
    }

    /// Runs every rule that applies. Call it after each round of inputs and at [`Self::deadline`], and then take
    /// the outputs.
    ///
    /// Set `needs_ordering` if some pending transaction can only be settled by a block. A leader then starts one
    /// after `min_block_gap_ms`, and not `block_interval_ms`.
    pub fn advance(&mut self, now: Now, needs_ordering: bool) {
        self.assert_derivation_answered();
        self.assert_progress();
        self.now = now;
        if self.awaits_upgrade() {
            return self.idle_until_upgrade();
        }
        self.rejoin();
        self.follow_lanes();
        self.learn_universals();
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
        self.assert_progress();
    }

    /// When [`Self::advance`] must next run if no input comes first, in [`Now::steady_ms`]. It may be in the past.
    pub fn deadline(&self) -> u64 {
        if self.awaits_upgrade() {
            return self.repair.next_tick_ms;
        }
        let timers = [self.trigger_deadline(), self.suspicion_deadline().map(|(deadline, _)| deadline)];
        timers.into_iter().flatten().fold(self.repair.next_tick_ms, u64::min)
    }

    /// The work that has gathered since the last call, in the order in which the host must do it. The host must answer
    /// an [`Output::Derive`] itself; [`Self::take_outputs_executing`] leaves no way to forget that.
    pub fn take_outputs(&mut self) -> Vec<Output> {
        std::mem::take(&mut self.outputs)
    }

    /// Like [`Self::take_outputs`], but never returns [`Output::Derive`]. If a block must be executed, it calls
    /// `execute`, which returns the block's hash. The vote for that block is then among the outputs.
    pub fn take_outputs_executing(&mut self, execute: impl FnOnce(&Derivation) -> Hash) -> Vec<Output> {
        let asked = self.outputs.extract_if(.., |output| matches!(output, Output::Derive(_))).next();
        if let Some(Output::Derive(derivation)) = asked {
            let block = execute(&derivation);
            self.derived(derivation.recipe, block);
        }
        self.take_outputs()
    }

    /// This node's number in the current validator set, which is also its lane's. `None` on an observer.
    #[doc(alias = "validator_index")]
    pub fn seat(&self) -> Option<Voter> {
        self.seat
    }

    /// [`Self::seat`], but only while this node may sign. Otherwise it acts as an observer.
    pub(crate) fn me(&self) -> Option<Voter> {
        self.seat.filter(|_| self.rejoin.status == SigningStatus::Free && !self.awaits_upgrade())
    }

    /// The set that decides the next block, with its parameters.
    pub fn validators(&self) -> &ValidatorSet {
        &self.validators
    }

    /// The first height that the current validator set decides.
    pub fn epoch(&self) -> Epoch {
        self.validators.epoch
    }

    /// How far the chain has consumed each lane of this epoch.
    pub fn cut(&self) -> Vec<Tip> {
        self.lanes.iter().map(Lane::base).collect()
    }

    /// The current view. Unlike a CometBFT round, it lasts across heights, until its leader is replaced or the
    /// epoch ends.
    #[doc(alias = "round")]
    pub fn view(&self) -> View {
        self.views.current()
    }

    /// Measures what the engine holds. It walks every tally, so it is too slow to call for each message.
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

    /// Asserts the statement's invariants, and signs it. `None` on an observer, and while *rejoin* or *upgrade*
    /// keeps this node silent.
    pub(crate) fn sign<T: Guarded>(&mut self, statement: T) -> Option<Signed<T>> {
        self.me()?;
        self.assert_progress();
        statement.guard(self);
        self.sign_even_if_silent(statement)
    }

    /// Signs even while *rejoin* keeps this node silent, so it is only for statements that cannot conflict with any
    /// other. `None` on an observer.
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

    /// Puts every batch on `path` in the journal. Followed batches are there already, so only the fork is left to
    /// write.
    pub(crate) fn journal_path(&mut self, path: &Path) {
        path.fork.iter().for_each(|batch| self.journal_batch(batch));
    }
}
