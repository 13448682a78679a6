//! Hash tables of which accounts exist, and of their names. Each leg of a transfer asks whether its recipient
//! exists, and the Merkle tree would take a cache miss at each level to answer.

use std::collections::BTreeSet;
use std::hash::BuildHasher;

use paxledger_crypto::{Hash, LookupHasher, MerkleMap, PublicKey};

use super::table::Table;
use crate::looks::looks;
use crate::profile::FormerNames;
use crate::record::Record;
use crate::{Account, Records};

/// Version 1 of the rules lets any number of names look alike. Two of their accounts are enough to tell whether there
/// is one beside a given account, so every node gives the same answer, whichever two it has kept.
const ACCOUNTS_KEPT_FOR_A_LOOK: usize = 2;

/// A clone is cheap, and so is a change to one. To save memory it holds only hashes of names, so a look-up by name
/// gives candidates, whose accounts the caller must check. Former names stay in it.
#[derive(Clone)]
pub(crate) struct Directory {
    /// Seeded at random, so that nobody can pick keys or names that share a bucket.
    hasher: LookupHasher,
    keys: Table<PublicKey>,
    names: Table<Name>,
    /// The forms by which names are compared.
    looks: Table<Name>,
}

/// The hash of a name, and that of its account's key, which leads to the key in [`Directory::keys`].
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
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

/// Folded, since a fast hasher mixes its low bits less well.
fn hash_of(hasher: &LookupHasher, value: impl std::hash::Hash) -> u64 {
    let hash = hasher.hash_one(value);
    hash ^ (hash >> 32)
}

/// A strong hash, since names that collided would take each other's places, and on one node but not on another.
fn hash_of_text(hasher: &LookupHasher, text: &str) -> u64 {
    u64::from_le_bytes(Hash::tagged("", &(hasher.hash_one(0), text)).0.as_chunks().0[0])
}

impl Directory {
    pub fn of(accounts: &MerkleMap<PublicKey, Account>, records: &Records) -> Self {
        let hasher = LookupHasher::default();
        let signing_keys: BTreeSet<_> = records.signing_keys().map(|signing| &signing.key).collect();
        let (mut keys, mut names, mut name_looks) = (Vec::new(), Vec::new(), Vec::new());
        for (key, account) in accounts.entries().filter(|(key, _)| !signing_keys.contains(key)) {
            let key_hash = hash_of(&hasher, key) as u32;
            keys.push((key_hash, key));
            if let Some(name) = account.name.as_deref() {
                names.push(Name { hash: hash_of_text(&hasher, name), key_hash });
                name_looks.extend(
                    looks(name).iter().map(|look| Name { hash: hash_of_text(&hasher, look), key_hash }),
                );
            }
        }
        name_looks.sort_unstable();
        name_looks.dedup();
        let alike = name_looks.chunk_by(|a, b| { a.hash } == { b.hash });
        name_looks = alike.flat_map(|alike| alike.iter().take(ACCOUNTS_KEPT_FOR_A_LOOK)).copied().collect();
        let table = |names| Table::of(names, Name::bucket_hash, |name| *name);
        let (names, looks) = (table(names), table(name_looks));
        let mut directory =
            Self { hasher, names, looks, keys: Table::of(keys, |(hash, _)| *hash, |(_, key)| **key) };
        for record in records.all() {
            if let Record::FormerNames(former) = record {
                directory.add_former_names(former);
            }
        }
        directory
    }

    pub fn len(&self) -> usize {
        self.keys.len()
    }

    pub fn has(&self, key: &PublicKey) -> bool {
        self.keys.bucket(self.key_hash(key)).contains(key)
    }

    /// The key of the account that has or had this name, and rarely others.
    pub fn candidates(&self, name: &str) -> impl Iterator<Item = &PublicKey> {
        self.listed_in(&self.names, hash_of_text(&self.hasher, name))
    }

    /// The keys of accounts that have or had a name with this form, and rarely others.
    pub fn candidates_that_look_like(&self, look: &str) -> impl Iterator<Item = &PublicKey> {
        self.listed_in(&self.looks, hash_of_text(&self.hasher, look))
    }

    /// The key must be new.
    pub fn add(&mut self, key: PublicKey, name: Option<&str>) {
        let hasher = &self.hasher;
        self.keys.insert(key, |key| hash_of(hasher, key) as u32);
        name.into_iter().for_each(|name| self.add_name(&key, name));
    }

    /// It changes nothing if the account is listed under that name.
    pub fn add_name(&mut self, key: &PublicKey, name: &str) {
        let key_hash = self.key_hash(key);
        let entry = Name { hash: hash_of_text(&self.hasher, name), key_hash };
        if self.names.bucket(entry.bucket_hash()).contains(&entry) {
            return;
        }
        self.names.insert(entry, Name::bucket_hash);
        for look in looks(name) {
            let entry = Name { hash: hash_of_text(&self.hasher, &look), key_hash };
            let bucket = self.looks.bucket(entry.bucket_hash());
            let alike = bucket.iter().filter(|known| { known.hash } == { entry.hash }).count();
            if alike < ACCOUNTS_KEPT_FOR_A_LOOK && !bucket.contains(&entry) {
                self.looks.insert(entry, Name::bucket_hash);
            }
        }
    }

    pub fn add_former_names(&mut self, FormerNames { account, names }: &FormerNames) {
        names.iter().for_each(|name| self.add_name(account, name));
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
