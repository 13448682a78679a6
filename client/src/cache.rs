//! What a client and its clones remember from one call to the next.

use std::collections::{HashMap, HashSet};
use std::time::{Duration, Instant};

use paxledger_crypto::{Hash, PublicKey};

use crate::uplink::Uplink;

/// How long a node counts as unresponsive after it has failed to answer.
const UNRESPONSIVE_FOR: Duration = Duration::from_secs(30);
/// How long the nodes' reports of their validator sets are relied on before the nodes are asked again.
const SETS_LIFETIME: Duration = Duration::from_secs(5);
const MAX_SENDERS: usize = 4_096;

#[derive(Default)]
pub(crate) struct Cache {
    pub uplink: Uplink,
    /// The genesis hash that the last transaction was found to be signed for.
    pub last_ledger: Option<Hash>,
    /// The URLs of the nodes that have accepted a submission with this client's token.
    pub accepts_submissions: HashSet<String>,
    /// The validator sets of each ledger, by its genesis hash.
    sets: HashMap<Hash, KnownSets>,
    unresponsive_since: HashMap<String, Instant>,
    /// For senders that were looked up, the next nonce at that time. It is a lower bound on today's.
    senders: HashMap<PublicKey, u64>,
}

impl Cache {
    pub fn set_unresponsive(&mut self, url: &str, is_unresponsive: bool) {
        if is_unresponsive {
            self.unresponsive_since.insert(url.to_owned(), Instant::now());
        } else {
            self.unresponsive_since.remove(url);
        }
    }

    pub fn is_unresponsive(&self, url: &str) -> bool {
        self.unresponsive_since.get(url).is_some_and(|since| since.elapsed() < UNRESPONSIVE_FOR)
    }

    pub fn sets(&mut self, genesis: &Hash) -> &mut KnownSets {
        self.sets.entry(*genesis).or_default()
    }

    pub fn nonce_seen(&self, sender: &PublicKey) -> Option<u64> {
        self.senders.get(sender).copied()
    }

    pub fn see_nonce(&mut self, sender: PublicKey, next_nonce: u64) {
        if self.senders.len() == MAX_SENDERS {
            self.senders.clear();
        }
        self.senders.insert(sender, next_nonce);
    }
}

/// The chains of validator sets that nodes have proven, each as the sets' hashes, oldest first.
///
/// A retired set's keys may have leaked, and can then sign anything. So only the newest set counts.
#[derive(Default)]
pub struct KnownSets {
    longest: Vec<Hash>,
    has_forked: bool,
    /// When all nodes were last asked for their chains.
    pub asked_at: Option<Instant>,
}

impl KnownSets {
    pub fn is_recent(&self) -> bool {
        self.asked_at.is_some_and(|asked_at| asked_at.elapsed() < SETS_LIFETIME)
    }

    /// `chain` must have been checked from the genesis on. Only its last set matters, since retired keys can forge
    /// a different path to a genuine set.
    pub fn learn(&mut self, chain: &[Hash]) {
        let leads_through = |one: &[Hash], other: &[Hash]| other.last().is_none_or(|end| one.contains(end));
        if leads_through(&self.longest, chain) {
            return;
        }
        if leads_through(chain, &self.longest) {
            self.longest = chain.to_vec();
        } else {
            self.has_forked = true;
        }
    }

    /// Learns `chain`, and says why its last set's signatures do not count, if they do not.
    pub fn admit(&mut self, chain: &[Hash]) -> Result<(), &'static str> {
        self.learn(chain);
        if self.has_forked {
            Err("the nodes show two histories of the validators; trust a recent block to rule one out")
        } else if chain.last() != self.longest.last() {
            Err("it is signed by validators that have since been replaced")
        } else {
            Ok(())
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn chain(sets: &[u8]) -> Vec<Hash> {
        sets.iter().map(|set| Hash([*set; 32])).collect()
    }

    #[test]
    fn a_set_stops_counting_once_a_later_one_is_known() {
        let mut known = KnownSets::default();
        assert!(known.admit(&chain(&[1])).is_ok());
        known.learn(&chain(&[1, 2]));
        assert!(known.admit(&chain(&[1])).is_err());
        assert!(known.admit(&chain(&[1, 2])).is_ok() && known.admit(&chain(&[1, 2, 3])).is_ok());
    }

    #[test]
    fn a_false_way_to_a_true_set_is_no_fork() {
        let mut known = KnownSets::default();
        known.learn(&chain(&[1, 7, 8, 2]));
        assert!(known.admit(&chain(&[1, 2])).is_ok() && known.admit(&chain(&[1, 2, 3])).is_ok());
        assert!(known.admit(&chain(&[1, 7, 8, 2])).is_err() && known.admit(&chain(&[1, 2, 3])).is_ok());
    }

    #[test]
    fn neither_side_of_a_fork_counts_however_long_it_is() {
        let mut known = KnownSets::default();
        known.learn(&chain(&[1, 2]));
        assert!(known.admit(&chain(&[1, 7, 8, 9])).is_err());
        assert!(known.admit(&chain(&[1, 2])).is_err());
    }
}
