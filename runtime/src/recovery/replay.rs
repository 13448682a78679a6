//! The one loop that takes blocks from a source, checks them and executes them.

use std::cmp::Ordering;
use std::ops::ControlFlow;
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use paxledger_crypto::{Hash, SignatureBatch};
use paxledger_genesis::Genesis;
use paxledger_ledger::{Certificate, CommittedBlock, Header, Height, NEWEST_RULES, Pin, Snapshot};
use paxledger_replica::FatalError;
use paxledger_store::{Archive, CertifiedState};

use crate::trust::{check_block, check_pin, check_pin_reached, other_history};

/// Hears the height of each block that has been dealt with.
pub type Progress<'a> = &'a dyn Fn(Height);

/// Somewhere that blocks come from, in order of height.
pub trait Source {
    /// What it has for the next height. `None` where the chain ends.
    fn read_next(&mut self) -> Result<Option<Item>>;
}

pub enum Item {
    Block(Arc<CommittedBlock>),
    /// The source lacks the block at this height. The replay can pass over that only if its state already
    /// includes the block.
    Missing(Height),
}

/// How far a source is trusted.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Checks {
    /// For the node's own store, whose blocks were checked before they were stored. Each must execute to its header.
    Execution,
    /// For blocks pieced together from several places. Each must also be certified, and fit the blocks around it.
    Certificates,
    /// For an audit. Each must also have valid signatures on all its transactions, and at the end each asset's
    /// balances must add up to its supply.
    Everything,
}

/// What the loop has just done, for the caller to store, index or count.
pub enum Step<'a> {
    Executed {
        committed: &'a CommittedBlock,
        before: &'a Snapshot,
        after: &'a Snapshot,
    },
    /// The state already included this block, so it was checked and not executed.
    Checked(&'a CommittedBlock),
    Missing(Height),
}

impl Step<'_> {
    /// Records the step in an archive that is being built from its oldest block on.
    pub fn store_in(self, archive: &Archive) -> Result<()> {
        match self {
            // A repair may need pruned blocks from a backup, to get from an older state to the retained ones.
            Self::Executed { committed, .. } if committed.height() < archive.oldest_height() => {}
            Self::Executed { committed, before, after } => {
                archive.append(committed)?;
                // The histories need the states around a block, which a pruned node cannot get again.
                if !archive.posting_gaps(committed.height()..=committed.height()).is_empty() {
                    archive.add_to_history(&before.state, &committed.certified.block, &after.state)?;
                }
            }
            Self::Checked(committed) => archive.append(committed)?,
            Self::Missing(height) => archive.skip_to(height),
        }
        Ok(())
    }
}

/// A state, which [`run`](Self::run) moves forward.
pub struct Replay {
    /// The state after the last block so far.
    pub last: Snapshot,
    /// That block's certificate. `None` for block 0.
    pub certificate: Option<Certificate>,
    /// How many transactions the source's blocks held.
    pub transactions: u64,
    /// The height of the state that it started from.
    pub first_height: Height,
    /// Where an audit's blocks begin, which is 1 unless the chain is pruned.
    pub oldest_height: Height,
    checks: Checks,
    pin: Option<Pin>,
}

impl Replay {
    /// Starts at block 0. With a `pin`, the chain must pass through that block.
    pub fn from_genesis(genesis: &Genesis, checks: Checks, pin: Option<Pin>) -> Self {
        Self {
            last: genesis.block().clone(),
            certificate: None,
            transactions: 0,
            checks,
            pin,
            first_height: 0,
            oldest_height: 1,
        }
    }

    /// Starts at the archive's saved state, or at block 0 if it has none.
    pub fn from_saved_state(archive: &Archive, genesis: &Genesis, checks: Checks) -> Result<Self> {
        let mut replay = Self::from_genesis(genesis, checks, None);
        if let Some(saved) = archive.load_state(genesis.block())? {
            (replay.last, replay.certificate) = (saved.snapshot, Some(saved.certificate));
            replay.first_height = replay.height();
        }
        Ok(replay)
    }

    /// Starts at a state that has been verified, for a source whose blocks begin at `oldest_height`.
    pub fn from_certified(
        state: CertifiedState,
        oldest_height: Height,
        checks: Checks,
        pin: Option<Pin>,
    ) -> Self {
        let CertifiedState { snapshot: last, certificate } = state;
        let (first_height, certificate) = (last.header.height, Some(certificate));
        Self { last, certificate, transactions: 0, first_height, oldest_height, checks, pin }
    }

    /// Starts at a state that is trusted. Only block 0 has no certificate.
    pub fn from_state(last: Snapshot, certificate: Option<Certificate>, checks: Checks) -> Self {
        let first_height = last.header.height;
        Self { last, certificate, transactions: 0, first_height, oldest_height: 1, checks, pin: None }
    }

    pub fn height(&self) -> Height {
        self.last.header.height
    }

    /// The state so far. `None` at block 0.
    pub fn state(&self) -> Option<CertifiedState> {
        Some(CertifiedState { certificate: self.certificate.clone()?, snapshot: self.last.clone() })
    }

    /// The state to save, if the replay has moved past the one that it started from.
    pub fn unsaved_state(&self) -> Option<CertifiedState> {
        self.state().filter(|_| self.height() > self.first_height)
    }

    /// Goes through `source` to its end. `on_step` sees a block only once it has passed every check. `on_height` is
    /// called after that, and may break off the replay.
    pub fn run(
        &mut self,
        source: &mut dyn Source,
        mut on_step: impl FnMut(Step<'_>) -> Result<()>,
        mut on_height: impl FnMut(Height) -> ControlFlow<()>,
    ) -> Result<ControlFlow<()>> {
        check_pin(&self.last, self.pin)?;
        // The hash of the block before, unless that one is missing or pruned.
        let mut parent = (self.oldest_height == 1).then_some(self.last.genesis);
        let mut due = self.oldest_height;
        while let Some(item) = source.read_next()? {
            let committed = match item {
                Item::Block(committed) => committed,
                Item::Missing(height) => {
                    ensure!(height <= self.height(), "block {height} is missing, and the replay needs it");
                    on_step(Step::Missing(height))?;
                    parent = None;
                    continue;
                }
            };
            if let Some(after) = self.check_and_execute(&committed, due, parent)? {
                check_pin(&after, self.pin)?;
                on_step(Step::Executed { committed: &committed, before: &self.last, after: &after })?;
                (self.last, self.certificate) = (after, Some(committed.certified.certificate.clone()));
            } else {
                on_step(Step::Checked(&committed))?;
            }
            self.transactions += committed.certified.block.entries.len() as u64;
            (parent, due) = (Some(committed.certified.block.header.hash()), committed.height() + 1);
            if on_height(committed.height()).is_break() {
                return Ok(ControlFlow::Break(()));
            }
        }
        check_pin_reached(&self.last, self.pin)?;
        if self.checks == Checks::Everything {
            ensure!(
                due > self.height(),
                "block {due} is missing, and the state is after block {}",
                self.height()
            );
            check_supply(&self.last)?;
        }
        Ok(ControlFlow::Continue(()))
    }

    /// [`run`](Self::run), for a caller that never breaks it off.
    pub fn run_to_end(
        &mut self,
        source: &mut dyn Source,
        on_step: impl FnMut(Step<'_>) -> Result<()>,
        progress: Progress<'_>,
    ) -> Result<()> {
        self.run(source, on_step, never_breaking(progress)).map(drop)
    }

    /// Returns the state after the block, or `None` if `self.last` already includes it. To [`Checks::Execution`],
    /// such a block does not follow the chain. `due` is the height that an audit expects.
    fn check_and_execute(
        &self,
        committed: &CommittedBlock,
        due: Height,
        parent: Option<Hash>,
    ) -> Result<Option<Snapshot>> {
        let (last, block, height) = (&self.last, &committed.certified.block, committed.height());
        match self.checks {
            Checks::Execution => {
                Ok(Some(last.replay(block).map_err(|cause| FatalError::by_replay(height, cause))?))
            }
            Checks::Certificates => {
                check_block(&committed.certified, last).with_context(|| does_not_hold(height))?;
                ensure!(
                    self.fits(&block.header, parent),
                    "block {height} is of another history than the blocks around it; use another backup, or none"
                );
                let after = (height > self.height()).then(|| last.replay(block));
                after.transpose().with_context(|| does_not_hold(height))
            }
            // The height that the block claims is not to be trusted yet.
            Checks::Everything if due <= self.height() => {
                check_signed(committed, last).with_context(|| does_not_hold(due))?;
                ensure!(
                    height == due && self.fits(&block.header, parent),
                    "block {due} is of another history than the blocks around it"
                );
                if let Some(pin) = self.pin.filter(|pin| pin.height == height) {
                    ensure!(pin.is(&block.header), other_history(pin));
                }
                Ok(None)
            }
            Checks::Everything => {
                // Rules that this release does not know are no fault of the block's.
                last.rules().check(due, NEWEST_RULES)?;
                let after = check_signed(committed, last).and_then(|()| Ok(last.replay(block)?));
                after.map(Some).with_context(|| does_not_hold(due))
            }
        }
    }

    /// Whether a block follows the one before it and, if the state already includes it, leads to that state.
    fn fits(&self, header: &Header, parent: Option<Hash>) -> bool {
        // Otherwise retired keys could follow a trusted block with blocks of their own.
        let names_the_next_set = || {
            header.next_validators[0] == self.last.state.registry().validators.at(header.height + 1).hash()
        };
        parent.is_none_or(|parent| parent == header.parent)
            && match header.height.cmp(&self.height()) {
                Ordering::Less => names_the_next_set(),
                Ordering::Equal => header.hash() == self.last.hash,
                Ordering::Greater => true,
            }
    }
}

/// Adapts `progress` to the loops that can be broken off.
pub fn never_breaking(progress: Progress<'_>) -> impl Fn(Height) -> ControlFlow<()> {
    move |height| {
        progress(height);
        ControlFlow::Continue(())
    }
}

/// The start of the error for a block that fails a check.
pub fn does_not_hold(height: Height) -> String {
    format!("block {height} does not hold")
}

/// Verifies the block's certificate, and the signatures of its transactions.
fn check_signed(committed: &CommittedBlock, last: &Snapshot) -> Result<()> {
    check_block(&committed.certified, last)?;
    let mut signatures = SignatureBatch::default();
    committed.found().for_each(|found| found.transaction.add_signatures_to(&last.genesis, &mut signatures));
    ensure!(signatures.all_valid(), "a transaction's signature is wrong");
    Ok(())
}

fn check_supply(last: &Snapshot) -> Result<()> {
    for (asset, id) in last.state.registry().assets.iter().zip(0..) {
        let held = last.state.accounts().try_fold(0u128, |sum, (_, account)| {
            sum.checked_add(account.balance(id))?.checked_add(account.held(id))
        });
        ensure!(held == Some(asset.supply), "the balances of {} do not add up to its supply", asset.code);
    }
    Ok(())
}
