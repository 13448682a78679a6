//! What block 0 may hold beside balances, so that a chain can succeed another.

use std::collections::BTreeSet;

use paxledger_crypto::Hash;

use crate::record::Record;
use crate::{Account, AssetId, Hold, Signers, State};

impl Account {
    /// Each asset's [`crate::Asset::frozen_accounts`] must count it.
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
