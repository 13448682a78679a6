//! Making the next block from a parent, and running a stored one again.

mod accounts;
mod commuting_part;
mod governance;
mod issuing;
mod payments;
mod run;

use std::collections::BTreeMap;
use std::sync::Arc;

use paxledger_crypto::Hash;

use self::run::Run;
use crate::block::transactions_root;
use crate::{
    Block, Entry, Header, NEWEST_RULES, Outcome, Slot, State, Tip, Transaction, UnknownRules, ValidatorSet,
};

/// The chain as it stands after one block.
#[derive(Clone)]
pub struct Snapshot {
    pub genesis: Hash,
    pub hash: Hash,
    pub header: Header,
    pub state: State,
}

/// A position that a block's cut takes in.
#[derive(Debug, Clone)]
pub struct Consumed {
    pub transaction: Arc<Transaction>,
    pub certified: bool,
}

/// Why a block does not follow its parent.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ReplayError {
    #[error("its time is not after its parent's")]
    Time,
    #[error("transaction {0} has the wrong nonce, has expired or has no sender")]
    CannotRun(Hash),
    #[error("transaction {0} has another outcome when it is run")]
    Outcome(Hash),
    #[error("its header differs from the one that running it gives")]
    Header,
    #[error(transparent)]
    UnknownRules(#[from] UnknownRules),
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

    /// Derives the next block, whose rules the caller must know. `consumed` is in the order of the ordered part.
    pub fn derive(&self, cut: Vec<Tip>, time_ms: u64, consumed: &[Consumed]) -> (Block, Snapshot) {
        let mut run = Run::after(self, time_ms);
        let commuting_count = run.pay_commuting_part(self, consumed);
        run.lapse();
        run.load_parties(
            consumed.iter().filter(|position| !position.certified).map(|position| &position.transaction),
        );
        let mut waiting: BTreeMap<Slot, &Arc<Transaction>> = BTreeMap::new();
        // As a rule all certified positions have run, and then none of them needs a second look.
        let have_all_run =
            consumed.iter().filter(|position| position.certified).count() == commuting_count as usize;
        let rest = consumed.iter().filter(|position| !(have_all_run && position.certified));
        for Consumed { transaction, .. } in
            rest.filter(|position| !position.transaction.is_expired_at(time_ms))
        {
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

    /// Runs a stored block from top to bottom, and checks each outcome and all of its header.
    pub fn replay(&self, block: &Block) -> Result<Snapshot, ReplayError> {
        self.replay_knowing(NEWEST_RULES, block)
    }

    /// The same, as a release whose newest rules are those. It lets tests play a later release.
    #[doc(hidden)]
    pub fn replay_knowing(&self, newest_rules: u32, block: &Block) -> Result<Snapshot, ReplayError> {
        self.rules().check(self.header.height + 1, newest_rules)?;
        let header = &block.header;
        if header.time_ms <= self.header.time_ms {
            return Err(ReplayError::Time);
        }
        let parts = block.entries.split_at_checked(header.commuting_count as usize);
        let (commuting, ordered) =
            parts.filter(|_| header.cut.len() == self.validators().size()).ok_or(ReplayError::Header)?;
        // Anything else would run ahead of the lapses, and under the parent's time.
        let is_paid =
            |entry: &Entry| !entry.transaction.legs().is_empty() && entry.outcome == Outcome::Succeeded;
        if !commuting.iter().all(is_paid) {
            return Err(ReplayError::Header);
        }
        let mut run = Run::after(self, header.time_ms);
        run.load_parties(block.entries.iter().map(|entry| &entry.transaction));
        commuting.iter().try_for_each(|entry| rerun(&mut run, entry, self.header.time_ms))?;
        run.lapse();
        ordered.iter().try_for_each(|entry| rerun(&mut run, entry, header.time_ms))?;
        let (replayed, next) = self.close(run, header.cut.clone(), header.commuting_count);
        if replayed.header == *header { Ok(next) } else { Err(ReplayError::Header) }
    }

    fn close(&self, run: Run, cut: Vec<Tip>, commuting_count: u32) -> (Block, Snapshot) {
        let (height, time_ms) = (run.height, run.time_ms);
        let (state, entries) = run.finish();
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
        let next = Snapshot { genesis: self.genesis, hash: header.hash(), header: header.clone(), state };
        (Block { header, entries }, next)
    }
}

fn rerun(run: &mut Run, Entry { transaction, outcome }: &Entry, time_ms: u64) -> Result<(), ReplayError> {
    if !run.may_run(transaction) || transaction.is_expired_at(time_ms) {
        return Err(ReplayError::CannotRun(transaction.id()));
    }
    if run.execute(transaction) == *outcome { Ok(()) } else { Err(ReplayError::Outcome(transaction.id())) }
}
