//! No reference succeeds twice for one account. This reads the blocks alone, and no ledger's state.
//!
//! A sender that signs a false `checked_height` may be paid twice once the first use is forgotten. No run is long
//! enough for that, so no sender is excused.

use std::collections::BTreeSet;

use paxledger_crypto::PublicKey;
use paxledger_ledger::{Entry, Outcome};

#[derive(Clone, Default)]
pub struct References(BTreeSet<(PublicKey, String)>);

impl References {
    pub fn note(&mut self, Entry { transaction, outcome }: &Entry) {
        if let Some(used) = transaction.reference().filter(|_| *outcome == Outcome::Succeeded) {
            let is_first = self.0.insert((*used.account, used.text.into()));
            assert!(is_first, "a reference has succeeded twice: {used:?}");
        }
    }
}
