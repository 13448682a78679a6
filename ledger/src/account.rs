use std::collections::BTreeSet;
use std::io;
use std::sync::Arc;

use borsh::{BorshDeserialize, BorshSerialize};
use smallvec::SmallVec;

use crate::limits::MAX_CANCELLED_AHEAD;
use crate::{Action, Failure, Signers, Transaction};

/// An asset's place in [`crate::Registry::assets`].
pub type AssetId = u32;

#[derive(Debug, Clone, Default, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct Account {
    pub name: Option<Arc<str>>,
    pub next_nonce: u64,
    available: Amounts,
    /// `None` when it would be empty, as it is for most accounts.
    rarities: Option<Arc<Rarities>>,
}

#[derive(Debug, Clone, Default, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub(crate) struct Rarities {
    pub held: Amounts,
    pub frozen: BTreeSet<AssetId>,
    pub signers: Option<Signers>,
    /// Used nonces past the next one.
    cancelled: BTreeSet<u64>,
    /// What counts against `MAX_RECORDS_PER_ACCOUNT`.
    pub records: u32,
}

/// Ascending and free of zeros, so that equal holdings hash alike. Most accounts hold one asset, which
/// then costs neither an allocation nor a cache miss.
#[derive(Debug, Default, PartialEq, Eq)]
pub(crate) struct Amounts(SmallVec<[(AssetId, u128); 1]>);

impl Clone for Amounts {
    fn clone(&self) -> Self {
        Self(SmallVec::from_slice(&self.0))
    }
}

impl BorshSerialize for Amounts {
    fn serialize<W: io::Write>(&self, writer: &mut W) -> io::Result<()> {
        self.0.as_slice().serialize(writer)
    }
}

impl BorshDeserialize for Amounts {
    fn deserialize_reader<R: io::Read>(reader: &mut R) -> io::Result<Self> {
        Ok(Self(SmallVec::from_slice(&Vec::deserialize_reader(reader)?)))
    }
}

impl Amounts {
    fn get(&self, asset: AssetId) -> u128 {
        self.0.binary_search_by_key(&asset, |(known, _)| *known).map_or(0, |place| self.0[place].1)
    }

    fn set(&mut self, asset: AssetId, amount: u128) {
        match (self.0.binary_search_by_key(&asset, |(known, _)| *known), amount) {
            (Ok(place), 0) => drop(self.0.remove(place)),
            (Ok(place), _) => self.0[place].1 = amount,
            (Err(_), 0) => {}
            (Err(place), _) => {
                self.0.reserve_exact(1);
                self.0.insert(place, (asset, amount));
            }
        }
    }

    pub fn add(&mut self, asset: AssetId, amount: u128) {
        let sum = self.get(asset).checked_add(amount);
        self.set(asset, sum.expect("no balance exceeds its asset's supply, which is a u128"));
    }

    pub fn take(&mut self, asset: AssetId, amount: u128) -> Result<(), Failure> {
        self.set(asset, self.get(asset).checked_sub(amount).ok_or(Failure::InsufficientFunds)?);
        Ok(())
    }
}

impl Account {
    pub fn named(name: Option<&str>) -> Self {
        Self { name: name.map(Arc::from), ..Self::default() }
    }

    /// What it can spend. Holds are not in it.
    pub fn balance(&self, asset: AssetId) -> u128 {
        self.available.get(asset)
    }

    pub fn set_balance(&mut self, asset: AssetId, amount: u128) {
        self.available.set(asset, amount);
    }

    pub fn credit(&mut self, asset: AssetId, amount: u128) {
        self.available.add(asset, amount);
    }

    pub(crate) fn debit(&mut self, asset: AssetId, amount: u128) -> Result<(), Failure> {
        self.available.take(asset, amount)
    }

    /// What its open holds have set aside.
    pub fn held(&self, asset: AssetId) -> u128 {
        self.rarities.as_ref().map_or(0, |rarities| rarities.held.get(asset))
    }

    /// The assets of which it has any, available or held. One may come twice.
    pub fn assets(&self) -> impl Iterator<Item = AssetId> {
        let held = self.rarities.iter().flat_map(|rarities| &rarities.held.0);
        self.available.0.iter().chain(held).map(|(asset, _)| *asset)
    }

    pub fn is_frozen(&self, asset: AssetId) -> bool {
        self.rarities.as_ref().is_some_and(|rarities| rarities.frozen.contains(&asset))
    }

    /// `None` unless it is a joint account.
    pub fn signers(&self) -> Option<&Signers> {
        self.rarities.as_ref()?.signers.as_ref()
    }

    pub(crate) fn record_count(&self) -> u32 {
        self.rarities.as_ref().map_or(0, |rarities| rarities.records)
    }

    pub(crate) fn edit<T>(&mut self, edit: impl FnOnce(&mut Rarities) -> T) -> T {
        let result = edit(Arc::make_mut(self.rarities.get_or_insert_default()));
        self.rarities.take_if(|rarities| **rarities == Rarities::default());
        result
    }

    pub fn has_used(&self, nonce: u64) -> bool {
        nonce < self.next_nonce
            || self.rarities.as_ref().is_some_and(|rarities| rarities.cancelled.contains(&nonce))
    }

    /// The first nonce past this one that is still free.
    pub fn nonce_after(&self, nonce: u64) -> u64 {
        (nonce.saturating_add(1).max(self.next_nonce)..u64::MAX)
            .find(|later| !self.has_used(*later))
            .unwrap_or(u64::MAX)
    }

    /// Whether a transaction of this account would run now, and not wait or be passed over.
    pub fn may_run(&self, transaction: &Transaction) -> bool {
        let intent = transaction.intent();
        let has_room =
            || self.rarities.as_ref().is_none_or(|rarities| rarities.cancelled.len() < MAX_CANCELLED_AHEAD);
        intent.nonce == self.next_nonce
            || (matches!(intent.action, Action::Cancel) && !self.has_used(intent.nonce) && has_room())
    }

    /// The nonce must be free.
    pub(crate) fn use_nonce(&mut self, nonce: u64) {
        if nonce > self.next_nonce {
            self.edit(|rarities| rarities.cancelled.insert(nonce));
            return;
        }
        let next = self.nonce_after(nonce);
        if next > nonce + 1 {
            self.edit(|rarities| rarities.cancelled.retain(|cancelled| *cancelled > next));
        }
        self.next_nonce = next;
    }
}
