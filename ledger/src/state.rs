//! The ledger's whole state after a block: accounts, records and the registry.

mod bytes;
mod delta;
mod directory;
mod table;

use std::sync::Arc;

use paxledger_crypto::{Hash, LookupMap, MerkleMap, PublicKey};

use self::bytes::BATCH_ENTRIES;
pub use self::bytes::StateBytes;
pub use self::delta::StateDelta;
use self::directory::Directory;
use crate::looks::looks;
use crate::{Account, Action, Asset, AssetId, BalanceChanges, Failure, Leg, Records, Registry, Transaction};

/// Everything that execution reads and writes. A clone shares it all, so it is cheap to keep an old state while
/// blocks go on.
#[derive(Clone)]
pub struct State {
    pub(crate) accounts: MerkleMap<PublicKey, Account>,
    pub(crate) directory: Directory,
    pub(crate) records: Records,
    registry: Arc<Registry>,
    /// `None` while a block is changing the registry.
    registry_hash: Option<Hash>,
    asset_codes: Arc<LookupMap<String, AssetId>>,
    /// The hash of the block whose execution gave this state, and its balance changes. They are outside the state's
    /// root and bytes, so a state that was decoded has none.
    pub(crate) emitted: Option<(Hash, Arc<BalanceChanges>)>,
    /// Set only by tests: see [`crate::Snapshot::pretend_first_versions`].
    pub(crate) pretended_first_versions: Option<fn(&Action) -> u32>,
}

fn asset_codes(registry: &Registry) -> Arc<LookupMap<String, AssetId>> {
    Arc::new(registry.assets.iter().map(|asset| asset.code.clone()).zip(0..).collect())
}

pub(crate) fn state_root(accounts: Hash, records: Hash, registry: Hash) -> Hash {
    Hash::tagged("paxledger/state/1", &(accounts, records, registry))
}

impl State {
    /// A state for block 0, with no records. The caller must give distinct keys and names, and each asset a supply
    /// that equals its balances.
    pub fn new(registry: Registry, mut accounts: Vec<(PublicKey, Account)>) -> Self {
        accounts.sort_by_key(|(key, _)| *key);
        accounts.dedup_by_key(|(key, _)| *key);
        let mut tree = MerkleMap::default();
        while !accounts.is_empty() {
            tree = tree.with(accounts.drain(accounts.len().saturating_sub(BATCH_ENTRIES)..));
        }
        drop(accounts);
        Self::from_parts(registry, tree, Records::default())
    }

    fn from_parts(registry: Registry, accounts: MerkleMap<PublicKey, Account>, records: Records) -> Self {
        let mut state = Self {
            // From the trees, so that it holds nothing that the state root does not cover.
            directory: Directory::of(&accounts, &records),
            accounts,
            records,
            asset_codes: asset_codes(&registry),
            registry: Arc::new(registry),
            registry_hash: None,
            emitted: None,
            pretended_first_versions: None,
        };
        state.hash_registry();
        state
    }

    /// The hash that commits to the whole state, which a header holds as its `state_root`.
    #[doc(alias = "app hash")]
    pub fn root(&self) -> Hash {
        let registry = self.registry_hash.expect("a block hashes the registry when it closes");
        state_root(self.accounts.root(), self.records.root(), registry)
    }

    /// The nodes, roles and assets.
    pub fn registry(&self) -> &Registry {
        &self.registry
    }

    /// The holds, swaps, proposals, evidence, profiles, policies and references.
    pub fn records(&self) -> &Records {
        &self.records
    }

    /// `None` unless the genesis or a registrar has opened an account for this key. A [`SigningKey`](crate::SigningKey) has
    /// an entry here too, for its nonces; [`Self::is_account`] tells them apart.
    pub fn account(&self, key: &PublicKey) -> Option<&Account> {
        self.accounts.get(key)
    }

    /// Whether the key is an account's id, and so can be paid.
    pub fn is_account(&self, key: &PublicKey) -> bool {
        self.directory.has(key)
    }

    /// Whether the key has nonces: it is an account's id, or a signing key.
    pub(crate) fn knows_sender(&self, key: &PublicKey) -> bool {
        self.directory.has(key) || self.records.signing_key(key).is_some()
    }

    /// [`Self::account`] for each key, in order. It is several times as quick as one at a time.
    pub fn accounts_of(&self, keys: &[PublicKey]) -> impl Iterator<Item = Option<&Account>> {
        self.accounts.get_many(keys)
    }

    /// It is kept up to date, so asking walks nothing.
    pub fn account_count(&self) -> usize {
        self.directory.len()
    }

    /// Every account, in the order of the keys.
    pub fn accounts(&self) -> impl Iterator<Item = (&PublicKey, &Account)> {
        self.accounts_after(None)
    }

    /// [`Self::accounts`], from the first key above `after`.
    pub fn accounts_after(&self, after: Option<PublicKey>) -> impl Iterator<Item = (&PublicKey, &Account)> {
        let has_signing_keys = self.records.counts.signing_keys > 0;
        let entries = self.accounts.starting_with_after(&[], after);
        entries
            .filter(move |(key, account)| !has_signing_keys || account.name.is_some() || self.is_account(key))
    }

    /// The key of the account with exactly this name.
    pub fn key_of(&self, name: &str) -> Option<PublicKey> {
        self.directory.candidates(name).copied().find(|key| self.name_of(key) == Some(name))
    }

    fn name_of(&self, key: &PublicKey) -> Option<&str> {
        self.account(key)?.name.as_deref()
    }

    /// The accounts with this name, ignoring case. An exact match comes first, and a key may come twice.
    ///
    /// It is for searches and never for execution: among names that differ only in case, nodes may find different
    /// ones.
    pub fn keys_in_any_case(&self, name: &str) -> impl Iterator<Item = PublicKey> + use<> {
        let lower = name.to_lowercase();
        let matches = |key: &PublicKey| {
            self.name_of(key).is_some_and(|name| name != lower && name.to_lowercase() == lower)
        };
        let found = [self.key_of(name), self.key_of(&lower), self.look_alikes(name).find(matches)];
        found.into_iter().flatten()
    }

    /// Accounts whose name, or a former one, looks like this or is this. It gives at least two if there are that many,
    /// and a key may come twice.
    pub fn look_alikes(&self, name: &str) -> impl Iterator<Item = PublicKey> + use<> {
        let mut keys = Vec::new();
        for look in looks(name) {
            let has_look = |key: &&PublicKey| {
                let former = self.records.former_names(key).iter().map(String::as_str);
                self.name_of(key).into_iter().chain(former).any(|name| looks(name).contains(&look))
            };
            keys.extend(self.directory.candidates_that_look_like(&look).filter(has_look).copied());
        }
        keys.into_iter()
    }

    /// The id of the asset with exactly this code.
    pub fn asset_id(&self, code: &str) -> Option<AssetId> {
        self.asset_codes.get(code).copied()
    }

    /// Whether the next block would accept this anchor or evidence. An anchor needs only a sender that the ledger knows,
    /// so once that is true it stays so. Evidence must be against a validator of its epoch, and not be recorded
    /// yet.
    pub fn takes_universal(&self, transaction: &Transaction) -> bool {
        let sender = &transaction.intent().sender;
        if let Action::Evidence(evidence) = &transaction.intent().action {
            self.registry.validators.of(evidence.epoch).is_some_and(|set| set.voter(sender).is_some())
                && self.records.offence(&transaction.id()).is_none()
        } else {
            self.knows_sender(sender)
        }
    }

    /// It must not be used to add an asset, since the table of codes would go stale: use [`Self::set_registry`].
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

    /// Checks a transfer, and returns a copy of `sender` with all of `legs` taken off. What it pays to itself does
    /// not fund its other legs. `account` looks up recipients.
    pub(crate) fn debited<'a>(
        &self,
        sender: &Account,
        legs: &[Leg],
        account: impl Fn(&PublicKey) -> Option<&'a Account>,
    ) -> Result<Account, Failure> {
        legs.iter().try_for_each(|leg| self.resolve(&leg.to, &leg.asset).map(drop))?;
        for (to, asset, _) in self.payments(legs) {
            Failure::Frozen.unless(!sender.is_frozen(asset))?;
            self.require_may_receive(to, asset, &account)?;
        }
        let mut debited = sender.clone();
        self.payments(legs).try_for_each(|(_, asset, amount)| debited.debit(asset, amount))?;
        Ok(debited)
    }

    /// Whether the asset's issuer lets the account receive it. The asset must exist.
    pub fn may_receive(&self, to: &PublicKey, asset: AssetId) -> bool {
        self.require_may_receive(to, asset, |key| self.account(key)).is_ok()
    }

    /// The same, with the cause. `account` looks the account up.
    pub(crate) fn require_may_receive<'a>(
        &self,
        to: &PublicKey,
        asset: AssetId,
        account: impl Fn(&PublicKey) -> Option<&'a Account>,
    ) -> Result<(), Failure> {
        let Asset { issuer, frozen_accounts, .. } = &self.registry.assets[asset as usize];
        // Most assets have nobody frozen, which spares looking the recipient up.
        let is_frozen = *frozen_accounts > 0 && account(to).is_some_and(|to| to.is_frozen(asset));
        Failure::Frozen.unless(!is_frozen || self.records.profile(to).may_receive.contains(&asset))?;
        let needs_approval = self.records.policy(asset).approved_holders_only && *issuer != Some(*to);
        Failure::NotApproved.unless(!needs_approval || self.records.profile(to).approved_for.contains(&asset))
    }

    /// The recipient, asset and amount of each leg whose asset exists.
    pub fn payments<'a>(&'a self, legs: &'a [Leg]) -> impl Iterator<Item = (&'a PublicKey, AssetId, u128)> {
        legs.iter().filter_map(|leg| Some((&leg.to, self.asset_id(&leg.asset)?, leg.amount)))
    }
}
