//! What a stream of events sends next.

use paxledger_api::service::Failure;
use paxledger_api::{Block, BlockId, Page, Receipt};
use paxledger_crypto::PublicKey;
use paxledger_ledger::Height;
use paxledger_store::HistoryQuery;

use super::accounts::key_of;
use super::page::read_cursor;
use super::{Service, history, stopping};
use crate::limits::{EVENT_PIECE_BYTES, EVENT_PIECE_RECEIPTS};

impl Service {
    /// Where a stream begins. It tries the first read now, while a failure can still be reported as an HTTP status.
    pub(super) async fn begin_events(
        &self,
        from: Option<Height>,
        account: Option<&str>,
    ) -> Result<(Height, Option<PublicKey>), Failure> {
        let last = self.chain.last();
        let account = account.map(|account| key_of(account, &last.state)).transpose();
        let account = account.map_err(|failure| failure.doubted_unless(self.freshness.is_fresh()))?;
        let (from, last) = (from.unwrap_or(last.header.height + 1), last.header.height);
        match account {
            _ if from > last => {}
            Some(account) => {
                let first = self.first_concerning(account, from, self.indexed().await?.header.height).await?;
                // A capture may need a pruned block. A stream breaks off there, and the client learns why as it resumes.
                if let Some(height) = first.filter(|_| self.chain.archive.oldest_height() > 1) {
                    let mut cursor = None;
                    while let Some(next) = self.event_piece(height, account, cursor).await?.next {
                        cursor = Some(next);
                    }
                }
            }
            None => drop(self.block(BlockId::Height(from)).await?),
        }
        Ok((from, account))
    }

    pub(super) async fn wait_for_block(
        &self,
        mut from: Height,
        account: Option<PublicKey>,
    ) -> Result<Block, Failure> {
        let Some(account) = account else {
            self.chain.heights().wait_for(|last| *last >= from).await.map_err(|_| stopping())?;
            return self.block(BlockId::Height(from)).await;
        };
        loop {
            let last = self.indexes.reach(from).await.header.height;
            match self.first_concerning(account, from, last).await? {
                Some(height) => return self.block(BlockId::Height(height)).await,
                None => from = last + 1,
            }
        }
    }

    async fn first_concerning(
        &self,
        account: PublicKey,
        from: Height,
        last: Height,
    ) -> Result<Option<Height>, Failure> {
        let query = HistoryQuery {
            account,
            asset: None,
            places: (from, 0)..=(last, u32::MAX),
            newest_first: false,
            limit: 1,
        };
        Ok(self
            .chain
            .read_disk(move |chain| chain.archive.history(&query))
            .await?
            .pop()
            .map(|first| first.height))
    }

    /// One page of an account's receipts in a block. The cursor is the offset of the page's first transaction.
    pub(super) async fn event_piece(
        &self,
        height: Height,
        account: PublicKey,
        cursor: Option<String>,
    ) -> Result<Page<Receipt>, Failure> {
        let (places, state) =
            ((height, read_cursor(cursor)?.unwrap_or(0))..=(height, u32::MAX), self.chain.state());
        let query = HistoryQuery {
            account,
            asset: None,
            places,
            newest_first: false,
            limit: EVENT_PIECE_RECEIPTS + 1,
        };
        self.chain
            .read_disk(move |chain| {
                let (mut items, mut bytes) = (Vec::new(), 0);
                for location in chain.archive.history(&query)? {
                    if items.len() == EVENT_PIECE_RECEIPTS || bytes >= EVENT_PIECE_BYTES {
                        return Ok(Page { items, next: Some(location.offset.to_string()) });
                    }
                    let found = chain.archive.entry_at(location)?;
                    bytes += found.transaction.size();
                    items.push(history::entry(&found, &account, chain, &state)?);
                }
                Ok(Page { items, next: None })
            })
            .await
    }
}
