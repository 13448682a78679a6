//! Putting more than balances into block 0, so that a new chain can carry on from an old one's state. The caller must
//! check that what it adds fits together, as the `genesis` crate does.

use std::collections::BTreeSet;

use paxledger_crypto::{Hash, PublicKey};

use crate::record::Record;
use crate::{Account, AssetId, AssetPolicy, Controller, Drawn, Hold, Profile, Signers, SigningKey, State};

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
            self.records.put(id, Record::of_hold(hold, Drawn::default()));
        }
        self
    }

    /// Sets the profiles of distinct accounts. Call [`Self::with_signing_keys`] afterwards.
    pub fn with_profiles(mut self, profiles: Vec<(PublicKey, Profile)>) -> Self {
        self.records.set_profiles(profiles);
        self
    }

    /// Adds signing keys, each with its account. One counts as replaced unless it is that account's controller.
    pub fn with_signing_keys(mut self, keys: Vec<(PublicKey, PublicKey)>) -> Self {
        self.accounts = self.accounts.with(keys.iter().map(|(key, _)| (*key, Account::default())));
        for (key, account) in keys {
            let is_present = self.records.profile(&account).controller == Some(Controller::Key(key));
            self.records.set_signing_key(SigningKey {
                key,
                account,
                since: Some(0),
                until: (!is_present).then_some(0),
            });
            self.records.edit_profile(&account, |profile| profile.key_count += 1);
        }
        self
    }

    /// Gives an account its former names, oldest first.
    pub fn with_former_names(mut self, account: PublicKey, names: Vec<String>) -> Self {
        names.iter().for_each(|name| self.directory.add_name(&account, name));
        self.records.set_former_names(account, names);
        self
    }

    /// Sets an asset's policy, whether or not it has holders.
    pub fn with_policy(mut self, asset: AssetId, policy: AssetPolicy) -> Self {
        self.records.set_policy(asset, policy);
        self
    }

    /// Reserves a prefix of names for a registrar.
    pub fn with_reserved_prefix(mut self, prefix: &str, registrar: PublicKey) -> Self {
        self.records.set_prefix(prefix, Some(registrar));
        self
    }
}
