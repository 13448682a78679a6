//! All that a stopped node had reported, found as the node itself would find it on a start.

use std::collections::BTreeMap;
use std::ops::ControlFlow;
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use paxledger_consensus::{Config, Now};
use paxledger_crypto::SecretKey;
use paxledger_genesis::Genesis;
use paxledger_ledger::{Certificate, NEWEST_RULES, Snapshot, Standing, Transaction};
use paxledger_replica::{Books, Broken, Effect, Replica, Update};
use paxledger_store::{Archive, DataFolder, Journal, StoreError};

use crate::shell::startup::decode_into;
use crate::{progress, random};

pub struct LastState {
    pub books: Books,
    /// Reported final, and in no block. By sender and nonce.
    pub final_transactions: Vec<Arc<Transaction>>,
    pub pending_count: usize,
}

pub fn read(folder: &DataFolder, genesis: &Genesis) -> Result<LastState> {
    let (stored, certificate) = last_stored_block(folder, genesis)?;
    let mut records = Vec::new();
    Journal::read(folder, decode_into(&mut records, genesis))?;
    // With a key that the ledger does not list, the replica signs nothing and so decides nothing new.
    let mut seed = [0; 32];
    random::fill(&mut seed)?;
    let config = Config {
        genesis: genesis.hash(),
        signer: Arc::new(SecretKey::from_seed(&seed)),
        start_id: 0,
        force_rejoin: false,
        expects_peers: false,
        longest_trigger_wait_ms: None,
        fast_path: true,
        newest_rules: NEWEST_RULES,
    };
    let (mut books, mut unstored) = (Books::after(stored.clone()), BTreeMap::new());
    for update in updates(Replica::start(config, stored, certificate, records, Now::default())?)? {
        match &update {
            Update::Pending(transaction) | Update::Learned(transaction) => {
                unstored.insert((transaction.slot(), transaction.id()), transaction.clone());
            }
            Update::Committed(settled, next) => require_certified(next, &settled.certified.certificate)?,
            _ => {}
        }
        books.apply(update, &mut |_| {});
    }
    let with_standing = |standing: Standing| {
        let has_it = |transaction: &&Arc<Transaction>| {
            books.recent(&transaction.id()).is_some_and(|found| found.standing == standing)
        };
        unstored.values().filter(has_it).cloned().collect::<Vec<_>>()
    };
    let (final_transactions, pending) = (with_standing(Standing::Learned), with_standing(Standing::Pending));
    Ok(LastState { books, final_transactions, pending_count: pending.len() })
}

fn last_stored_block(folder: &DataFolder, genesis: &Genesis) -> Result<(Snapshot, Option<Certificate>)> {
    let (archive, meter) = (Archive::open(folder)?, progress::meter("reading blocks", None));
    let synced = archive.synced_height()?;
    let (mut last, mut certificate) = match archive.load_state(genesis.block())? {
        Some(saved) => (saved.snapshot, Some(saved.certificate)),
        None => (genesis.block().clone(), None),
    };
    let _ = archive.resume_after(last.header.height, |height| {
        meter.set_position(height);
        ControlFlow::Continue(())
    })?;
    while let Some(settled) = archive.load_next()? {
        let height = settled.height();
        last = last.replay(&settled.certified.block).map_err(|cause| Broken::by_replay(height, cause))?;
        certificate = Some(settled.certified.certificate.clone());
        meter.set_position(height);
    }
    ensure!(last.header.height >= synced, StoreError::DamagedBlock(last.header.height + 1));
    certificate.iter().try_for_each(|certificate| require_certified(&last, certificate))?;
    Ok((last, certificate))
}

fn require_certified(block: &Snapshot, certificate: &Certificate) -> Result<()> {
    let height = block.header.height;
    let validators = block.state.registry().validators.at(height);
    let checked = validators.check_certified(&block.header, certificate, &block.genesis);
    checked.with_context(|| format!("block {height} does not hold"))
}

/// What the replica publishes until it comes to rest. Its writes and messages go nowhere.
fn updates(mut replica: Replica) -> Result<Vec<Update>> {
    let (mut updates, mut effects) = (Vec::new(), replica.step(Now::default()));
    loop {
        let mut is_writing = false;
        for effect in std::mem::take(&mut effects) {
            match effect {
                Effect::Publish(published) => updates.extend(published),
                Effect::Write(_) => is_writing = true,
                Effect::Halt(cause) => return Err(cause.into()),
                _ => {}
            }
        }
        if !is_writing {
            return Ok(updates);
        }
        effects = replica.on_durable(Now::default());
        effects.extend(replica.step(Now::default()));
    }
}
