//! Cancellations by keys that have been replaced or suspended. Such a key's other transactions are refused, and only a
//! cancellation can settle one that is in doubt. They are counted, so that the key cannot fill blocks with them.

use parking_lot::Mutex;
use paxledger_crypto::{LookupMap, PublicKey};
use paxledger_ledger::{Action, Transaction};

use super::limits::{MAX_BARRED_CANCELLATIONS, MAX_BARRED_SENDERS};

#[derive(Default)]
pub struct BarredCancellations(Mutex<LookupMap<PublicKey, usize>>);

impl BarredCancellations {
    /// Whether it is a cancellation for which its sender has room.
    pub fn admit(&self, transaction: &Transaction) -> bool {
        let (intent, mut counts) = (transaction.intent(), self.0.lock());
        if intent.action != Action::Cancel {
            return false;
        }
        if counts.len() == MAX_BARRED_SENDERS && !counts.contains_key(&intent.sender) {
            counts.clear();
        }
        let count = counts.entry(intent.sender).or_default();
        *count += 1;
        *count <= MAX_BARRED_CANCELLATIONS
    }
}
