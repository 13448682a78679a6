//! Hash tables of which accounts exist, and of their names. Each leg of a transfer asks whether its recipient
//! exists, and the Merkle tree would take a cache miss at each level to answer.

use std::hash::BuildHasher;

use paxledger_crypto::{LookupHasher, MerkleMap, PublicKey};

use super::table::Table;
use crate::Account;

/// A clone is cheap, and so is a change to one. To save memory it holds only hashes of names, so a look-up by name
/// gives candidates, whose accounts the caller must check.
#[derive(Clone)]
pub(crate) struct Directory {
    /// Seeded at random, so that nobody can pick keys or names that share a bucket.
    hasher: LookupHasher,
    keys: Table<PublicKey>,
    names: Table<Name>,
    /// Names that have capitals, in lower case. Of names that differ only in case, one is kept.
    lowered: Table<Name>,
}

/// The hash of a name, and that of its account's key, which leads to the key in [`Directory::keys`].
#[derive(Clone, Copy)]
#[repr(C, packed(4))]
struct Name {
    hash: u64,
    key_hash: u32,
}

impl Name {
    fn bucket_hash(&self) -> u32 {
        self.hash as u32
    }
}

/// The name in lower case, unless that is the same.
fn lowered(name: &str) -> Option<String> {
    let may_change = name.bytes().any(|byte| byte.is_ascii_uppercase() || !byte.is_ascii());
    may_change.then(|| name.to_lowercase()).filter(|lower| lower != name)
}

/// Folded, since a fast hasher mixes its low bits less well.
fn hash_of(hasher: &LookupHasher, value: impl std::hash::Hash) -> u64 {
    let hash = hasher.hash_one(value);
    hash ^ (hash >> 32)
}

impl Directory {
    pub fn of(accounts: &MerkleMap<PublicKey, Account>) -> Self {
        let hasher = LookupHasher::default();
        let (mut keys, mut names, mut lower_names) = (Vec::new(), Vec::new(), Vec::new());
        for (key, account) in accounts.entries() {
            let key_hash = hash_of(&hasher, key) as u32;
            keys.push((key_hash, key));
            if let Some(name) = account.name.as_deref() {
                let entry = |name: &str| Name { hash: hash_of(&hasher, name), key_hash };
                names.push(entry(name));
                lower_names.extend(lowered(name).as_deref().map(entry));
            }
        }
        lower_names.sort_by_key(|name| name.hash);
        lower_names.dedup_by_key(|name| name.hash);
        let table = |names| Table::of(names, Name::bucket_hash, |name| *name);
        let (names, lowered) = (table(names), table(lower_names));
        Self { hasher, names, lowered, keys: Table::of(keys, |(hash, _)| *hash, |(_, key)| **key) }
    }

    pub fn len(&self) -> usize {
        self.keys.len()
    }

    pub fn has(&self, key: &PublicKey) -> bool {
        self.keys.bucket(self.key_hash(key)).contains(key)
    }

    /// The key of the account with this name, and rarely others.
    pub fn candidates(&self, name: &str) -> impl Iterator<Item = &PublicKey> {
        self.listed_in(&self.names, hash_of(&self.hasher, name))
    }

    /// The key of an account whose name has capitals and is `lower` without them, and rarely others.
    pub fn candidates_with_capitals(&self, lower: &str) -> impl Iterator<Item = &PublicKey> {
        self.listed_in(&self.lowered, hash_of(&self.hasher, lower))
    }

    /// The key must be new.
    pub fn add(&mut self, key: PublicKey, name: Option<&str>) {
        let (hasher, key_hash) = (&self.hasher, self.key_hash(&key));
        self.keys.insert(key, |key| hash_of(hasher, key) as u32);
        let Some(name) = name else { return };
        self.names.insert(Name { hash: hash_of(hasher, name), key_hash }, Name::bucket_hash);
        if let Some(hash) = lowered(name).map(|lower| hash_of(hasher, lower.as_str()))
            && self.listed_in(&self.lowered, hash).next().is_none()
        {
            self.lowered.insert(Name { hash, key_hash }, Name::bucket_hash);
        }
    }

    fn key_hash(&self, key: &PublicKey) -> u32 {
        hash_of(&self.hasher, key) as u32
    }

    fn listed_in<'a>(&'a self, names: &'a Table<Name>, hash: u64) -> impl Iterator<Item = &'a PublicKey> {
        let listed = names.bucket(hash as u32).iter().filter(move |name| { name.hash } == hash);
        listed.flat_map(move |&Name { key_hash, .. }| {
            self.keys.bucket(key_hash).iter().filter(move |key| self.key_hash(key) == key_hash)
        })
    }
}
