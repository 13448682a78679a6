//! The difference between a state and a later one, so that saving a state costs only what has changed.
//!
//! ```text
//! delta = registry? | count u32 | (key | account)... | count u32 | (id | record?)... | closed holds u64 | closed proposals u64
//! ```

use std::collections::BTreeSet;
use std::io;

use borsh::{BorshDeserialize, BorshSerialize};
use paxledger_crypto::{Hash, PublicKey};

use super::bytes::{count, read_batches};
use crate::record::{Record, StoredRecord};
use crate::{Account, Registry, State};

/// What has changed from one state of a chain to a later one. Its Borsh bytes are for [`State::with_delta`].
///
/// It holds the later state and the changed keys, and not the earlier state. That would keep an old copy of every
/// changed part of the trees in memory.
#[derive(Clone)]
pub struct StateDelta {
    last: State,
    accounts: BTreeSet<PublicKey>,
    records: BTreeSet<Hash>,
    has_registry: bool,
}

impl StateDelta {
    /// No change yet from `first`.
    pub fn starting_at(first: State) -> Self {
        Self { last: first, accounts: BTreeSet::new(), records: BTreeSet::new(), has_registry: false }
    }

    /// Extends it to a later state of the same chain, at a cost that follows the changes.
    pub fn advance_to(&mut self, next: &State) {
        self.last.accounts.for_each_difference(&next.accounts, |key| _ = self.accounts.insert(*key));
        self.last.records.by_id.for_each_difference(&next.records.by_id, |id| _ = self.records.insert(*id));
        self.has_registry |= self.last.registry_hash != next.registry_hash;
        self.last = next.clone();
    }
}

impl BorshSerialize for StateDelta {
    fn serialize<W: io::Write>(&self, writer: &mut W) -> io::Result<()> {
        let Self { last, accounts, records, has_registry } = self;
        (has_registry.then(|| last.registry()), count(accounts.len())?).serialize(writer)?;
        let keys = Vec::from_iter(accounts.iter().copied());
        for (key, account) in keys.iter().zip(last.accounts_of(&keys)) {
            let account = account.ok_or_else(|| io::Error::other("a later state lacks an account"))?;
            (key, account).serialize(writer)?;
        }
        count(records.len())?.serialize(writer)?;
        records.iter().try_for_each(|id| (id, last.records.by_id.get(id)).serialize(writer))?;
        last.records.closed.serialize(writer)
    }
}

impl State {
    /// Reads the bytes of a [`StateDelta`] that starts at this state, and gives the state at which it ends. The
    /// caller must compare [`Self::root`] with a certified header's before it uses that state for anything else.
    pub fn with_delta(mut self, reader: &mut impl io::Read) -> io::Result<Self> {
        self.emitted = None;
        if let Some(registry) = Option::<Registry>::deserialize_reader(reader)? {
            self.set_registry(registry);
            self.hash_registry();
        }
        let mut new_keys = Vec::new();
        read_batches(reader, |batch: Vec<(PublicKey, Account)>| {
            for (key, account) in &batch {
                match account.name.as_deref() {
                    Some(name) if self.directory.has(key) => self.directory.add_name(key, name),
                    Some(name) => self.directory.add(*key, Some(name)),
                    None => new_keys.extend((!self.directory.has(key)).then_some(*key)),
                }
            }
            self.accounts = self.accounts.with(batch);
        })?;
        let mut renamed = Vec::new();
        read_batches(reader, |batch: Vec<(Hash, Option<StoredRecord>)>| {
            let mut stored = Vec::new();
            for (id, record) in batch {
                if let Some(StoredRecord { record: Record::FormerNames(former), .. }) = &record {
                    renamed.push(former.clone());
                }
                match record {
                    Some(record) => stored.push((id, record)),
                    None => self.records.remove(&id),
                }
            }
            self.records.store(stored);
        })?;
        // Only the records tell a nameless account from a signing key.
        for key in new_keys.into_iter().filter(|key| self.records.signing_key(key).is_none()) {
            self.directory.add(key, None);
        }
        renamed.iter().for_each(|former| self.directory.add_former_names(former));
        self.records.closed = BorshDeserialize::deserialize_reader(reader)?;
        Ok(self)
    }
}
