//! Making the next block from a parent, and running a stored one again.
//!
//! A block runs in three steps: its commuting part, the lapses that are due, and its ordered part. `executor` holds
//! the block in progress, and each action's rule is a method of it in one of the other submodules.

mod accounts;
mod changes;
mod commuting_part;
mod conservation;
mod control;
mod executor;
mod governance;
mod holds;
mod issuing;
mod names;
mod payments;
mod swaps;

use std::collections::BTreeMap;
use std::sync::Arc;

use paxledger_crypto::Hash;

pub(crate) use self::executor::Executor;
use crate::block::transactions_root;
use crate::{
    BalanceChanges, Block, Entry, Header, NEWEST_RULES, NotInForce, Outcome, Slot, State, Tip, Transaction,
    UnknownRules, ValidatorSet,
};

/// The chain as it stands after one block. A clone shares the state, so it is cheap.
#[derive(Clone)]
pub struct Snapshot {
    /// The hash of block 0, which identifies the chain.
    pub genesis: Hash,
    /// The hash of `header`.
    pub hash: Hash,
    /// The last block's.
    pub header: Header,
    /// The state after that block.
    pub state: State,
}

/// A transaction from one of the batches that a block consumes: the input to [`Snapshot::derive`].
#[derive(Debug, Clone)]
pub struct Consumed {
    /// Its signatures must have been verified.
    pub transaction: Arc<Transaction>,
    /// Whether a quorum voted for it on the fast path. Only such a transaction can be in the commuting part.
    pub certified: bool,
}

/// Why a block does not follow its parent.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ReplayError {
    /// Block times must strictly increase.
    #[error("its time is not after its parent's")]
    Time,
    /// The transaction with this id could not have run where the block has it.
    #[error("transaction {0} has the wrong nonce, has expired or has no sender")]
    CannotRun(Hash),
    /// The transaction with this id ends otherwise than the block says.
    #[error("transaction {0} has another outcome when it is run")]
    Outcome(Hash),
    /// A root, a count or another field of the header is wrong, or the commuting part holds what does not commute.
    #[error("its header differs from the one that running it gives")]
    Header,
    /// The block may be valid, but only a newer release can tell.
    #[error(transparent)]
    UnknownRules(#[from] UnknownRules),
    /// The transaction with this id has an action of a later version of the rules than the block's.
    #[error("transaction {0} cannot be in it: {1}")]
    NotInForce(Hash, NotInForce),
}

impl Snapshot {
    /// Block 0. Its hash is the genesis hash, and covers all of `state`.
    pub fn genesis(state: State, time_ms: u64) -> Self {
        let validators = state.registry().validators.newest();
        let header = Header {
            genesis: Hash::ZERO,
            height: 0,
            parent: Hash::ZERO,
            time_ms,
            cut: vec![Tip::default(); validators.size()],
            transaction_count: 0,
            commuting_count: 0,
            transactions_root: transactions_root(&[]),
            state_root: state.root(),
            next_validators: [validators.hash(); 2],
        };
        let hash = header.hash();
        Self { genesis: hash, hash, header, state }
    }

    /// The set that decides the next block.
    pub fn validators(&self) -> &ValidatorSet {
        self.state.registry().validators.at(self.header.height + 1)
    }

    /// Executes the next block, and returns it with the snapshot after it.
    ///
    /// `consumed` must be in the order that consensus gives the ordered part, and `time_ms` later than this
    /// block's. The caller must first make sure that this release knows the block's rules, with
    /// [`RulesSchedule::check`](crate::RulesSchedule::check). A transaction that has expired, is not in force or
    /// whose turn does not come is left out of the block, and uses no nonce.
    ///
    /// # Panics
    /// If the block does not conserve each asset. No input can cause that, only a bug in this crate.
    pub fn derive(&self, cut: Vec<Tip>, time_ms: u64, consumed: &[Consumed]) -> (Block, Snapshot) {
        let mut run = commuting_part::run(self, consumed);
        let commuting_count = run.entry_count();
        run.lapse_at(time_ms);
        run.load_parties(
            consumed.iter().filter(|position| !position.certified).map(|position| &position.transaction),
        );
        let mut waiting: BTreeMap<Slot, &Arc<Transaction>> = BTreeMap::new();
        // Usually every certified transaction has run in the commuting part, and none of them needs a second look.
        let have_all_run =
            consumed.iter().filter(|position| position.certified).count() == commuting_count as usize;
        let rest = consumed.iter().filter(|position| !(have_all_run && position.certified));
        let rules = run.rules;
        let is_valid = |transaction: &Transaction| {
            !transaction.is_expired_at(time_ms) && transaction.check_under(rules).is_ok()
        };
        for Consumed { transaction, .. } in rest.filter(|position| is_valid(&position.transaction)) {
            let Slot { sender, nonce } = transaction.slot();
            let mut runnable = Some(transaction).filter(|_| run.may_run(transaction));
            let is_ahead = || run.account(&sender).is_some_and(|account| !account.has_used(nonce));
            if runnable.is_none() && !transaction.is_universal() && is_ahead() {
                waiting.entry(transaction.slot()).or_insert(transaction);
            }
            while let Some(transaction) = runnable {
                run.execute(transaction);
                runnable = run
                    .account(&sender)
                    .and_then(|account| waiting.remove(&Slot { sender, nonce: account.next_nonce }));
            }
        }
        self.close(run, cut, commuting_count)
    }

    /// Runs the next block as another node or an earlier run made it, and checks each outcome and the whole header.
    /// It verifies neither the transactions' signatures nor a certificate: the caller must.
    pub fn replay(&self, block: &Block) -> Result<Snapshot, ReplayError> {
        self.replay_knowing(NEWEST_RULES, block)
    }

    /// [`Self::replay`], as a release that knows the rules up to `newest_rules`. It lets tests play a later
    /// release.
    #[doc(hidden)]
    pub fn replay_knowing(&self, newest_rules: u32, block: &Block) -> Result<Snapshot, ReplayError> {
        self.rules().check(self.header.height + 1, newest_rules)?;
        let header = &block.header;
        if header.time_ms <= self.header.time_ms {
            return Err(ReplayError::Time);
        }
        if header.cut.len() != self.validators().size() {
            return Err(ReplayError::Header);
        }
        let mut run = Executor::after(self);
        rerun_block(&mut run, block)?;
        let (replayed, next) = self.close(run, header.cut.clone(), header.commuting_count);
        if replayed.header == *header { Ok(next) } else { Err(ReplayError::Header) }
    }

    /// The balance changes that execution emitted for this snapshot's block.
    ///
    /// Every snapshot from [`Self::derive`] or [`Self::replay`] has them. `None` for block 0, and for a snapshot
    /// whose state was decoded from bytes; [`Block::balance_changes`] covers that case too.
    pub fn balance_changes(&self) -> Option<&BalanceChanges> {
        self.state.emitted_by(&self.hash).map(Arc::as_ref)
    }

    fn close(&self, run: Executor, cut: Vec<Tip>, commuting_count: u32) -> (Block, Snapshot) {
        let (height, time_ms) = (run.height, run.time_ms);
        let (mut state, entries, changes) = run.finish();
        let header = Header {
            genesis: self.genesis,
            height,
            parent: self.hash,
            time_ms,
            cut,
            transaction_count: entries.len() as u32,
            commuting_count,
            transactions_root: transactions_root(&entries),
            state_root: state.root(),
            next_validators: [1, 2].map(|ahead| state.registry().validators.at(height + ahead).hash()),
        };
        let hash = header.hash();
        state.emitted = Some((hash, Arc::new(changes)));
        let next = Snapshot { genesis: self.genesis, hash, header: header.clone(), state };
        (Block { header, entries }, next)
    }
}

impl Block {
    /// The block's balance changes, given the states before and after it.
    ///
    /// If `after` came from running the block, it has them already. Otherwise the block is run again on `before`,
    /// which fails if it does not give the same outcomes and state root.
    pub fn balance_changes(&self, before: &State, after: &State) -> Result<Arc<BalanceChanges>, ReplayError> {
        let header = &self.header;
        if let Some(changes) = after.emitted_by(&header.hash()) {
            return Ok(changes.clone());
        }
        // The parent's time is not known here. It decides only whether the block is valid, and not what it does.
        let mut run = Executor::new(header.genesis, before, header.height, 0);
        rerun_block(&mut run, self)?;
        let (state, _, changes) = run.finish();
        if state.root() == header.state_root { Ok(Arc::new(changes)) } else { Err(ReplayError::Header) }
    }
}

impl State {
    fn emitted_by(&self, block: &Hash) -> Option<&Arc<BalanceChanges>> {
        self.emitted.as_ref().filter(|(hash, _)| hash == block).map(|(_, changes)| changes)
    }
}

/// Runs a block's entries in their stored order, with the lapses between its two parts, and checks each outcome.
fn rerun_block(run: &mut Executor, block: &Block) -> Result<(), ReplayError> {
    for Entry { transaction, .. } in &block.entries {
        transaction
            .check_under(run.rules)
            .map_err(|cause| ReplayError::NotInForce(transaction.id(), cause))?;
    }
    let (commuting, ordered) =
        block.entries.split_at_checked(block.header.commuting_count as usize).ok_or(ReplayError::Header)?;
    run.load_parties(block.entries.iter().map(|entry| &entry.transaction));
    for entry in commuting {
        // The commuting part runs ahead of the lapses and under the parent's time, which nothing else may do.
        if !run.may_commute(&entry.transaction) || entry.outcome != Outcome::Succeeded {
            return Err(ReplayError::Header);
        }
        rerun(run, entry)?;
    }
    run.lapse_at(block.header.time_ms);
    ordered.iter().try_for_each(|entry| rerun(run, entry))
}

fn rerun(run: &mut Executor, Entry { transaction, outcome }: &Entry) -> Result<(), ReplayError> {
    if !run.may_run(transaction) || transaction.is_expired_at(run.time_ms) {
        return Err(ReplayError::CannotRun(transaction.id()));
    }
    if run.execute(transaction) == *outcome { Ok(()) } else { Err(ReplayError::Outcome(transaction.id())) }
}
