//! Postings, and the statements that are made of them.

use std::sync::Arc;

use futures::{StreamExt, stream};
use paxledger_api::query::{AccountList, GetStatement, Limit, ListPostings, Moment};
use paxledger_api::service::{Batches, Failure, Reason};
use paxledger_api::{Page, PeriodEnd, Posting, PostingId, Statement};
use paxledger_crypto::PublicKey;
use paxledger_ledger::{BaseUnits, Height, State};
use paxledger_store::{BookEntry, Holding, PostingPlace, PostingQuery, StoreError};

use super::accounts::account_of;
use super::assets::asset_id;
use super::page::{read_cursor, require_reached};
use super::present::{party, time};
use super::{AtHeight, Service, may_be_behind};
use crate::limits::MAX_POSTINGS_SCANNED;
use crate::view::ChainView;

/// Sorted, and each once.
pub fn accounts_of(list: &AccountList, state: &State) -> Result<Vec<PublicKey>, Failure> {
    let mut keys = list.iter().map(|account| account_of(account, state)).collect::<Result<Vec<_>, _>>()?;
    keys.sort_unstable();
    keys.dedup();
    Ok(keys)
}

/// `genesis_ms` is the time of block 0.
pub fn present(
    entries: Vec<BookEntry>,
    chain: &ChainView,
    state: &State,
    genesis_ms: u64,
) -> Result<Vec<Posting>, StoreError> {
    let (mut postings, mut block) = (Vec::with_capacity(entries.len()), (Height::MAX, String::new()));
    for entry in entries {
        let BookEntry { place: (height, index), kind, change, .. } = entry;
        if height != block.0 {
            block = (height, time(if height == 0 { genesis_ms } else { chain.time_of(height)? }));
        }
        let asset = state.registry().assets[change.asset as usize].code.clone();
        let mut posting = Posting::new(
            PostingId::new(height, index),
            kind,
            party(&change.account, state),
            asset,
            block.1.clone(),
        );
        posting.counterparty = entry.counterparty.map(|key| party(&key, state));
        (posting.change, posting.held_change) = (change.total().to_string(), change.held.to_string());
        (posting.balance, posting.transaction, posting.hold) =
            (BaseUnits(entry.balance), entry.transaction, entry.hold);
        (posting.memo, posting.reference) = (entry.memo, entry.reference);
        postings.push(posting);
    }
    Ok(postings)
}

fn just_after(PostingId { block, index, .. }: PostingId) -> PostingPlace {
    index.checked_add(1).map_or((block.saturating_add(1), 0), |next| (block, next))
}

/// The cursor that goes on at this place, which is not the very first.
fn just_before((block, index): PostingPlace) -> PostingId {
    index
        .checked_sub(1)
        .map_or(PostingId::end_of(block.saturating_sub(1)), |last| PostingId::new(block, last))
}

impl Service {
    pub(super) async fn list_postings(self: Arc<Self>, query: ListPostings) -> AtHeight<Page<Posting>> {
        Failure::unless_same_ledger(query.genesis_hash, self.chain.genesis)?;
        let (was_caught_up, last) = (self.require_caught_up(), self.indexed().await?);
        let (height, state, genesis_ms) = (last.header.height, last.state, self.genesis.time_ms);
        let cursor: Option<PostingId> = read_cursor(query.cursor)?;
        [cursor.map(|cursor| cursor.block), query.to]
            .into_iter()
            .flatten()
            .try_for_each(|named| require_reached(named, height))?;
        // Or a part of a period would pass for all of it.
        if query.until.is_some_and(|until| until.0 > last.header.time_ms) {
            was_caught_up?;
        }
        let accounts = query.account.map(|accounts| accounts_of(&accounts, &state)).transpose()?;
        let asset = query.asset.map(|code| asset_id(&code, &state)).transpose()?;
        let registrar = query.opened_by.map(|registrar| account_of(&registrar, &state)).transpose()?;
        let read = self.chain.read_disk(move |chain| {
            let first_from = |Moment(time_ms)| {
                if time_ms <= genesis_ms { Ok(0) } else { chain.first_block_from(time_ms, height) }
            };
            let first = query.since.map(first_from).transpose()?.max(query.from).unwrap_or(0);
            let Some(before_until) = query.until.map_or(Ok(height + 1), first_from)?.checked_sub(1) else {
                return Ok(Page { items: Vec::new(), next: None });
            };
            let from = cursor.map_or((0, 0), just_after).max((first, 0));
            let mut asked =
                PostingQuery::new(from, before_until.min(query.to.unwrap_or(height)), query.limit.get());
            (asked.accounts, asked.asset) = (accounts, asset);
            let is_wanted = |BookEntry { change, .. }: &BookEntry| {
                asset.is_none_or(|asset| asset == change.asset)
                    && (registrar.is_none()
                        || state.records().profile(&change.account).opened_by == registrar)
            };
            let (entries, next) = scan(chain, asked, &state, is_wanted)?;
            Ok(Page {
                items: present(entries, chain, &state, genesis_ms)?,
                next: next.map(|next| just_before(next).to_string()),
            })
        });
        Ok((Some(height), read.await?))
    }

    pub(super) async fn get_statement(self: Arc<Self>, query: GetStatement) -> Result<Statement, Failure> {
        let state = self.chain.state();
        let (account, asset) = (account_of(&query.account, &state)?, asset_id(&query.asset, &state)?);
        let to = match query.to {
            Some(to) => to,
            None if self.is_level().await => {
                Moment(self.chain.last().header.time_ms + 1).max(query.from.unwrap_or(Moment(0)))
            }
            None => return Err(may_be_behind()),
        };
        self.require_begun(to.0)?;
        let from = query.from.unwrap_or(Moment(0)).max(Moment(self.genesis.time_ms));
        if from > to {
            return Err(Reason::InvalidParameter.because("from: it is after `to`"));
        }
        // Block times rise, so nothing more can come before a time that is just past the last block's.
        let last_ms = self.chain.last().header.time_ms;
        if to.0 > last_ms + 1 {
            self.wait_for_time(to).await?;
        }
        let (last, genesis_ms) = (self.indexed().await?, self.genesis.time_ms);
        let read = self.chain.read_disk(move |chain| {
            let end = |Moment(time_ms)| {
                let first = if time_ms <= genesis_ms {
                    1
                } else {
                    chain.first_block_from(time_ms, last.header.height)?
                };
                let earlier = chain.archive.holding_before(&account, asset, first..=last.header.height)?;
                let holding = earlier.unwrap_or(Holding::of(last.state.account(&account), asset));
                Ok::<_, StoreError>(PeriodEnd::new(first - 1, time(time_ms), BaseUnits(holding.total())))
            };
            let (registry, named) = (last.state.registry(), party(&account, &last.state));
            let asset = &registry.assets[asset as usize];
            Ok(Statement::new(
                registry.chain_id.clone(),
                last.genesis,
                named,
                asset.code.clone(),
                asset.decimals,
                end(from)?,
                end(to)?,
            ))
        });
        read.await
    }

    /// It reads the first rows at once, so that a node that lacks them refuses the statement and does not break it off.
    pub(super) async fn statement_with_rows(
        self: Arc<Self>,
        query: GetStatement,
    ) -> Result<(Statement, Batches<Posting>), Failure> {
        let was_fresh = self.freshness.is_fresh();
        let statement =
            self.clone().get_statement(query).await.map_err(|cause| cause.doubted_unless(was_fresh))?;
        let (first, last) = (statement.opening.block + 1, statement.closing.block);
        let gaps = self.chain.archive.posting_gaps(first..=last);
        if !gaps.is_empty() {
            return Err(Reason::Unavailable
                .because(format!("this node has no postings of {gaps}; try again, or ask another node")));
        }
        let mut list = ListPostings::new();
        (list.account, list.asset) = (
            Some(AccountList::from_iter([statement.account.key.to_string()])),
            Some(statement.asset.clone()),
        );
        (list.from, list.to, list.limit) = (Some(first), Some(last), Limit::MAX);
        let mut pages = stream::try_unfold(Some(list), move |list| self.clone().next_rows(list)).boxed();
        let head = pages.next().await.transpose()?;
        Ok((statement, stream::iter(head.map(Ok)).chain(pages).boxed()))
    }

    async fn next_rows(
        self: Arc<Self>,
        list: Option<ListPostings>,
    ) -> Result<Option<(Vec<Posting>, Option<ListPostings>)>, Failure> {
        let Some(mut list) = list else { return Ok(None) };
        let Page { items, next } = self.list_postings(list.clone()).await?.1;
        list.cursor = next;
        Ok(Some((items, list.cursor.is_some().then_some(list))))
    }
}

/// Reads until the query's limit of wanted postings is reached, or enough work is done for one page.
fn scan(
    chain: &ChainView,
    mut query: PostingQuery,
    state: &State,
    is_wanted: impl Fn(&BookEntry) -> bool,
) -> Result<(Vec<BookEntry>, Option<PostingPlace>), StoreError> {
    let (limit, mut wanted, mut scanned) = (query.limit, Vec::new(), 0);
    loop {
        let (entries, next) = chain.archive.read_postings(&query, state)?;
        // A short read has been through as many blocks as one may.
        scanned += if entries.len() < query.limit { MAX_POSTINGS_SCANNED } else { entries.len() };
        wanted.extend(entries.into_iter().filter(&is_wanted));
        let next = wanted.get(limit).map(|entry| entry.place).or(next);
        match next {
            Some(next) if wanted.len() < limit && scanned < MAX_POSTINGS_SCANNED => {
                (query.from, query.limit) = (next, Limit::MAX.get())
            }
            _ => {
                wanted.truncate(limit);
                return Ok((wanted, next));
            }
        }
    }
}
