//! Signed address records, by which a node that is told of one peer finds all.

use std::collections::BTreeMap;

use borsh::{BorshDeserialize, BorshSerialize};
use libp2p::Multiaddr;
use paxledger_crypto::{Hash, PublicKey, SecretKey, Signature, Signer};

use crate::clocks::system_clock_ms;
use crate::limits::{MAX_ADDRESS_BYTES, MAX_ADDRESSES_PER_NODE};

#[derive(Clone, BorshSerialize, BorshDeserialize)]
pub(crate) struct SignedRecord {
    record: Record,
    signature: Signature,
}

#[derive(Clone, BorshSerialize, BorshDeserialize)]
struct Record {
    node: PublicKey,
    /// A record replaces one with a lower number.
    sequence: u64,
    addresses: Vec<Vec<u8>>,
}

impl Record {
    fn digest(&self, genesis: &Hash) -> Hash {
        Hash::tagged("paxledger/addresses/1", &(genesis, self))
    }
}

/// The newest record of each member, this node's included.
pub(crate) struct AddressBook {
    genesis: Hash,
    key: SecretKey,
    records: BTreeMap<PublicKey, Option<SignedRecord>>,
}

impl AddressBook {
    pub fn new(genesis: Hash, key: SecretKey) -> Self {
        Self { genesis, records: BTreeMap::from([(key.public_key(), None)]), key }
    }

    pub fn own_key(&self) -> PublicKey {
        self.key.public_key()
    }

    pub fn add(&mut self, node: PublicKey) {
        self.records.entry(node).or_default();
    }

    pub fn remove(&mut self, node: &PublicKey) {
        self.records.remove(node);
    }

    pub fn all(&self) -> Vec<SignedRecord> {
        self.records.values().flatten().cloned().collect()
    }

    pub fn addresses(&self, node: &PublicKey) -> impl Iterator<Item = Multiaddr> {
        let addresses = self.record(node).into_iter().flat_map(|record| &record.addresses);
        addresses.filter_map(|bytes| Multiaddr::try_from(bytes.clone()).ok())
    }

    fn record(&self, node: &PublicKey) -> Option<&Record> {
        Some(&self.records.get(node)?.as_ref()?.record)
    }

    pub fn set_own(&mut self, addresses: &[Multiaddr]) -> SignedRecord {
        let last = self.record(&self.key.public_key()).map_or(0, |record| record.sequence);
        let addresses = addresses.iter().take(MAX_ADDRESSES_PER_NODE).map(Multiaddr::to_vec).collect();
        self.sign_own(system_clock_ms().max(last.saturating_add(1)), addresses)
    }

    fn sign_own(&mut self, sequence: u64, addresses: Vec<Vec<u8>>) -> SignedRecord {
        let record = Record { node: self.key.public_key(), sequence, addresses };
        let signed = SignedRecord { signature: self.key.sign(&record.digest(&self.genesis).0), record };
        self.records.insert(signed.record.node, Some(signed.clone()));
        signed
    }

    /// Takes in a peer's records. True if one of them was news, which the next heartbeat spreads.
    pub fn merge(&mut self, mut records: Vec<SignedRecord>) -> bool {
        records.retain(|signed| self.records.contains_key(&signed.record.node));
        let mut has_news = false;
        for signed in records.into_iter().take(self.records.len()) {
            let record = &signed.record;
            let is_newer = self.record(&record.node).is_none_or(|known| known.sequence < record.sequence);
            let fits = record.addresses.len() <= MAX_ADDRESSES_PER_NODE
                && record.addresses.iter().all(|address| address.len() <= MAX_ADDRESS_BYTES);
            if !is_newer || !fits || !record.node.verifies(&record.digest(&self.genesis).0, &signed.signature)
            {
                continue;
            }
            if record.node == self.key.public_key() {
                // It is from an earlier run, when the clock was ahead, and would hide where this node is now.
                let current = self.record(&record.node).map(|own| own.addresses.clone()).unwrap_or_default();
                self.sign_own(record.sequence.saturating_add(1), current);
            } else {
                self.records.insert(record.node, Some(signed));
            }
            has_news = true;
        }
        has_news
    }
}
