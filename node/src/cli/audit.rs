//! Replaying a chain with no trust in anything but the genesis file.

use anyhow::{Context, Result, ensure};
use indicatif::ProgressBar;
use paxledger_crypto::SignatureBatch;
use paxledger_genesis::Genesis;
use paxledger_ledger::{NEWEST_RULES, Settled, Snapshot};

use crate::progress;
use crate::trust::check_block;

pub struct Audit {
    pub last: Snapshot,
    pub transactions: usize,
    meter: ProgressBar,
}

impl Audit {
    pub fn from_genesis(genesis: &Genesis) -> Self {
        Self {
            last: genesis.block().clone(),
            transactions: 0,
            meter: progress::meter("checking blocks", None),
        }
    }

    pub fn extend(&mut self, settled: &Settled) -> Result<()> {
        let height = self.last.header.height + 1;
        self.last.rules().check(height, NEWEST_RULES)?;
        self.last = self.check(settled).with_context(|| format!("block {height} does not hold"))?;
        self.transactions += settled.certified.block.entries.len();
        self.meter.set_position(height);
        Ok(())
    }

    fn check(&self, settled: &Settled) -> Result<Snapshot> {
        check_block(&settled.certified, &self.last)?;
        let mut signatures = SignatureBatch::default();
        settled
            .found()
            .for_each(|found| found.transaction.add_signatures_to(&self.last.genesis, &mut signatures));
        ensure!(signatures.all_valid(), "a transaction's signature is wrong");
        Ok(self.last.replay(&settled.certified.block)?)
    }

    /// The last step.
    pub fn check_supply(&self) -> Result<()> {
        self.meter.finish_and_clear();
        for (asset, id) in self.last.state.registry().assets.iter().zip(0..) {
            let held = self.last.state.accounts().try_fold(0u128, |sum, (_, account)| {
                sum.checked_add(account.balance(id))?.checked_add(account.held(id))
            });
            ensure!(held == Some(asset.supply), "the balances of {} do not add up to its supply", asset.code);
        }
        Ok(())
    }
}
