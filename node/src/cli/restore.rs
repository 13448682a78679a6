//! `restore`: a new data folder from a backup.

use std::path::PathBuf;

use anyhow::{Context, Result};
use paxledger_crypto::Signer;
use paxledger_genesis::Genesis;
use paxledger_store::{Archive, CertifiedState, DataFolder, Restoring};

use super::audit::Audit;
use super::output::print_fields;
use crate::files::{BackupFile, read_genesis, read_key};
use crate::shell::startup::{begin_journal_after_loss, how_it_rejoins};

#[derive(clap::Args)]
pub struct Args {
    /// The ledger's genesis file
    #[arg(long, value_name = "FILE")]
    genesis: PathBuf,
    /// The key file of the node that will use the folder
    #[arg(long, value_name = "FILE")]
    key: PathBuf,
    /// The data folder to make; it must be absent or empty
    #[arg(long, value_name = "DIR")]
    data: PathBuf,
    /// A backup of any node of this ledger
    #[arg(long, value_name = "FILE")]
    backup: PathBuf,
}

pub fn run(args: &Args) -> Result<()> {
    let (genesis, node) = (read_genesis(&args.genesis)?, read_key(&args.key)?.public_key());
    let backup = BackupFile::open(&args.backup, &genesis)?;
    let restoring = Restoring::begin(&args.data, genesis.hash(), node)?;
    let audit = match fill(&restoring.folder, &genesis, backup) {
        Ok(audit) => audit,
        Err(cause) => {
            // If this fails too, the folder keeps its mark, and no node starts from it.
            let _ = restoring.abandon();
            return Err(cause).context("nothing was restored");
        }
    };
    restoring.finish()?;
    print_fields(&[
        ("restored", args.data.display().to_string()),
        ("height", audit.last.header.height.to_string()),
        ("transactions", audit.transactions.to_string()),
        ("block hash", audit.last.hash.to_string()),
        ("next", how_it_rejoins(&audit.last, &node).to_owned()),
    ])
}

fn fill(folder: &DataFolder, genesis: &Genesis, mut backup: BackupFile) -> Result<Audit> {
    let archive = Archive::open(folder)?;
    let (mut audit, mut certificate) = (Audit::from_genesis(genesis), None);
    while let Some(settled) = backup.next_block()? {
        audit.extend(&settled)?;
        archive.append(&settled)?;
        certificate = Some(settled.certified.certificate.clone());
    }
    audit.check_supply()?;
    if let Some(certificate) = certificate {
        archive.save_state(&CertifiedState { snapshot: audit.last.clone(), certificate })?;
    }
    begin_journal_after_loss(folder, archive.height(), Vec::new())?;
    Ok(audit)
}
