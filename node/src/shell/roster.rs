//! Which nodes this one keeps links to, as the ledger's members change.

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use paxledger_crypto::PublicKey;
use paxledger_genesis::{Genesis, Multiaddr, parse_address};
use paxledger_ledger::{Epoch, Member, Snapshot};
use paxledger_p2p::{Command, Commands, Peer};
use tokio::time::Instant;

use super::history::Asker;
use super::limits::{FAREWELL_TIMEOUTS, RECENT_HANDOVER, ROSTER_INTERVAL, max_answer_bytes};
use super::peers::Conduct;
use super::reports::Reports;

pub struct Roster {
    me: PublicKey,
    /// From the genesis file.
    hints: BTreeMap<PublicKey, Vec<Multiaddr>>,
    /// Validators that have left, and until when they may still hand over what they answer for.
    departed: BTreeMap<PublicKey, (Member, Instant)>,
}

impl Roster {
    pub fn of(genesis: &Genesis, me: PublicKey) -> Self {
        let registry = genesis.registry();
        let members = registry.validators.newest().members().iter().chain(&registry.observers);
        let hints = members.map(|member| (member.key, genesis.addresses(&member.key).to_vec())).collect();
        Self { me, hints, departed: BTreeMap::new() }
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

    /// Keeps the network, and all else that goes by the members, in step with the chain.
    pub async fn run(
        mut self,
        reports: Arc<Reports>,
        network: Commands,
        asker: Arc<Asker>,
        conduct: Arc<Conduct>,
    ) -> Infallible {
        let mut blocks = reports.blocks();
        let (mut listed, mut answer_bytes, mut admits_unlisted) = (Vec::new(), 0, true);
        let mut epoch = tokio::task::block_in_place(|| epoch_just_left(&reports));
        loop {
            let last = reports.books().last().clone();
            let sets = &last.state.registry().validators;
            if let Some(before) = epoch.replace(sets.at(last.header.height).epoch)
                && Some(before) != epoch
            {
                self.bid_farewell(&last, before);
            }
            self.departed.retain(|_, (_, until)| *until > Instant::now());
            conduct.follow(&last);
            asker.follow(&last);
            let (peers, needed) = (self.peers(&last), max_answer_bytes(sets));
            // Only a node that may be behind needs a member of which it has yet to hear.
            let may_be_behind =
                !reports.is_caught_up() || reports.validators_in_touch(&self.me) < last.validators().quorum();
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
            let _ = tokio::time::timeout(ROSTER_INTERVAL, blocks.changed()).await;
        }
    }

    fn bid_farewell(&mut self, last: &Snapshot, since: Epoch) {
        let timeout = Duration::from_millis(last.validators().parameters.view_timeout_ms);
        let until = Instant::now() + FAREWELL_TIMEOUTS * timeout;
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

/// The epoch before, if the last block's has only just begun. A restart must not cut a farewell short.
fn epoch_just_left(reports: &Reports) -> Option<Epoch> {
    let last = reports.books().last().clone();
    let sets = &last.state.registry().validators;
    let epoch = sets.at(last.header.height).epoch;
    let (first, _) = reports.header(epoch).ok()??;
    let age_ms = jiff::Timestamp::now().as_millisecond().unsigned_abs().saturating_sub(first.time_ms);
    (Duration::from_millis(age_ms) < RECENT_HANDOVER).then(|| sets.at(epoch - 1).epoch)
}
