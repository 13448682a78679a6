//! Telling streams at once of the final transactions that concern their accounts.
//!
//! A notice is only early word. One that finds no room is dropped, and its stream sends the receipt with the block.

use std::sync::Arc;

use parking_lot::Mutex;
use paxledger_crypto::{Hash, LookupMap, PublicKey};
use paxledger_ledger::{Outcome, Transaction};
use paxledger_replica::ReadView;
use tokio::sync::mpsc;

use crate::limits::MAX_NOTICES_QUEUED;

/// The queues of the streams that follow each account.
#[derive(Default)]
pub struct Notices(Mutex<LookupMap<PublicKey, Vec<mpsc::Sender<Hash>>>>);

/// The ids of the transactions that have become final for some accounts. One may come twice.
pub struct NoticeQueue {
    pub ids: mpsc::Receiver<Hash>,
    notices: Arc<Notices>,
    accounts: Vec<PublicKey>,
}

/// The accounts that a transaction concerns, if it is final and in no block.
pub fn parties_of_final(
    transaction: &Transaction,
    view: &ReadView,
) -> impl Iterator<Item = PublicKey> + use<> {
    let hold = transaction.closed_hold().and_then(|id| view.overlay().records().hold(id));
    transaction.parties(Outcome::Succeeded, hold, &view.last().state).map(|party| party.account)
}

impl Notices {
    /// The accounts must be distinct.
    pub fn follow(self: &Arc<Self>, accounts: &[PublicKey]) -> NoticeQueue {
        let ((sender, ids), mut queues) = (mpsc::channel(MAX_NOTICES_QUEUED), self.0.lock());
        accounts.iter().for_each(|account| queues.entry(*account).or_default().push(sender.clone()));
        NoticeQueue { ids, notices: self.clone(), accounts: accounts.to_vec() }
    }

    /// `view` must have these transactions as final.
    pub fn announce(&self, finals: &[Arc<Transaction>], view: &ReadView) {
        let queues = self.0.lock();
        for transaction in finals.iter().filter(|_| !queues.is_empty()) {
            let followers = parties_of_final(transaction, view).filter_map(|account| queues.get(&account));
            followers.flatten().for_each(|queue| _ = queue.try_send(transaction.id()));
        }
    }
}

impl Drop for NoticeQueue {
    fn drop(&mut self) {
        self.ids.close();
        let mut queues = self.notices.0.lock();
        for account in &self.accounts {
            let Some(own) = queues.get_mut(account) else { continue };
            own.retain(|queue| !queue.is_closed());
            if own.is_empty() {
                queues.remove(account);
            }
        }
    }
}
