//! What a stream of blocks or of postings sends next.

use std::ops::RangeInclusive;
use std::sync::Arc;

use futures::{StreamExt, TryFutureExt, stream};
use paxledger_api::query::{Limit, ListPostings};
use paxledger_api::service::{Batches, Failure, StreamEvent};
use paxledger_api::{Block, BlockId, Page, Posting, PostingId, Receipt};
use paxledger_crypto::PublicKey;
use paxledger_ledger::Height;
use paxledger_store::{HistoryQuery, PostingPlace, PostingQuery};

use super::accounts::key_of;
use super::page::read_cursor;
use super::{Service, history, postings, stopping};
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
        let first = self
            .chain
            .read_disk(move |chain| chain.archive.history(&query))
            .await?
            .pop()
            .map(|first| first.height);
        let lapses = self.lapses_of(account, from..=first.unwrap_or(last), 1).await?;
        Ok(lapses.first().map(|lapse| lapse.block).or(first))
    }

    /// Blocks of format 1 have none until their postings are built, and a stream of blocks does not wait for that.
    pub(super) async fn lapses_of(
        &self,
        account: PublicKey,
        heights: RangeInclusive<Height>,
        limit: usize,
    ) -> Result<Vec<Posting>, Failure> {
        let gaps = self.chain.archive.posting_gaps(heights.clone());
        let first = gaps.runs().next_back().map_or(*heights.start(), |gap| gap.end() + 1);
        let mut query = PostingQuery::new((first, 0), *heights.end(), limit);
        (query.accounts, query.only_lapses) = (Some(vec![account]), true);
        Ok(self.lapses(query).await?.0)
    }

    pub(super) async fn lapses(
        &self,
        query: PostingQuery,
    ) -> Result<(Vec<Posting>, Option<PostingPlace>), Failure> {
        let (state, genesis_ms) = (self.chain.state(), self.genesis.time_ms);
        let read = self.chain.read_disk(move |chain| {
            let (entries, next) = chain.archive.read_postings(&query, &state)?;
            Ok((postings::present(entries, chain, &state, genesis_ms)?, next))
        });
        read.await
    }

    /// It reads the first page now, while a failure can still be reported as an HTTP status.
    pub(super) async fn follow_postings(
        self: Arc<Self>,
        mut list: ListPostings,
    ) -> Result<Batches<StreamEvent>, Failure> {
        if list.cursor.is_none() && list.from.is_none() && list.since.is_none() {
            list.from = Some(self.chain.height() + 1);
        }
        list.limit = Limit::try_from(Some(EVENT_PIECE_RECEIPTS)).unwrap_or_default();
        let (head, next) = self.clone().next_postings((list, 0)).await?;
        let rest = stream::try_unfold(next, move |next| self.clone().next_postings(next).map_ok(Some));
        Ok(stream::iter([Ok(head)]).chain(rest).boxed())
    }

    /// Waits for block `awaited`, and reads one page. It returns the same two for the page after.
    async fn next_postings(
        self: Arc<Self>,
        (mut list, awaited): (ListPostings, Height),
    ) -> Result<(Vec<StreamEvent>, (ListPostings, Height)), Failure> {
        self.chain.stop.run_until_cancelled(self.indexes.reach(awaited)).await.ok_or_else(stopping)?;
        let (height, Page { items, next }) = self.list_postings(list.clone()).await?;
        let height = height.unwrap_or(0);
        let awaited = if next.is_some() { 0 } else { height + 1 };
        let cursor = next.unwrap_or_else(|| PostingId::end_of(height).to_string());
        let events = items.into_iter().map(|posting| StreamEvent::Posting(Box::new(posting)));
        list.cursor = Some(cursor.clone());
        Ok((events.chain([StreamEvent::Progress(cursor)]).collect(), (list, awaited)))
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
