//! Queries about blocks, and the transactions in them.

use std::sync::Arc;

use paxledger_client::api::{Block, BlockId, Page, Receipt};
use paxledger_client::query::{GetBlock, ListBlockTransactions, ListBlocks, ListTransactions};
use paxledger_ledger::{Header, Height, State};
use paxledger_rpc::{Failure, Reason};
use paxledger_store::StoreError;

use super::page::{Spot, page, read_cursor, require_reached};
use super::{NodeBackend, present};
use crate::shell::limits::MAX_BLOCKS_FOR_PAGE;
use crate::shell::reports::Reports;

fn read_block(height: Height, genesis: &Header, reports: &Reports) -> Result<Option<Block>, StoreError> {
    let head = match height {
        0 => Some((genesis.clone(), None)),
        _ => reports.header(height)?.map(|(header, certificate)| (header, Some(certificate))),
    };
    // After the block, so that it knows the block's validators.
    let state = reports.books().last().state.clone();
    let validators = &state.registry().validators;
    Ok(head.map(|(header, certificate)| present::block(&header, certificate.as_ref(), validators.at(height))))
}

/// Back from just before `end`.
fn newest_before(
    mut end: Spot,
    limit: usize,
    reports: &Reports,
    state: &State,
) -> Result<Page<Receipt>, StoreError> {
    let (mut items, lowest) = (Vec::new(), end.0.saturating_sub(MAX_BLOCKS_FOR_PAGE));
    while end.0 > lowest {
        let count =
            reports.header(end.0)?.map_or(0, |(header, _)| header.transaction_count).min(end.1) as usize;
        let first = count.saturating_sub(limit - items.len());
        for found in reports.page(end.0, first, count - first)?.iter().rev() {
            items.push(present::stored(found, reports, state)?);
        }
        if first > 0 {
            end.1 = first as u32;
            break;
        }
        end = Spot(end.0 - 1, u32::MAX);
    }
    Ok(Page { items, next: (end.0 > 0).then(|| end.to_string()) })
}

impl NodeBackend {
    pub(super) async fn block(&self, block: BlockId) -> Result<Block, Failure> {
        let genesis = self.genesis.clone();
        let read = move |reports: &Reports| {
            reports.height_of(block)?.map_or(Ok(None), |height| read_block(height, &genesis, reports))
        };
        self.read_disk(read)
            .await?
            .ok_or_else(|| Reason::NotFound.because(format!("this node has no block {block}")))
    }

    pub(super) async fn get_block(self: Arc<Self>, query: GetBlock) -> Result<Block, Failure> {
        self.block(query.block).await
    }

    pub(super) async fn list_blocks(self: Arc<Self>, query: ListBlocks) -> Result<Page<Block>, Failure> {
        let (last, genesis) = (self.last().header.height, self.genesis.clone());
        let (first, limit) = (read_cursor(query.cursor)?.unwrap_or(last), query.limit.get());
        require_reached(first, last)?;
        let read = move |reports: &Reports| {
            (0..=first)
                .rev()
                .take(limit)
                .filter_map(|height| read_block(height, &genesis, reports).transpose())
                .collect()
        };
        Ok(Page {
            items: self.read_disk(read).await?,
            next: first.checked_sub(limit as u64).map(|next| next.to_string()),
        })
    }

    pub(super) async fn list_block_transactions(
        self: Arc<Self>,
        query: ListBlockTransactions,
    ) -> Result<Page<Receipt>, Failure> {
        let (first, limit): (usize, _) = (read_cursor(query.cursor)?.unwrap_or(0), query.limit);
        let (height, state) = (self.block(query.block).await?.height, self.state());
        let read = move |reports: &Reports| {
            let found = reports.page(height, first, limit.get() + 1)?;
            found.iter().map(|found| present::stored(found, reports, &state)).collect::<Result<Vec<_>, _>>()
        };
        let numbered = self.read_disk(read).await?.into_iter().enumerate();
        Ok(page(numbered.map(|(place, receipt)| (first + place + 1, receipt)), limit, |receipt| receipt))
    }

    pub(super) async fn list_transactions(
        self: Arc<Self>,
        query: ListTransactions,
    ) -> Result<Page<Receipt>, Failure> {
        let last = self.last();
        let end = read_cursor(query.cursor)?.unwrap_or(Spot(last.header.height, u32::MAX));
        require_reached(end.0, last.header.height)?;
        self.read_disk(move |reports| newest_before(end, query.limit.get(), reports, &last.state)).await
    }
}
