//! Reading all that a stopped node had reported, the way that the node itself would on a start.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use paxledger_consensus::{Config, Now};
use paxledger_crypto::{PublicKey, SecretKey};
use paxledger_genesis::Genesis;
use paxledger_ledger::{Account, Certificate, NEWEST_RULES, Snapshot, State, Transaction, TransactionStatus};
use paxledger_replica::{Effect, ReadView, Replica, Update};
use paxledger_store::{Archive, DataFolder, Journal, StoreError};

use super::journal::decode_into;
use super::pruned::state_is_lost;
use super::replay::{Checks, Progress, Replay, does_not_hold, never_breaking};

/// The result of [`NodeFolder::last_state`](super::NodeFolder::last_state).
#[non_exhaustive]
pub struct LastState {
    /// The transactions that were reported final and are in no block, in order of sender and nonce.
    pub final_transactions: Vec<Arc<Transaction>>,
    /// How many transactions were still pending.
    pub pending_count: usize,
    view: ReadView,
}

impl LastState {
    /// The node's last block, and the state after it. Its certificate has been checked.
    pub fn last_block(&self) -> &Snapshot {
        self.view.last()
    }

    /// An account as the node last reported it, with `final_transactions` counted.
    pub fn reported_account(&self, key: &PublicKey) -> Option<Account> {
        self.view.account(key)
    }

    /// The whole state as the node last reported it, with `final_transactions` counted. No block has it.
    pub fn reported_state(&self) -> State {
        self.view.overlay().to_state()
    }
}

pub fn run(path: &Path, genesis: &Genesis, progress: Progress<'_>) -> Result<LastState> {
    let folder = DataFolder::open_existing(path, genesis.hash())?;
    let Replay { last, certificate, .. } = replay_store(&folder, genesis, progress)?;
    let mut records = Vec::new();
    Journal::read(&folder, decode_into(&mut records, genesis))?;
    let (mut view, mut unstored) = (ReadView::after(last.clone()), BTreeMap::new());
    let replica = Replica::start(bystander(genesis)?, last, certificate, records, Now::default())?;
    for update in updates(replica)? {
        match &update {
            Update::Pending(transaction) | Update::Learned(transaction) => {
                unstored.insert((transaction.slot(), transaction.id()), transaction.clone());
            }
            Update::Committed(committed, next) => require_certified(next, &committed.certified.certificate)?,
            _ => {}
        }
        view.apply(update, &mut |_| {});
    }
    let with_status = |status: TransactionStatus| {
        let has_it = |transaction: &&Arc<Transaction>| {
            view.recent(&transaction.id()).is_some_and(|found| found.standing == status)
        };
        unstored.values().filter(has_it).cloned().collect::<Vec<_>>()
    };
    let (final_transactions, pending) =
        (with_status(TransactionStatus::Learned), with_status(TransactionStatus::Pending));
    Ok(LastState { final_transactions, pending_count: pending.len(), view })
}

/// Unlike a node, which can fetch lost blocks from its peers, this fails if the store ends too early.
fn replay_store(folder: &DataFolder, genesis: &Genesis, progress: Progress<'_>) -> Result<Replay> {
    let archive = Archive::open(folder)?;
    let synced_height = archive.synced_height()?;
    let mut replay = Replay::from_saved_state(&archive, genesis, Checks::Execution)?;
    ensure!(replay.height() + 1 >= archive.oldest_height(), state_is_lost(archive.oldest_height()));
    let _ = archive.resume_after(replay.height(), never_breaking(progress))?;
    replay.run_to_end(&mut &archive, |_| Ok(()), progress)?;
    ensure!(replay.height() >= synced_height, StoreError::DamagedBlock(replay.height() + 1));
    replay.certificate.iter().try_for_each(|certificate| require_certified(&replay.last, certificate))?;
    Ok(replay)
}

/// A replica's settings with a random key. The ledger does not list it, so the replica signs nothing and decides
/// nothing new.
fn bystander(genesis: &Genesis) -> Result<Config> {
    let mut seed = [0; 32];
    getrandom::fill(&mut seed)
        .map_err(|cause| anyhow::anyhow!("the system gave no random bytes: {cause}"))?;
    Ok(Config {
        genesis: genesis.hash(),
        signer: Arc::new(SecretKey::from_seed(&seed)),
        start_id: 0,
        force_rejoin: false,
        expects_peers: false,
        longest_trigger_wait_ms: None,
        fast_path: true,
        newest_rules: NEWEST_RULES,
    })
}

fn require_certified(block: &Snapshot, certificate: &Certificate) -> Result<()> {
    let height = block.header.height;
    let validators = block.state.registry().validators.at(height);
    let checked = validators.check_certified(&block.header, certificate, &block.genesis);
    checked.with_context(|| does_not_hold(height))
}

/// Steps the replica until it has nothing left to do, and returns what it publishes. Its writes are acknowledged
/// without being made, and its messages are dropped.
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
