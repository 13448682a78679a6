//! The methods, apart from how they are called.

use std::sync::Arc;
use std::time::Duration;

use paxledger_client::api::{Account, Asset, Block, BlockId, Page, Receipt, Submitted, Wait};
use paxledger_crypto::Hash;
use paxledger_ledger::{Malformed, Transaction, TransactionJson};
use serde::Deserialize;
use serde_json::value::RawValue;
use tokio::time::Instant;

use crate::body::{BodyBudget, is_large};
use crate::limits::{
    DEFAULT_PAGE_ITEMS, DEFAULT_WAIT, LONGEST_WAIT, MAX_PAGE_ITEMS, MAX_TRANSACTIONS_IN_REQUEST,
};
use crate::{Backend, Failure, Reason, Waiting, json};

pub(crate) struct Api<B> {
    pub backend: B,
    pub bodies: BodyBudget,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct WaitOptions {
    pub wait: Option<Wait>,
    pub timeout_ms: Option<u64>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct PageOptions {
    pub cursor: Option<String>,
    pub limit: Option<usize>,
}

impl WaitOptions {
    fn or(&self, default: Wait) -> Waiting {
        let timeout = self.timeout_ms.map_or(DEFAULT_WAIT, Duration::from_millis).min(LONGEST_WAIT);
        Waiting { wait: self.wait.unwrap_or(default), until: Instant::now() + timeout }
    }
}

impl PageOptions {
    /// The first place and the most items.
    fn window(&self) -> Result<(usize, usize), Failure> {
        let not_a_cursor =
            |_| Reason::InvalidParameter.because("cursor: it must be the `next` of an earlier page");
        let first = self
            .cursor
            .as_deref()
            .filter(|cursor| !cursor.is_empty())
            .map_or(Ok(0), str::parse)
            .map_err(not_a_cursor)?;
        match self.limit.unwrap_or(DEFAULT_PAGE_ITEMS) {
            limit @ 1..=MAX_PAGE_ITEMS => Ok((first, limit)),
            _ => {
                Err(Reason::InvalidParameter.because(format!("limit: it must be from 1 to {MAX_PAGE_ITEMS}")))
            }
        }
    }
}

fn page<T>(items: Vec<T>, first: usize, total: usize) -> Page<T> {
    let end = first.saturating_add(items.len());
    Page { items, next: (end < total).then(|| end.to_string()) }
}

fn parse_transaction(value: &RawValue, genesis: &Hash) -> Result<Arc<Transaction>, Failure> {
    let transaction: TransactionJson = json::object(value, "a transaction", Reason::MalformedTransaction)?;
    transaction.into_transaction(genesis).map(Arc::new).map_err(|cause| match cause {
        Malformed::UnsupportedAction => Reason::UnsupportedAction.because(cause),
        _ => Reason::MalformedTransaction.because(cause),
    })
}

impl<B: Backend> Api<B> {
    pub async fn submit_transaction(
        &self,
        transaction: &RawValue,
        options: &WaitOptions,
    ) -> Result<Receipt, Failure> {
        let transaction = parse_transaction(transaction, &self.backend.genesis_hash())?;
        let mut results = self.backend.submit(vec![transaction], options.or(Wait::Final)).await?;
        results.pop().unwrap_or_else(|| Err(Reason::Unavailable.because("the node gave no result")))
    }

    pub async fn submit_transactions(
        &self,
        list: &RawValue,
        options: &WaitOptions,
    ) -> Result<Vec<Submitted>, Failure> {
        if !json::is_array(list) {
            return Err(Reason::InvalidParameter.because("transactions: it must be an array"));
        }
        let genesis = self.backend.genesis_hash();
        let parsed = json::heavy_if(is_large(list.get().as_bytes()), || {
            let items = json::items(list, MAX_TRANSACTIONS_IN_REQUEST)?;
            Some(items.into_iter().map(|item| parse_transaction(item, &genesis)).collect::<Vec<_>>())
        });
        let too_many = || {
            Reason::TooLarge
                .because(format!("a request holds at most {MAX_TRANSACTIONS_IN_REQUEST} transactions"))
        };
        let parsed = parsed.ok_or_else(too_many)?;
        let well_formed = parsed.iter().flatten().cloned().collect();
        let mut results = self.backend.submit(well_formed, options.or(Wait::Final)).await?.into_iter();
        let in_order = parsed
            .into_iter()
            .filter_map(|item| item.map_or_else(|failure| Some(Err(failure)), |_| results.next()));
        Ok(in_order
            .map(|result| match result {
                Ok(receipt) => Submitted::Receipt(Box::new(receipt)),
                Err(failure) => Submitted::Refused(failure.into()),
            })
            .collect())
    }

    pub async fn get_transaction(&self, id: &str, options: &WaitOptions) -> Result<Receipt, Failure> {
        let id: Hash =
            id.trim().parse().map_err(|cause| Reason::InvalidParameter.because(format!("id: {cause}")))?;
        let receipt = self.backend.transaction(id, options.or(Wait::None)).await?;
        receipt.ok_or_else(|| {
            Reason::NotFound.because(format!("this node has not seen a transaction with the id {id}"))
        })
    }

    pub fn get_account(&self, account: &str) -> Result<Account, Failure> {
        let unknown = || Reason::NotFound.because(format!("no account has the name or key {account:?}"));
        self.backend.account(account.trim()).ok_or_else(unknown)
    }

    pub fn list_assets(&self, options: &PageOptions) -> Result<Page<Asset>, Failure> {
        let (first, limit) = options.window()?;
        let assets = self.backend.assets();
        Ok(page(assets.iter().skip(first).take(limit).cloned().collect(), first, assets.len()))
    }

    pub async fn get_block(&self, block: &str) -> Result<Block, Failure> {
        let id: BlockId = block
            .trim()
            .parse()
            .map_err(|cause| Reason::InvalidParameter.because(format!("block: {cause}")))?;
        self.backend
            .block(id)
            .await?
            .ok_or_else(|| Reason::NotFound.because(format!("this node has no block {id}")))
    }

    pub async fn list_block_transactions(
        &self,
        block: &str,
        options: &PageOptions,
    ) -> Result<Page<Receipt>, Failure> {
        let (first, limit) = options.window()?;
        let block = self.get_block(block).await?;
        let items = self.backend.block_transactions(block.height, first, limit).await?;
        Ok(page(items, first, block.transaction_count as usize))
    }
}
