//! `verify`: an auditor's check of a data folder, which trusts nothing but the genesis file.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use paxledger_consensus::Record;
use paxledger_crypto::SignatureBatch;
use paxledger_ledger::{CertifiedBlock, Snapshot};
use paxledger_replica::JournalRecord;
use paxledger_store::{Archive, DataFolder, Journal, StoreError};

use super::output::print_fields;
use crate::files::read_genesis;
use crate::shell::startup::decode_into;

const PROGRESS_INTERVAL: Duration = Duration::from_secs(2);

#[derive(clap::Args)]
pub struct Args {
    /// The ledger's genesis file
    #[arg(long, value_name = "FILE")]
    genesis: PathBuf,
    /// The data folder of a node that is not running
    #[arg(long, value_name = "DIR")]
    data: PathBuf,
}

struct Audit {
    last: Snapshot,
    transactions: usize,
    reported: Instant,
}

pub fn run(args: &Args) -> Result<()> {
    let genesis = read_genesis(&args.genesis)?;
    let folder = DataFolder::open_existing(&args.data, genesis.hash())?;
    let archive = Archive::open(&folder)?;
    let synced = archive.synced_height()?;
    let mut audit = Audit { last: genesis.block().clone(), transactions: 0, reported: Instant::now() };
    loop {
        match archive.load_next() {
            Ok(Some(settled)) => audit.extend(&settled.certified)?,
            Ok(None) | Err(StoreError::DamagedBlock(_)) => break,
            Err(cause) => return Err(cause.into()),
        }
    }
    ensure!(archive.height() >= synced, StoreError::DamagedBlock(archive.height() + 1));
    // After a crash, the newest blocks may be in the journal alone.
    let mut records = Vec::new();
    let torn_bytes = Journal::read(&folder, decode_into(&mut records, &genesis))?;
    if torn_bytes > 0 {
        tracing::warn!(
            torn_bytes,
            "the journal ends in a write that is not whole, as after a crash; it is left out"
        );
    }
    let mut learned = None;
    for record in records {
        let height = audit.last.header.height;
        match record {
            JournalRecord::Block(settled) if settled.height() > height => audit.extend(&settled.certified)?,
            JournalRecord::Restated(needed) => {
                ensure!(needed <= height, StoreError::DamagedBlock(height + 1))
            }
            JournalRecord::Consensus(Record::Learned(_, positions)) => learned = Some(positions),
            _ => {}
        }
    }
    audit.check_supply()?;
    if learned
        .iter()
        .flatten()
        .zip(&audit.last.header.cut)
        .any(|(learned, cut)| learned.tip.number > cut.number)
    {
        tracing::info!(
            "newer transfers are in the journal and in no block yet; the network stores them once it runs again"
        );
    }
    print_fields(&[
        ("verified", "every certificate, signature, outcome and hash holds".to_owned()),
        ("height", audit.last.header.height.to_string()),
        ("transactions", audit.transactions.to_string()),
        ("block hash", audit.last.hash.to_string()),
        ("state root", audit.last.header.state_root.to_string()),
    ])
}

impl Audit {
    fn extend(&mut self, certified: &CertifiedBlock) -> Result<()> {
        let height = self.last.header.height + 1;
        self.last = self.check(certified).with_context(|| format!("block {height} does not hold"))?;
        self.transactions += certified.block.entries.len();
        if self.reported.elapsed() > PROGRESS_INTERVAL {
            self.reported = Instant::now();
            tracing::info!(height, "verifying");
        }
        Ok(())
    }

    fn check(&self, CertifiedBlock { block, certificate }: &CertifiedBlock) -> Result<Snapshot> {
        let validators = &self.last.state.registry().validators;
        let mut signatures = SignatureBatch::default();
        ensure!(certificate.statement.names(&block.header), "its certificate is for another block");
        certificate.check(validators.quorum(), &self.last.genesis, validators, &mut signatures)?;
        block
            .entries
            .iter()
            .for_each(|entry| entry.transaction.add_signature_to(&self.last.genesis, &mut signatures));
        ensure!(signatures.all_valid(), "a signature in it or in its certificate is wrong");
        Ok(self.last.replay(block)?)
    }

    fn check_supply(&self) -> Result<()> {
        for (asset, id) in self.last.state.registry().assets.iter().zip(0..) {
            let held = self
                .last
                .state
                .accounts()
                .try_fold(0u128, |sum, (_, account)| sum.checked_add(account.balance(id)));
            ensure!(held == Some(asset.supply), "the balances of {} do not add up to its supply", asset.code);
        }
        Ok(())
    }
}
