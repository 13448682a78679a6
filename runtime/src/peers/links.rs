//! The peers to which this node has a link now.

use std::collections::BTreeMap;

use parking_lot::Mutex;
use paxledger_crypto::PublicKey;
use paxledger_ledger::ValidatorSet;
use paxledger_p2p::Greeting;

pub struct Links {
    me: PublicKey,
    greetings: Mutex<BTreeMap<PublicKey, Greeting>>,
}

impl Links {
    pub fn new(me: PublicKey) -> Self {
        Self { me, greetings: Mutex::default() }
    }

    pub fn note_up(&self, peer: PublicKey, greeting: Greeting) {
        self.greetings.lock().insert(peer, greeting);
    }

    pub fn note_down(&self, peer: &PublicKey) {
        self.greetings.lock().remove(peer);
    }

    /// Each linked peer, with what it said of its release when the link came up.
    pub fn greetings(&self) -> BTreeMap<PublicKey, Greeting> {
        self.greetings.lock().clone()
    }

    /// The newest protocol version that a peer speaks, if it is linked.
    pub fn newest_protocol(&self, peer: &PublicKey) -> Option<u32> {
        self.greetings.lock().get(peer).map(Greeting::newest_protocol)
    }

    pub fn count(&self) -> usize {
        self.greetings.lock().len()
    }

    /// The linked peers that are in `validators`.
    pub fn among(&self, validators: &ValidatorSet) -> Vec<PublicKey> {
        self.greetings.lock().keys().copied().filter(|peer| validators.voter(peer).is_some()).collect()
    }

    /// How many of `validators` this node can hear, which includes itself if it is one.
    pub fn in_touch(&self, validators: &ValidatorSet) -> usize {
        self.among(validators).len() + usize::from(validators.voter(&self.me).is_some())
    }
}
