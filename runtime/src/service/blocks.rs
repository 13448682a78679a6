//! Queries about blocks, and the transactions in them.

use std::sync::Arc;

use paxledger_api::query::{GetBlock, ListBlockTransactions, ListBlocks, ListTransactions};
use paxledger_api::service::{Failure, Reason};
use paxledger_api::{Block, BlockId, Page, Receipt};
use paxledger_ledger::{Header, Height, State};
use paxledger_store::StoreError;

use super::page::{Position, page, read_cursor, require_reached};
use super::{AtHeight, Service, present};
use crate::limits::MAX_BLOCKS_FOR_PAGE;
use crate::view::ChainView;

fn read_block(height: Height, genesis: &Header, chain: &ChainView) -> Result<Option<Block>, StoreError> {
    let head = match height {
        0 => Some((genesis.clone(), None)),
        _ => chain.header(height)?.map(|(header, certificate)| (header, Some(certificate))),
    };
    // The state is read after the block, so that it is new enough to list the block's validators.
    let state = chain.state();
    let validators = &state.registry().validators;
    Ok(head.map(|(header, certificate)| present::block(&header, certificate.as_ref(), validators.at(height))))
}

/// The lowest block of a page that goes down from `first`. A page stops short of the pruned blocks, so that only the
/// page after it fails.
fn page_end(first: Height, chain: &ChainView) -> Height {
    Some(chain.archive.oldest_height()).filter(|oldest| (2..=first).contains(oldest)).unwrap_or(0)
}

/// A page of transactions, newest first, that begins just before `end`.
fn newest_before(
    mut end: Position,
    limit: usize,
    chain: &ChainView,
    state: &State,
) -> Result<Page<Receipt>, StoreError> {
    let lowest = end.0.saturating_sub(MAX_BLOCKS_FOR_PAGE).max(page_end(end.0, chain).saturating_sub(1));
    let mut items = Vec::new();
    while end.0 > lowest {
        let count =
            chain.header(end.0)?.map_or(0, |(header, _)| header.transaction_count).min(end.1) as usize;
        let first = count.saturating_sub(limit - items.len());
        for found in chain.page(end.0, first, count - first)?.iter().rev() {
            items.push(present::stored(found, chain, state)?);
        }
        if first > 0 {
            end.1 = first as u32;
            break;
        }
        end = Position(end.0 - 1, u32::MAX);
    }
    Ok(Page { items, next: (end.0 > 0).then(|| end.to_string()) })
}

impl Service {
    pub(crate) async fn block(&self, block: BlockId) -> Result<Block, Failure> {
        let genesis = self.genesis.clone();
        let read = move |chain: &ChainView| {
            chain.height_of(block)?.map_or(Ok(None), |height| read_block(height, &genesis, chain))
        };
        self.chain
            .read_disk(read)
            .await?
            .ok_or_else(|| Reason::NotFound.because(format!("this node has no block {block}")))
    }

    pub(super) async fn get_block(self: Arc<Self>, query: GetBlock) -> AtHeight<Block> {
        Ok((None, self.block(query.block).await?))
    }

    pub(super) async fn list_blocks(self: Arc<Self>, query: ListBlocks) -> AtHeight<Page<Block>> {
        let (last, genesis) = (self.chain.last().header.height, self.genesis.clone());
        let (first, limit) = (read_cursor(query.cursor)?.unwrap_or(last), query.limit.get());
        require_reached(first, last)?;
        let lowest = first.saturating_sub(limit as u64 - 1).max(page_end(first, &self.chain));
        let read = move |chain: &ChainView| {
            (lowest..=first)
                .rev()
                .filter_map(|height| read_block(height, &genesis, chain).transpose())
                .collect()
        };
        let next = lowest.checked_sub(1).map(|next| next.to_string());
        Ok((Some(last), Page { items: self.chain.read_disk(read).await?, next }))
    }

    pub(super) async fn list_block_transactions(
        self: Arc<Self>,
        query: ListBlockTransactions,
    ) -> Result<Page<Receipt>, Failure> {
        let (first, limit): (usize, _) = (read_cursor(query.cursor)?.unwrap_or(0), query.limit);
        let (height, state) = (self.block(query.block).await?.height, self.chain.state());
        let read = move |chain: &ChainView| {
            let found = chain.page(height, first, limit.get() + 1)?;
            found.iter().map(|found| present::stored(found, chain, &state)).collect::<Result<Vec<_>, _>>()
        };
        let numbered = self.chain.read_disk(read).await?.into_iter().enumerate();
        Ok(page(numbered.map(|(place, receipt)| (first + place + 1, receipt)), limit, |receipt| receipt))
    }

    pub(super) async fn list_transactions(
        self: Arc<Self>,
        query: ListTransactions,
    ) -> AtHeight<Page<Receipt>> {
        let last = self.chain.last();
        let end = read_cursor(query.cursor)?.unwrap_or(Position(last.header.height, u32::MAX));
        require_reached(end.0, last.header.height)?;
        self.chain
            .read_disk(move |chain| {
                Ok((Some(last.header.height), newest_before(end, query.limit.get(), chain, &last.state)?))
            })
            .await
    }
}
