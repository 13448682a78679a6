use std::sync::Arc;

use borsh::{BorshDeserialize, BorshSerialize};
use paxledger_crypto::{Hash, LookupMap, MerkleMap, PublicKey};

use crate::{Failure, Registry, Transaction};

/// An asset's place in [`Registry::assets`].
pub type AssetId = u32;

#[derive(Debug, Clone, Default, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct Account {
    pub name: Option<Arc<str>>,
    pub next_nonce: u64,
    /// Ascending and free of zeros, so that equal holdings hash alike.
    balances: Vec<(AssetId, u128)>,
}

impl Account {
    pub fn named(name: Option<&str>) -> Self {
        Self { name: name.map(Arc::from), ..Self::default() }
    }

    pub fn balance(&self, asset: AssetId) -> u128 {
        self.balances.iter().find(|(held, _)| *held == asset).map_or(0, |(_, amount)| *amount)
    }

    pub fn set_balance(&mut self, asset: AssetId, amount: u128) {
        match (self.balances.binary_search_by_key(&asset, |(held, _)| *held), amount) {
            (Ok(place), 0) => drop(self.balances.remove(place)),
            (Ok(place), _) => self.balances[place].1 = amount,
            (Err(_), 0) => {}
            (Err(place), _) => self.balances.insert(place, (asset, amount)),
        }
    }

    pub fn credit(&mut self, asset: AssetId, amount: u128) {
        let sum = self.balance(asset).checked_add(amount);
        self.set_balance(asset, sum.expect("no balance exceeds its asset's supply, which is a u128"));
    }
}

/// Every account and the registry. A clone shares them, so it costs nothing.
#[derive(Clone)]
pub struct State {
    accounts: MerkleMap<Account>,
    shared: Arc<Shared>,
}

struct Shared {
    registry: Registry,
    registry_hash: Hash,
    /// Whether an account exists is asked for each leg, and the tree answers with a cache miss at each level.
    account_keys: LookupMap<PublicKey, ()>,
    account_names: LookupMap<Arc<str>, PublicKey>,
    asset_codes: LookupMap<String, AssetId>,
}

impl State {
    pub fn new(registry: Registry, accounts: Vec<(PublicKey, Account)>) -> Self {
        let shared = Shared {
            registry_hash: Hash::tagged("paxledger/registry/1", &registry),
            account_keys: accounts.iter().map(|(key, _)| (*key, ())).collect(),
            account_names: accounts
                .iter()
                .filter_map(|(key, account)| Some((account.name.clone()?, *key)))
                .collect(),
            asset_codes: registry.assets.iter().map(|asset| asset.code.clone()).zip(0..).collect(),
            registry,
        };
        Self { accounts: MerkleMap::default().with(accounts), shared: Arc::new(shared) }
    }

    pub fn root(&self) -> Hash {
        Hash::tagged("paxledger/state/1", &(self.accounts.root(), self.shared.registry_hash))
    }

    pub fn registry(&self) -> &Registry {
        &self.shared.registry
    }

    pub fn account(&self, key: &PublicKey) -> Option<&Account> {
        self.accounts.get(key)
    }

    /// Every account, in the order of the keys.
    pub fn accounts(&self) -> impl Iterator<Item = (&PublicKey, &Account)> {
        self.accounts.entries()
    }

    pub fn key_of(&self, name: &str) -> Option<PublicKey> {
        self.shared.account_names.get(name).copied()
    }

    pub fn asset_id(&self, code: &str) -> Option<AssetId> {
        self.shared.asset_codes.get(code).copied()
    }

    pub(crate) fn with_accounts(&self, changed: Vec<(PublicKey, Account)>) -> Self {
        Self { accounts: self.accounts.with(changed), shared: self.shared.clone() }
    }

    /// Takes every leg of `transfer` out of `sender`, or none. What a sender pays itself does not
    /// count towards its other legs.
    pub(crate) fn debit(&self, sender: &mut Account, transfer: &Transaction) -> Result<(), Failure> {
        for leg in transfer.legs() {
            self.shared.account_keys.get(&leg.to).ok_or(Failure::UnknownRecipient)?;
            self.asset_id(&leg.asset).ok_or(Failure::UnknownAsset)?;
        }
        let mut debited = sender.clone();
        for (_, asset, amount) in self.payments(transfer) {
            let rest = debited.balance(asset).checked_sub(amount).ok_or(Failure::InsufficientFunds)?;
            debited.set_balance(asset, rest);
        }
        *sender = debited;
        Ok(())
    }

    /// The recipient, asset and amount of each leg whose asset exists.
    pub fn payments<'a>(
        &'a self,
        transfer: &'a Transaction,
    ) -> impl Iterator<Item = (&'a PublicKey, AssetId, u128)> {
        transfer.legs().iter().filter_map(|leg| Some((&leg.to, self.asset_id(&leg.asset)?, leg.amount)))
    }
}
