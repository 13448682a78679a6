//! A hash table of which accounts exist, and of their names. Each leg of a transfer asks whether its recipient
//! exists, and the Merkle tree would take a cache miss at each level to answer.

use std::sync::Arc;

use paxledger_crypto::{LookupMap, PublicKey};

/// Two layers, so that a copy is cheap to change. A clone shares both, and adding an account copies only the small,
/// recent one. That is merged into the large one when it reaches a sixteenth of its size.
#[derive(Clone, Default)]
pub(crate) struct Directory {
    settled: Arc<Layer>,
    recent: Arc<Layer>,
}

#[derive(Clone, Default)]
struct Layer {
    keys: LookupMap<PublicKey, ()>,
    names: LookupMap<Arc<str>, PublicKey>,
    /// Names that have capitals, in lower case. Of names that differ only in case, one is kept.
    lowered: LookupMap<Box<str>, PublicKey>,
    in_order: Vec<(PublicKey, Option<Arc<str>>)>,
}

impl Layer {
    fn add(&mut self, key: PublicKey, name: Option<Arc<str>>) {
        self.keys.insert(key, ());
        if let Some(name) = name {
            let lower = name.to_lowercase();
            if *lower != *name {
                self.lowered.insert(lower.into(), key);
            }
            self.names.insert(name, key);
        }
    }
}

impl Directory {
    pub fn of(accounts: impl Iterator<Item = (PublicKey, Option<Arc<str>>)>) -> Self {
        let mut settled = Layer::default();
        accounts.for_each(|(key, name)| settled.add(key, name));
        Self { settled: Arc::new(settled), recent: Arc::default() }
    }

    pub fn len(&self) -> usize {
        self.settled.keys.len() + self.recent.keys.len()
    }

    pub fn has(&self, key: &PublicKey) -> bool {
        self.settled.keys.contains_key(key) || self.recent.keys.contains_key(key)
    }

    pub fn key_of(&self, name: &str) -> Option<PublicKey> {
        self.settled.names.get(name).or_else(|| self.recent.names.get(name)).copied()
    }

    pub fn keys_in_any_case(&self, name: &str) -> impl Iterator<Item = PublicKey> + use<> {
        let lower = name.to_lowercase();
        let lowered = [&self.settled, &self.recent].map(|layer| layer.lowered.get(lower.as_str()).copied());
        [self.key_of(name), self.key_of(&lower)].into_iter().chain(lowered).flatten()
    }

    pub fn add(&mut self, key: PublicKey, name: Option<Arc<str>>) {
        let recent = Arc::make_mut(&mut self.recent);
        recent.add(key, name.clone());
        recent.in_order.push((key, name));
        if recent.keys.len() > self.settled.keys.len() / 16 {
            let settled = Arc::make_mut(&mut self.settled);
            std::mem::take(recent).in_order.into_iter().for_each(|(key, name)| settled.add(key, name));
        }
    }
}
