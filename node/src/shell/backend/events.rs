//! What a stream of events sends next.

use paxledger_client::api::{Block, BlockId, Page, Receipt};
use paxledger_crypto::PublicKey;
use paxledger_ledger::Height;
use paxledger_rpc::Failure;
use paxledger_store::Stretch;

use super::accounts::key_of;
use super::page::read_cursor;
use super::{NodeBackend, history, stopping};
use crate::shell::limits::{EVENT_PIECE_BYTES, EVENT_PIECE_RECEIPTS};

impl NodeBackend {
    /// It tries the first read, while a failure can still be given as a status.
    pub(super) async fn begin_events(
        &self,
        from: Option<Height>,
        account: Option<&str>,
    ) -> Result<(Height, Option<PublicKey>), Failure> {
        let last = self.last();
        let account = account.map(|account| key_of(account, &last.state)).transpose();
        let account = account.map_err(|failure| failure.doubted_unless(self.reports.is_caught_up()))?;
        let (from, last) = (from.unwrap_or(last.header.height + 1), last.header.height);
        match account {
            _ if from > last => {}
            Some(account) => {
                _ = self.first_concerning(account, from, self.indexed().await?.header.height).await?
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
            self.reports.blocks().wait_for(|last| *last >= from).await.map_err(|_| stopping())?;
            return self.block(BlockId::Height(from)).await;
        };
        loop {
            let last = self.reports.indexes.reach(from).await.header.height;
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
        let stretch = Stretch {
            account,
            asset: None,
            places: (from, 0)..=(last, u32::MAX),
            newest_first: false,
            limit: 1,
        };
        Ok(self
            .read_disk(move |reports| reports.archive.postings(&stretch))
            .await?
            .pop()
            .map(|first| first.height))
    }

    /// The cursor is the offset of the piece's first transaction.
    pub(super) async fn event_piece(
        &self,
        height: Height,
        account: PublicKey,
        cursor: Option<String>,
    ) -> Result<Page<Receipt>, Failure> {
        let (places, state) =
            ((height, read_cursor(cursor)?.unwrap_or(0))..=(height, u32::MAX), self.state());
        let stretch =
            Stretch { account, asset: None, places, newest_first: false, limit: EVENT_PIECE_RECEIPTS + 1 };
        self.read_disk(move |reports| {
            let (mut items, mut bytes) = (Vec::new(), 0);
            for posting in reports.archive.postings(&stretch)? {
                if items.len() == EVENT_PIECE_RECEIPTS || bytes >= EVENT_PIECE_BYTES {
                    return Ok(Page { items, next: Some(posting.offset.to_string()) });
                }
                let found = reports.archive.posted(posting)?;
                bytes += found.transaction.size();
                items.push(history::entry(&found, &account, reports, &state)?);
            }
            Ok(Page { items, next: None })
        })
        .await
    }
}
