//! Putting freezes, joint accounts and open holds into block 0, so that a new chain can carry on from an old one's
//! state.

use std::collections::BTreeSet;

use paxledger_crypto::Hash;

use crate::record::Record;
use crate::{Account, AssetId, Hold, Signers, State};

impl Account {
    /// This account with the given freezes and, for a joint account, signers. The caller must count it in
    /// [`crate::Asset::frozen_accounts`] of each asset in `frozen`.
    pub fn restricted(mut self, frozen: BTreeSet<AssetId>, signers: Option<Signers>) -> Self {
        self.edit(|account| (account.frozen, account.signers) = (frozen, signers));
        self
    }
}

impl State {
    /// Adds open holds with new ids. Their money comes on top of the balances, and the supply must count it.
    ///
    /// # Panics
    /// If a payer has no account.
    pub fn with_holds(mut self, holds: Vec<(Hash, Hold)>) -> Self {
        self.emitted = None;
        for (id, hold) in holds {
            let mut payer = self.account(&hold.from).expect("a hold's payer has an account").clone();
            payer.edit(|payer| {
                payer.held.add(hold.asset, hold.amount);
                payer.records += 1;
            });
            self.accounts.insert(hold.from, payer);
            self.records.put(id, Record::Hold(hold));
        }
        self
    }
}
