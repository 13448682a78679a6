//! The transactions that are pending here.

use std::fmt;
use std::ops::Bound;
use std::str::FromStr;
use std::sync::Arc;

use paxledger_api::query::ListWaitingTransactions;
use paxledger_api::service::Failure;
use paxledger_api::{Page, Receipt};
use paxledger_crypto::Hash;
use paxledger_ledger::{Slot, TransactionStatus};

use super::Service;
use super::accounts::key_of;
use super::page::{page, read_cursor};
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
