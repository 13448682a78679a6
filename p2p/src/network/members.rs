//! Who may have a link: the listed members, and whoever answers at an address that the operator gave.

use std::collections::BTreeSet;

use libp2p::PeerId;
use libp2p::swarm::ConnectionId;
use paxledger_crypto::PublicKey;

use super::Network;
use super::links::{Link, Seed};
use crate::swarm::key_of;
use crate::{NetworkError, Peer};

impl Network {
    pub(super) fn set_peers(&mut self, peers: Vec<Peer>) {
        let listed: BTreeSet<PublicKey> = peers.iter().map(|peer| peer.key).collect();
        let is_removed = |link: &&Link| link.is_listed && !listed.contains(&link.peer.key);
        let removed: Vec<_> = self.links.values().filter(is_removed).map(|link| link.id).collect();
        removed.iter().for_each(|id| self.remove(id));
        for peer in peers {
            let name = peer.name.clone();
            if let Err(cause) = self.admit(peer, true) {
                tracing::warn!(peer = ?name, "cannot link to this member: {cause}");
            }
        }
        // The peers may have dropped a new member's record, and it has none of theirs.
        self.book_has_news = true;
    }

    pub(super) fn admit_unlisted(&mut self, admits: bool) {
        self.admits_unlisted = admits;
        let unlisted: Vec<_> =
            self.links.values().filter(|link| !admits && !link.is_listed).map(|link| link.id).collect();
        unlisted.iter().for_each(|id| self.remove(id));
    }

    pub(super) fn admit(&mut self, peer: Peer, is_listed: bool) -> Result<(), NetworkError> {
        if let Some(link) = self.links.get_mut(&peer.key) {
            (link.peer, link.is_listed) = (peer, is_listed);
        } else if peer.key != self.book.own_key() {
            let link = Link::new(peer, is_listed)?;
            self.swarm.behaviour_mut().allowed.allow_peer(link.id);
            self.book.add(link.peer.key);
            self.keys.insert(link.id, link.peer.key);
            self.links.insert(link.peer.key, link);
        }
        Ok(())
    }

    /// The allow-list closes its connections.
    fn remove(&mut self, id: &PeerId) {
        self.set_link(id, None);
        self.swarm.behaviour_mut().allowed.disallow_peer(*id);
        if let Some(key) = self.keys.remove(id) {
            // A later block may list it again.
            self.seeds.extend(
                self.links.remove(&key).into_iter().flat_map(|link| link.seed_addresses).map(Seed::new),
            );
            self.book.remove(&key);
        }
    }

    /// Once it is known who answers at a seed's address, that is one more address of that node.
    /// It may have joined the ledger after the last block that this node has.
    pub(super) fn identify_seed(&mut self, dial: ConnectionId, id: &PeerId) {
        let Some(place) = self.seeds.iter().position(|seed| seed.dials.contains(&dial)) else { return };
        let address = self.seeds[place].address.clone();
        if let Some(key) = key_of(id).filter(|key| self.admits_unlisted && !self.links.contains_key(key)) {
            let peer = Peer { name: address.to_string(), key, addresses: Vec::new(), is_validator: false };
            let _ = self.admit(peer, false);
        }
        if let Some(link) = self.link_mut(id) {
            link.seed_addresses.push(address);
            self.seeds.swap_remove(place);
        }
    }
}
