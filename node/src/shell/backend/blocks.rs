//! Queries about blocks.

use std::sync::Arc;

use paxledger_client::api::{Block, Page, Receipt};
use paxledger_client::query::{GetBlock, ListBlockTransactions};
use paxledger_rpc::{Failure, Reason};

use super::page::{page, read_cursor};
use super::{NodeBackend, present};

impl NodeBackend {
    pub(super) async fn get_block(
        self: Arc<Self>,
        GetBlock { block, .. }: GetBlock,
    ) -> Result<Block, Failure> {
        let unknown = || Reason::NotFound.because(format!("this node has no block {block}"));
        let height = self.read_disk(move |reports| reports.height_of(block)).await?.ok_or_else(unknown)?;
        let (header, certificate) = match height {
            0 => (self.genesis.clone(), None),
            _ => {
                let (header, certificate) =
                    self.read_disk(move |reports| reports.header(height)).await?.ok_or_else(unknown)?;
                (header, Some(certificate))
            }
        };
        Ok(present::block(&header, certificate.as_ref(), self.state().registry().validators.at(height)))
    }

    pub(super) async fn list_block_transactions(
        self: Arc<Self>,
        query: ListBlockTransactions,
    ) -> Result<Page<Receipt>, Failure> {
        let (first, limit): (usize, _) = (read_cursor(query.cursor)?.unwrap_or(0), query.limit);
        let height = self.clone().get_block(GetBlock::new(query.block)).await?.height;
        let found = self.read_disk(move |reports| reports.page(height, first, limit.get() + 1)).await?;
        let numbered = found.iter().enumerate().map(|(place, found)| (first + place + 1, found));
        Ok(page(numbered, limit, |found| present::receipt(found, true)))
    }
}
