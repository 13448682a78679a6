//! Which nodes this one keeps links to, as the ledger's members change.

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use paxledger_crypto::PublicKey;
use paxledger_genesis::{Genesis, Multiaddr, parse_address};
use paxledger_ledger::{Epoch, Member, Snapshot};
use paxledger_p2p::{Command, Peer};
use tokio::sync::mpsc;
use tokio::time::Instant;

use super::history::Asker;
use super::limits::{FAREWELL_TIMEOUTS, max_answer_bytes};
use super::peers::Conduct;
use super::reports::Reports;

pub struct Roster {
    /// From the genesis file.
    hints: BTreeMap<PublicKey, Vec<Multiaddr>>,
    /// Validators that have left, and until when they may still hand over what they answer for.
    departed: BTreeMap<PublicKey, (Member, Instant)>,
}

impl Roster {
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

    /// Keeps the network, and all else that goes by the members, in step with the chain.
    pub async fn run(
        mut self,
        reports: Arc<Reports>,
        network: mpsc::Sender<Command>,
        asker: Arc<Asker>,
        conduct: Arc<Conduct>,
    ) -> Infallible {
        let mut blocks = reports.blocks();
        let (mut listed, mut epoch, mut answer_bytes) = (Vec::new(), None, 0);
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
            // Whoever waits here must not keep an old state alive.
            drop(last);
            if std::mem::replace(&mut answer_bytes, needed) != needed {
                let _ = network.send(Command::SetMaxAnswerBytes(needed)).await;
            }
            if peers != listed {
                listed = peers.clone();
                let _ = network.send(Command::SetPeers(peers)).await;
            }
            match self.departed.values().map(|(_, until)| *until).min() {
                Some(until) => drop(tokio::time::timeout_at(until, blocks.changed()).await),
                None => drop(blocks.changed().await),
            }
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
