//! The node as the API sees it.

mod present;
mod receipts;

use std::sync::Arc;

use paxledger_client::api::{Account, Asset, Block, BlockId, Receipt, Role, Status};
use paxledger_crypto::{Hash, PublicKey};
use paxledger_ledger::{Header, Height, Transaction};
use paxledger_rpc::{Backend, Failure, Reason, Waiting};
use paxledger_store::StoreError;
use tokio::sync::Semaphore;
use tokio_util::sync::CancellationToken;

use super::blocks::log_unless_missing;
use super::limits::{MAX_DISK_READERS, MAX_UNCHECKED_TRANSACTIONS};
use super::reports::Reports;
use super::verifier::Verifiers;

pub struct NodeBackend {
    me: PublicKey,
    genesis: Header,
    genesis_hash: Hash,
    reports: Arc<Reports>,
    verifiers: Verifiers,
    unchecked: Arc<Semaphore>,
    disk_readers: Semaphore,
    stop: CancellationToken,
}

fn stopping() -> Failure {
    Reason::Unavailable.because("the node is stopping; send the same request again, to it or to another node")
}

impl NodeBackend {
    pub fn new(
        me: PublicKey,
        genesis: Header,
        reports: Arc<Reports>,
        verifiers: Verifiers,
        stop: CancellationToken,
    ) -> Self {
        let (unchecked, disk_readers) =
            (Arc::new(Semaphore::new(MAX_UNCHECKED_TRANSACTIONS)), Semaphore::new(MAX_DISK_READERS));
        Self { me, genesis_hash: genesis.hash(), genesis, reports, verifiers, unchecked, disk_readers, stop }
    }

    async fn read_disk<T: Send + 'static>(
        &self,
        read: impl FnOnce(&Reports) -> Result<T, StoreError> + Send + 'static,
    ) -> Result<T, Failure> {
        let _turn = self.disk_readers.acquire().await;
        let reports = self.reports.clone();
        tokio::task::spawn_blocking(move || read(&reports)).await.map_err(|_| stopping())?.map_err(|cause| {
            log_unless_missing(&cause);
            Reason::Unavailable.because(match cause {
                StoreError::Missing(_) => {
                    format!("{cause}, so it cannot tell; try again, or ask another node")
                }
                _ => "this node cannot read that from its disk; ask another node".to_owned(),
            })
        })
    }
}

impl Backend for NodeBackend {
    fn genesis_hash(&self) -> Hash {
        self.genesis_hash
    }

    fn status(&self) -> Status {
        let last = self.reports.books().last().clone();
        let registry = last.state.registry();
        let validators = &registry.validators;
        let links = self.reports.links.lock().clone();
        let in_touch = links.iter().chain([&self.me]).filter(|node| validators.voter(node).is_some()).count();
        let name = registry.member(&self.me).map(|member| member.name.clone());
        let view = self.reports.view();
        let needed = validators.quorum();
        let waiting_for = match self.reports.silence() {
            _ if in_touch < needed => {
                Some(format!("this node is in touch with {in_touch} validators, and a quorum is {needed}"))
            }
            None => self.reports.lag().or_else(|| self.reports.gaps()),
            Some(silence) => {
                Some(self.reports.lag().map_or(silence.clone(), |lag| format!("{silence}; {lag}")))
            }
        };
        Status {
            chain_id: registry.chain_id.clone(),
            genesis_hash: last.genesis,
            height: last.header.height,
            block_hash: last.hash,
            state_root: last.header.state_root,
            role: match (validators.voter(&self.me), &name) {
                (Some(_), _) => Role::Validator,
                (None, Some(_)) => Role::Observer,
                (None, None) => Role::Unlisted,
            },
            name,
            view,
            leader: validators.members()[usize::from(validators.leader(view))].name.clone(),
            peers: links.len(),
            ready: waiting_for.is_none(),
            not_ready_because: waiting_for,
            version: env!("CARGO_PKG_VERSION").to_owned(),
        }
    }

    fn assets(&self) -> Vec<Asset> {
        self.reports.books().last().state.registry().assets.iter().map(present::asset).collect()
    }

    fn account(&self, account: &str) -> Option<Account> {
        let books = self.reports.books();
        let state = &books.last().state;
        let key = account.parse().ok().or_else(|| state.key_of(account))?;
        Some(present::account(key, &books.account(&key)?, state.registry()))
    }

    async fn submit(
        &self,
        transactions: Vec<Arc<Transaction>>,
        waiting: Waiting,
    ) -> Result<Vec<Result<Receipt, Failure>>, Failure> {
        self.submit_and_wait(transactions, waiting).await
    }

    async fn transaction(&self, id: Hash, waiting: Waiting) -> Result<Option<Receipt>, Failure> {
        let was_behind = !self.reports.is_caught_up();
        let found = self.wait_for(&[id], waiting).await?;
        if found[0].is_none() && was_behind {
            return Err(Reason::Unavailable
                .because("this node is catching up, so it cannot tell; try again, or ask another node"));
        }
        Ok(self.receipts(&found, true).pop().flatten())
    }

    async fn block(&self, block: BlockId) -> Result<Option<Block>, Failure> {
        let Some(height) = self.read_disk(move |reports| reports.height_of(block)).await? else {
            return Ok(None);
        };
        let stored = self.read_disk(move |reports| reports.header(height)).await?;
        let books = self.reports.books();
        let validators = &books.last().state.registry().validators;
        Ok(match stored {
            Some((header, certificate)) => Some(present::block(&header, Some(&certificate), validators)),
            None => (height == 0).then(|| present::block(&self.genesis, None, validators)),
        })
    }

    async fn block_transactions(
        &self,
        height: Height,
        first: usize,
        limit: usize,
    ) -> Result<Vec<Receipt>, Failure> {
        let found = self.read_disk(move |reports| reports.page(height, first, limit)).await?;
        Ok(found.iter().map(|found| present::receipt(found, true)).collect())
    }
}
