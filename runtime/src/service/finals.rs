//! The stream of the receipts that concern some accounts, each as soon as it is final.
//!
//! The stored blocks make it complete: the stream goes through each, and its id is the last that it has finished. Notices
//! only let it send a receipt before that.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use futures::{StreamExt, stream};
use paxledger_api::Receipt;
use paxledger_api::query::AccountList;
use paxledger_api::service::{Batches, Failure, StreamEvent};
use paxledger_crypto::{Hash, PublicKey};
use paxledger_ledger::{BalanceChange, Height, State, TransactionStatus, TransactionWithStatus};
use paxledger_store::{HistoryQuery, PostingQuery, StoreError};

use super::{Service, history, postings, present, stopping};
use crate::limits::{EVENT_PIECE_BYTES, EVENT_PIECE_RECEIPTS, MAX_NOTICES_QUEUED};
use crate::view::{ChainView, NoticeQueue, parties_of_final};

struct Follower {
    node: Arc<Service>,
    /// Sorted.
    accounts: Arc<[PublicKey]>,
    notices: NoticeQueue,
    /// The transactions that were final before it began to get notices, newest first.
    earlier: Vec<Hash>,
    /// Sent before their block, which the stream has not finished. Each has that block's height.
    sent: HashMap<Hash, Height>,
    /// The first stored transaction that it has not passed, by height and offset.
    next_receipt: (Height, u32),
    next_lapse: (Height, u32),
}

/// Adds what the transaction has done to each followed account among `parties`.
fn with_changes(
    mut receipt: Receipt,
    parties: impl Iterator<Item = PublicKey>,
    changes: &[BalanceChange],
    followed: &[PublicKey],
    state: &State,
) -> StreamEvent {
    let concerned = parties.filter(|account| followed.binary_search(account).is_ok());
    let accounts: BTreeMap<_, _> =
        concerned.map(|account| (account, history::totals(changes, &account, state))).collect();
    receipt.changes = accounts.values().next().filter(|_| followed.len() == 1).cloned();
    receipt.accounts = Some(accounts);
    StreamEvent::Receipt(Box::new(receipt))
}

fn stored_event(
    found: &TransactionWithStatus,
    followed: &[PublicKey],
    chain: &ChainView,
    state: &State,
) -> Result<StreamEvent, StoreError> {
    let TransactionStatus::Stored { outcome, .. } = found.standing else {
        unreachable!("a history lists stored transactions")
    };
    let changes = chain.archive.balance_changes(&found.transaction, outcome, state)?;
    let parties =
        chain.archive.stakes(&found.transaction, outcome, state)?.into_iter().map(|stake| stake.account);
    Ok(with_changes(present::stored(found, chain, state)?, parties, &changes, followed, state))
}

impl Service {
    pub(super) async fn follow_finals(
        self: Arc<Self>,
        accounts: AccountList,
        from: Option<Height>,
    ) -> Result<Batches<StreamEvent>, Failure> {
        let accounts = postings::accounts_of(&accounts, &self.chain.state())?;
        let notices = self.chain.notices.follow(&accounts);
        let (height, finals) = {
            let recent = self.chain.recent();
            (recent.last().header.height, recent.finals().to_vec())
        };
        let first = from.unwrap_or(height + 1).max(1);
        let mut follower = Follower {
            node: self,
            accounts: accounts.into(),
            notices,
            earlier: finals.into_iter().rev().collect(),
            sent: HashMap::new(),
            next_receipt: (first, 0),
            next_lapse: (first, 0),
        };
        let mut head = vec![StreamEvent::Progress((first - 1).to_string())];
        let last = follower.node.indexed().await?.header.height;
        if first <= last {
            head.extend(follower.stored(last).await?);
        }
        let rest =
            stream::try_unfold(follower, async |mut follower| Ok(Some((follower.next().await?, follower))));
        Ok(stream::iter([Ok(head)]).chain(rest).boxed())
    }
}

impl Follower {
    fn first_unfinished(&self) -> Height {
        self.next_receipt.0.min(self.next_lapse.0)
    }

    async fn next(&mut self) -> Result<Vec<StreamEvent>, Failure> {
        let (node, first, mut ids) = (self.node.clone(), self.first_unfinished(), Vec::new());
        let earlier = self.earlier.len().saturating_sub(EVENT_PIECE_RECEIPTS);
        tokio::select! {
            biased;
            () = node.chain.stop.cancelled() => Err(stopping()),
            last = node.indexes.reach(first) => self.stored(last.header.height).await,
            () = tokio::task::yield_now(), if !self.earlier.is_empty() => {
                ids.extend(self.earlier.drain(earlier..).rev());
                Ok(self.early(ids))
            }
            _ = self.notices.ids.recv_many(&mut ids, EVENT_PIECE_RECEIPTS / 16), if self.earlier.is_empty() => Ok(self.early(ids)),
        }
    }

    /// Those of these transactions that concern the accounts, are still in no block, and have not been sent.
    fn early(&mut self, ids: Vec<Hash>) -> Vec<StreamEvent> {
        let (chain, mut events, mut bytes) = (&self.node.chain, Vec::new(), 0);
        for id in ids {
            if self.sent.contains_key(&id) {
                continue;
            }
            // What is left comes with its block.
            if self.sent.len() == MAX_NOTICES_QUEUED || bytes > 16 * EVENT_PIECE_BYTES {
                break;
            }
            let recent = chain.recent();
            let Some(found) = recent.recent(&id).filter(|found| found.standing == TransactionStatus::Learned)
            else {
                continue;
            };
            let parties = parties_of_final(&found.transaction, &recent);
            if !parties.iter().any(|party| self.accounts.binary_search(party).is_ok()) {
                continue;
            }
            let (state, height) = (recent.overlay().without_balances(), recent.last().header.height + 1);
            drop(recent);
            let hold = found.transaction.closed_hold().map(|hold| state.records().hold(hold));
            let Ok(receipt) = present::stored(&found, chain, &state) else { continue };
            if hold != Some(None) {
                let changes: Vec<_> = found.transaction.balance_changes(hold.flatten(), &state).collect();
                bytes += found.transaction.size();
                self.sent.insert(id, height);
                events.push(with_changes(receipt, parties.into_iter(), &changes, &self.accounts, &state));
            }
        }
        events
    }

    /// The next piece of the blocks up to `last`.
    async fn stored(&mut self, last: Height) -> Result<Vec<StreamEvent>, Failure> {
        let before = self.first_unfinished();
        // Lapses go no further than receipts have, so that one piece is bounded work.
        let mut events = match self.next_lapse.0 < self.next_receipt.0 {
            true => Vec::new(),
            false => self.stored_receipts(last).await?,
        };
        if self.next_lapse.0 < self.next_receipt.0 {
            events.extend(self.stored_lapses(self.next_receipt.0 - 1).await?);
        }
        let after = self.first_unfinished();
        self.sent.retain(|_, height| *height >= after);
        events.extend((after > before).then(|| StreamEvent::Progress((after - 1).to_string())));
        Ok(events)
    }

    async fn stored_receipts(&mut self, last: Height) -> Result<Vec<StreamEvent>, Failure> {
        let (accounts, state, sent) = (self.accounts.clone(), self.node.chain.state(), self.sent.clone());
        let places = self.next_receipt..=(last, u32::MAX);
        let query = HistoryQuery {
            account: accounts[0],
            asset: None,
            places,
            newest_first: false,
            limit: EVENT_PIECE_RECEIPTS + 1,
        };
        let read = self.node.chain.read_disk(move |chain| {
            let (mut events, mut bytes) = (Vec::new(), 0);
            for (count, location) in chain.archive.history_of(&accounts, &query)?.into_iter().enumerate() {
                if count == EVENT_PIECE_RECEIPTS || bytes >= EVENT_PIECE_BYTES {
                    return Ok((events, (location.height, location.offset)));
                }
                let found = chain.archive.entry_at(location)?;

                if !sent.contains_key(&found.transaction.id()) {
                    bytes += found.transaction.size();
                    events.push(stored_event(&found, &accounts, chain, &state)?);
                }
            }
            Ok((events, (last + 1, 0)))
        });
        let (events, next) = read.await?;
        self.next_receipt = next;
        Ok(events)
    }

    async fn stored_lapses(&mut self, last: Height) -> Result<Vec<StreamEvent>, Failure> {
        let mut query = PostingQuery::new(self.next_lapse, last, EVENT_PIECE_RECEIPTS);
        (query.accounts, query.only_lapses) = (Some(self.accounts.to_vec()), true);
        let (lapses, next) = self.node.lapses(query).await?;
        self.next_lapse = next.unwrap_or((last + 1, 0));
        Ok(lapses.into_iter().map(|posting| StreamEvent::Lapse(Box::new(posting))).collect())
    }
}
