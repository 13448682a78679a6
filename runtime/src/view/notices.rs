//! Telling streams at once of the final transactions that concern their accounts.
//!
//! A notice is only early word. One that finds no room is dropped, and its stream sends the receipt with the block.

use std::sync::Arc;

use parking_lot::Mutex;
use paxledger_crypto::{Hash, LookupMap, PublicKey};
use paxledger_ledger::{Outcome, Transaction};
use paxledger_replica::ReadView;
use tokio::sync::mpsc;

use crate::limits::{MAX_NOTICES_AT_ONCE, MAX_NOTICES_QUEUED, NOTICES_FOR_EACH_FINAL};

/// The queues of the streams that follow each account.
#[derive(Default)]
pub struct Notices(Mutex<LookupMap<PublicKey, Vec<mpsc::Sender<Hash>>>>);

/// The ids of the transactions that have become final for some accounts. One may come twice.
pub struct NoticeQueue {
    pub ids: mpsc::Receiver<Hash>,
    notices: Arc<Notices>,
    accounts: Vec<PublicKey>,
}

/// The accounts that a transaction concerns, each once, if it is final and in no block.
pub fn parties_of_final(transaction: &Transaction, view: &ReadView) -> Vec<PublicKey> {
    let hold = transaction.closed_hold().and_then(|id| view.overlay().records().hold(id));
    let mut parties: Vec<_> = transaction
        .parties(Outcome::Succeeded, hold, &view.last().state)
        .map(|party| party.account)
        .collect();
    parties.sort_unstable();
    parties.dedup();
    parties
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
        // The driver runs this, so its work must not grow with the number of streams times that of the parties.
        let mut allowed = MAX_NOTICES_AT_ONCE + NOTICES_FOR_EACH_FINAL * finals.len();
        for transaction in finals.iter().filter(|_| !queues.is_empty()) {
            let parties = parties_of_final(transaction, view);
            for queue in parties.iter().filter_map(|account| queues.get(account)).flatten() {
                let Some(left) = allowed.checked_sub(1) else { return };
                allowed = left;
                let _ = queue.try_send(transaction.id());
            }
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
