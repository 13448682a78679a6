//! All that the chain has come to: accounts, records and the registry.

mod directory;

use std::io;
use std::sync::Arc;

use borsh::{BorshDeserialize, BorshSerialize};
use paxledger_crypto::{Hash, LookupMap, MerkleMap, PublicKey};

use self::directory::Directory;
use crate::{Account, Action, AssetId, Failure, Leg, Records, Registry, Transaction};

/// A clone shares everything, so it costs nothing.
#[derive(Clone)]
pub struct State {
    pub(crate) accounts: MerkleMap<PublicKey, Account>,
    pub(crate) directory: Directory,
    pub(crate) records: Records,
    registry: Arc<Registry>,
    /// `None` while a block is changing the registry.
    registry_hash: Option<Hash>,
    asset_codes: Arc<LookupMap<String, AssetId>>,
}

fn asset_codes(registry: &Registry) -> Arc<LookupMap<String, AssetId>> {
    Arc::new(registry.assets.iter().map(|asset| asset.code.clone()).zip(0..).collect())
}

pub(crate) fn state_root(accounts: Hash, records: Hash, registry: Hash) -> Hash {
    Hash::tagged("paxledger/state/1", &(accounts, records, registry))
}

impl State {
    pub fn new(registry: Registry, accounts: Vec<(PublicKey, Account)>) -> Self {
        let accounts = MerkleMap::default().with(accounts);
        let mut state = Self {
            // From the tree, so that it holds nothing that the state root does not cover.
            directory: Directory::of(accounts.entries().map(|(key, account)| (*key, account.name.clone()))),
            accounts,
            records: Records::default(),
            asset_codes: asset_codes(&registry),
            registry: Arc::new(registry),
            registry_hash: None,
        };
        state.hash_registry();
        state
    }

    pub fn root(&self) -> Hash {
        let registry = self.registry_hash.expect("a block hashes the registry when it closes");
        state_root(self.accounts.root(), self.records.root(), registry)
    }

    pub fn registry(&self) -> &Registry {
        &self.registry
    }

    pub fn records(&self) -> &Records {
        &self.records
    }

    pub fn account(&self, key: &PublicKey) -> Option<&Account> {
        self.accounts.get(key)
    }

    /// The account of each key, sooner than one by one.
    pub fn accounts_of(&self, keys: &[PublicKey]) -> impl Iterator<Item = Option<&Account>> {
        self.accounts.get_many(keys)
    }

    pub fn account_count(&self) -> usize {
        self.directory.len()
    }

    /// Every account, in the order of the keys.
    pub fn accounts(&self) -> impl Iterator<Item = (&PublicKey, &Account)> {
        self.accounts.entries()
    }

    /// The same, from the first key past `after`.
    pub fn accounts_after(&self, after: Option<PublicKey>) -> impl Iterator<Item = (&PublicKey, &Account)> {
        self.accounts.starting_with_after(&[], after)
    }

    pub fn key_of(&self, name: &str) -> Option<PublicKey> {
        self.directory.key_of(name)
    }

    /// For a search, never for execution: of names that differ only in their capitals, nodes may find different ones.
    /// An exact match comes first, and a key may come twice.
    pub fn keys_in_any_case(&self, name: &str) -> impl Iterator<Item = PublicKey> + use<> {
        self.directory.keys_in_any_case(name)
    }

    pub fn asset_id(&self, code: &str) -> Option<AssetId> {
        self.asset_codes.get(code).copied()
    }

    /// Whether a block would take this anchor or evidence. Once true of an anchor, it stays so.
    pub fn takes_universal(&self, transaction: &Transaction) -> bool {
        let sender = &transaction.intent().sender;
        match &transaction.intent().action {
            Action::Evidence(evidence) => {
                self.registry.validators.of(evidence.epoch).is_some_and(|set| set.voter(sender).is_some())
                    && self.records.offence(&transaction.id()).is_none()
            }
            _ => self.directory.has(sender),
        }
    }

    /// For all but adding assets.
    pub(crate) fn registry_mut(&mut self) -> &mut Registry {
        self.registry_hash = None;
        Arc::make_mut(&mut self.registry)
    }

    pub(crate) fn set_registry(&mut self, registry: Registry) {
        (self.asset_codes, self.registry_hash) = (asset_codes(&registry), None);
        self.registry = Arc::new(registry);
    }

    pub(crate) fn hash_registry(&mut self) {
        self.registry_hash.get_or_insert_with(|| self.registry.hash());
    }

    /// The asset's id, if both it and the recipient exist.
    pub(crate) fn resolve(&self, to: &PublicKey, asset: &str) -> Result<AssetId, Failure> {
        Failure::UnknownRecipient.unless(self.directory.has(to))?;
        self.asset_id(asset).ok_or(Failure::UnknownAsset)
    }

    /// `sender` less all of `legs`. What it pays itself does not count towards its other legs.
    pub(crate) fn debited<'a>(
        &self,
        sender: &Account,
        legs: &[Leg],
        account: impl Fn(&PublicKey) -> Option<&'a Account>,
    ) -> Result<Account, Failure> {
        legs.iter().try_for_each(|leg| self.resolve(&leg.to, &leg.asset).map(drop))?;
        for (to, asset, _) in self.payments(legs) {
            // Most assets have nobody frozen, which spares looking the recipient up.
            let is_free = self.registry.assets[asset as usize].frozen_accounts == 0
                || !(sender.is_frozen(asset) || account(to).is_some_and(|to| to.is_frozen(asset)));
            Failure::Frozen.unless(is_free)?;
        }
        let mut debited = sender.clone();
        self.payments(legs).try_for_each(|(_, asset, amount)| debited.debit(asset, amount))?;
        Ok(debited)
    }

    /// The recipient, asset and amount of each leg whose asset exists.
    pub fn payments<'a>(&'a self, legs: &'a [Leg]) -> impl Iterator<Item = (&'a PublicKey, AssetId, u128)> {
        legs.iter().filter_map(|leg| Some((&leg.to, self.asset_id(&leg.asset)?, leg.amount)))
    }
}

impl BorshSerialize for State {
    fn serialize<W: io::Write>(&self, writer: &mut W) -> io::Result<()> {
        (&*self.registry, u32::try_from(self.account_count()).map_err(io::Error::other)?)
            .serialize(writer)?;
        self.accounts().try_for_each(|entry| entry.serialize(writer))?;
        self.records.parts().serialize(writer)
    }
}

/// Nothing but [`State::root`] may be trusted until that has been compared with a certified one.
impl BorshDeserialize for State {
    fn deserialize_reader<R: io::Read>(reader: &mut R) -> io::Result<Self> {
        let (registry, accounts) = (Registry::deserialize_reader(reader)?, ascending_entries(reader)?);
        let records =
            Records::from_parts(ascending_entries(reader)?, BorshDeserialize::deserialize_reader(reader)?);
        Ok(Self { records, ..Self::new(registry, accounts) })
    }
}

/// A tree would drop a repeated key, and so give the right root for bytes that no node wrote.
fn ascending_entries<V: BorshDeserialize, K: BorshDeserialize + Ord>(
    reader: &mut impl io::Read,
) -> io::Result<Vec<(K, V)>> {
    let entries = Vec::<(K, V)>::deserialize_reader(reader)?;
    if entries.is_sorted_by(|a, b| a.0 < b.0) {
        Ok(entries)
    } else {
        Err(io::Error::new(io::ErrorKind::InvalidData, "keys are repeated or out of order"))
    }
}
