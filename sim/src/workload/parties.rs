//! The accounts whose controllers change during a run, and how clients act for them.

use std::collections::BTreeSet;
use std::sync::Arc;

use paxledger_crypto::PublicKey;
use paxledger_ledger::{Action, Leg, Order, Transaction};

use super::Clients;
use crate::chain::{DISTANT_MS, SPARE_KEYS};

/// An account, with the way in which a client believes that it is reached. A copy that is kept goes stale.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Party {
    pub account: PublicKey,
    /// The account itself, or its custodian.
    pub speaker: PublicKey,
    /// The client whose key signs for the speaker.
    pub key: usize,
    /// Whether the speaker is a joint account.
    pub is_joint: bool,
}

impl Party {
    pub fn leg(&self, asset: &str, amount: u128) -> Leg {
        Leg { to: self.account, asset: asset.into(), amount }
    }
}

impl Clients<'_> {
    /// A client's own account, while it has its first key.
    pub(super) fn plain(&self, client: usize) -> Party {
        let account = self.chain.key(client);
        Party { account, speaker: account, key: client, is_joint: false }
    }

    pub(super) fn party(&mut self) -> Party {
        self.dice.pick(&self.parties)
    }

    pub(super) fn party_besides(&mut self, other: Party) -> Party {
        let rest = self.parties.iter().copied().filter(|party| party.account != other.account);
        self.dice.pick(&Vec::from_iter(rest))
    }

    /// When they run out, the ledger is offered keys that it knows.
    pub(super) fn spare_key(&mut self) -> usize {
        self.keys_taken += 1;
        SPARE_KEYS.start + self.keys_taken % SPARE_KEYS.len()
    }

    /// From now on `key` is taken to act for the account. Returns the party as it then is.
    pub(super) fn note_new_key(&mut self, old: Party, key: usize) -> Party {
        let (account, is_the_signer) = (old.account, old.account == self.parties[0].account);
        for party in &mut self.parties {
            if party.account == account || party.speaker == account {
                *party = Party { speaker: account, key, is_joint: false, ..*party };
            } else if party.is_joint && is_the_signer {
                party.key = key;
            }
        }
        Party { account, speaker: account, key, is_joint: false }
    }

    /// Sends the action within whatever wrappers the party needs.
    pub(super) fn act(&mut self, after_ms: u64, party: Party, mut action: Action) -> Arc<Transaction> {
        if party.account != party.speaker {
            action = action.for_account(party.account);
        }
        if party.is_joint {
            let nonce = self.order_nonces.entry(party.speaker).or_default();
            let order = Order { account: party.speaker, nonce: *nonce, lapses_at: DISTANT_MS, action };
            *nonce += 1;
            let signatures = self.cosign(&order.id(&self.chain.genesis.hash), &[party.key]);
            action = Action::Joint { order: Box::new(order), signatures };
        } else if self.chain.key(party.key) != party.speaker {
            action = action.for_account(party.speaker);
        }
        self.sign_and_send(after_ms, party.key, action)
    }

    pub(super) fn act_soon(&mut self, party: Party, action: Action) -> Arc<Transaction> {
        let after_ms = self.soon();
        self.act(after_ms, party, action)
    }

    /// A payment that the party can most likely afford.
    pub(super) fn pay_as(&mut self, after_ms: u64, party: Party) -> Arc<Transaction> {
        let (to, after_ms) = (self.party_besides(party), after_ms + self.soon());
        self.act(after_ms, party, Action::Transfer(vec![to.leg("USD", 1)]))
    }

    /// The keys that sign for these parties, each once.
    pub(super) fn keys_of(parties: &[Party]) -> Vec<usize> {
        BTreeSet::from_iter(parties.iter().map(|party| party.key)).into_iter().collect()
    }
}
