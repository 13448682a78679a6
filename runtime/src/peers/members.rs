//! Which nodes this one keeps links to, as the ledger's members change.

use std::collections::BTreeMap;
use std::convert::Infallible;

use std::time::Duration;

use paxledger_api::Role;
use paxledger_crypto::PublicKey;
use paxledger_genesis::{Genesis, Multiaddr, parse_address};
use paxledger_ledger::{Epoch, Member, Snapshot};
use paxledger_p2p::{Command, Commands, Peer};
use tokio::time::Instant;

use super::links::Links;
use crate::limits::{DEPARTURE_TIMEOUTS, MEMBERS_INTERVAL, RECENT_HANDOVER, max_answer_bytes};
use crate::view::{ChainView, Freshness};

/// The role that the ledger gives a node as of block `last`. A validator-to-be is an observer until its set takes over.
pub fn role_of(node: &PublicKey, last: &Snapshot) -> Role {
    let registry = last.state.registry();
    let is_joining = registry.validators.newest().voter(node).is_some();
    match last.validators().voter(node) {
        Some(_) => Role::Validator,
        None if is_joining || registry.observers.iter().any(|observer| observer.key == *node) => {
            Role::Observer
        }
        None => Role::Unlisted,
    }
}

pub struct Members {
    /// The addresses in the genesis file.
    hints: BTreeMap<PublicKey, Vec<Multiaddr>>,
    /// Validators that have left, and until when they may still hand over what they answer for.
    departed: BTreeMap<PublicKey, (Member, Instant)>,
}

impl Members {
    pub fn of(genesis: &Genesis) -> Self {
        let registry = genesis.registry();
        let members = registry.validators.newest().members().iter().chain(&registry.observers);
        let hints = members.map(|member| (member.key, genesis.addresses(&member.key).to_vec())).collect();
        Self { hints, departed: BTreeMap::new() }
    }

    /// The observers, and the validators from the set of block `last` on.
    pub fn peers(&self, last: &Snapshot) -> Vec<Peer> {
        let registry = last.state.registry();
        let (current, oldest) = (last.validators(), registry.validators.at(last.header.height).epoch);
        let sets = registry.validators.all().filter(|set| set.epoch >= oldest);
        let members = self.departed.values().map(|(member, _)| member);
        let members = members.chain(sets.flat_map(|set| set.members())).chain(&registry.observers);
        let by_key: BTreeMap<_, _> = members.map(|member| (member.key, member)).collect();
        let peer = |Member { name, key }: &Member| {
            let proposed =
                registry.addresses.get(key).into_iter().flatten().filter_map(|text| parse_address(text).ok());
            let addresses = proposed.chain(self.hints.get(key).into_iter().flatten().cloned()).collect();
            Peer { name: name.clone(), key: *key, addresses, is_validator: current.voter(key).is_some() }
        };
        by_key.into_values().map(peer).collect()
    }

    /// Keeps the network's list of peers in step with the chain, and calls `follow` with each new last block.
    pub async fn run(
        mut self,
        chain: &ChainView,
        freshness: &Freshness,
        links: &Links,
        network: &Commands,
        follow: impl Fn(&Snapshot),
    ) -> Infallible {
        let mut blocks = chain.heights();
        let (mut listed, mut answer_bytes, mut admits_unlisted) = (Vec::new(), 0, true);
        let mut epoch = epoch_just_left(chain);
        loop {
            let last = chain.last();
            let sets = &last.state.registry().validators;
            if let Some(before) = epoch.replace(sets.at(last.header.height).epoch)
                && Some(before) != epoch
            {
                self.keep_departed(&last, before);
            }
            self.departed.retain(|_, (_, until)| *until > Instant::now());
            follow(&last);
            let (peers, needed) = (self.peers(&last), max_answer_bytes(sets));
            // Only a node that may be behind needs a member of which it has yet to hear.
            let may_be_behind =
                !freshness.is_caught_up() || links.in_touch(last.validators()) < last.validators().quorum();
            // Whoever waits here must not keep an old state alive.
            drop(last);
            if std::mem::replace(&mut answer_bytes, needed) != needed {
                network.send(Command::SetMaxAnswerBytes(needed)).await;
            }
            if peers != listed {
                listed = peers.clone();
                network.send(Command::SetPeers(peers)).await;
            }
            if std::mem::replace(&mut admits_unlisted, may_be_behind) != may_be_behind {
                network.send(Command::AdmitUnlisted(may_be_behind)).await;
            }
            let _ = tokio::time::timeout(MEMBERS_INTERVAL, blocks.changed()).await;
        }
    }

    /// Keeps links for a while to the validators that have left since epoch `since`.
    fn keep_departed(&mut self, last: &Snapshot, since: Epoch) {
        let timeout = Duration::from_millis(last.validators().parameters.view_timeout_ms);
        let until = Instant::now() + DEPARTURE_TIMEOUTS * timeout;
        let sets = last
            .state
            .registry()
            .validators
            .all()
            .filter(|set| (since..last.validators().epoch).contains(&set.epoch));
        for member in
            sets.flat_map(|set| set.members()).filter(|member| last.validators().voter(&member.key).is_none())
        {
            self.departed.insert(member.key, (member.clone(), until));
        }
    }
}

/// The epoch before, if the last block's has only just begun. A restart must not cut off validators that have just left.
fn epoch_just_left(chain: &ChainView) -> Option<Epoch> {
    let last = chain.last();
    let sets = &last.state.registry().validators;
    let epoch = sets.at(last.header.height).epoch;
    // A block that is in cold storage is old, and a start must not wait for it.
    let (first, _) = paxledger_store::with_cold_timeout(Duration::ZERO, || chain.header(epoch)).ok()??;
    let age_ms = jiff::Timestamp::now().as_millisecond().unsigned_abs().saturating_sub(first.time_ms);
    (Duration::from_millis(age_ms) < RECENT_HANDOVER).then(|| sets.at(epoch - 1).epoch)
}
