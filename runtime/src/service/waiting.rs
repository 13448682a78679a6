//! The transactions that are in no block yet: those that are pending here, and those that are final.

use std::fmt;
use std::ops::Bound;
use std::str::FromStr;
use std::sync::Arc;

use paxledger_api::query::{ListFinalTransactions, ListWaitingTransactions};
use paxledger_api::service::Failure;
use paxledger_api::{Page, Receipt};
use paxledger_crypto::Hash;
use paxledger_ledger::{Slot, TransactionStatus};

use super::accounts::key_of;
use super::page::{Position, page, read_cursor};
use super::{AtHeight, Service};
use crate::telemetry::WaitingKey;

struct Cursor(WaitingKey);

impl fmt::Display for Cursor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (Slot { sender, nonce }, id) = self.0;
        write!(f, "{sender}-{nonce}-{id}")
    }
}

impl FromStr for Cursor {
    type Err = ();

    fn from_str(text: &str) -> Result<Self, ()> {
        let [sender, nonce, id] = text.splitn(3, '-').collect::<Vec<_>>().try_into().map_err(drop)?;
        let slot = Slot { sender: sender.parse().map_err(drop)?, nonce: nonce.parse().map_err(drop)? };
        Ok(Self((slot, id.parse().map_err(drop)?)))
    }
}

impl Service {
    /// The cursor is a block, and how many had become final since then before the last item. Once the next block has come,
    /// the list of that cursor is empty.
    pub(super) async fn list_final_transactions(
        self: Arc<Self>,
        query: ListFinalTransactions,
    ) -> AtHeight<Page<Receipt>> {
        let cursor: Option<Position<usize>> = read_cursor(query.cursor)?;
        let (height, Page { items, next }) = {
            let recent = self.chain.recent();
            let (height, finals) = (recent.last().header.height, recent.finals());
            let end = cursor.map_or(
                finals.len(),
                |Position(block, end)| if block == height { end.min(finals.len()) } else { 0 },
            );
            let newest_first =
                finals[..end].iter().enumerate().rev().map(|(place, id)| (Position(height, place), id));
            (height, page(newest_first, query.limit, |id| recent.recent(id)))
        };
        Ok((Some(height), Page { items: self.described(items).await?, next }))
    }

    pub(super) async fn list_waiting_transactions(
        self: Arc<Self>,
        query: ListWaitingTransactions,
    ) -> Result<Page<Receipt>, Failure> {
        let sender = query.account.map(|account| key_of(&account, &self.chain.state())).transpose()?;
        let from = match (read_cursor(query.cursor)?, sender) {
            (Some(Cursor(after)), _) => Bound::Excluded(after),
            (None, Some(sender)) => Bound::Included((Slot { sender, nonce: 0 }, Hash::ZERO)),
            (None, None) => Bound::Unbounded,
        };
        let Page { items: ids, next } = {
            let mut activity = self.telemetry.activity.lock();
            let own = activity
                .waiting
                .list(from)
                .take_while(|(slot, _)| sender.is_none_or(|sender| slot.sender == sender));
            page(own.map(|key| (Cursor(key), key.1)), query.limit, |id| id)
        };
        let mut found = self.chain.look_up(&ids).await?;
        found
            .retain(|found| found.as_ref().is_some_and(|found| found.standing == TransactionStatus::Pending));
        Ok(Page { items: self.described(found).await?, next })
    }
}
