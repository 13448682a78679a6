//! This node's peers: which it should have, which it is linked to, and how they behave.

mod limits;
mod links;
mod members;
mod network_thread;
mod scoring;

use paxledger_consensus::limits::LARGEST_FRAME_BYTES;
use paxledger_ledger::Snapshot;

pub use self::links::Links;
pub use self::members::{Members, role_of};
pub use self::network_thread::NetworkThread;
pub use self::scoring::{PeerScores, Route};
use crate::limits::max_answer_bytes;
use crate::{Settings, upgrade};

/// The network of a node whose last block is `last`.
pub fn network_config(settings: &Settings, members: &Members, last: &Snapshot) -> paxledger_p2p::Config {
    paxledger_p2p::Config {
        genesis: settings.genesis.hash(),
        key: settings.key.clone(),
        peers: members.peers(last),
        listen: settings.listen.clone(),
        advertise: settings.advertise.clone(),
        seeds: settings.seeds.clone(),
        max_message_bytes: LARGEST_FRAME_BYTES as usize,
        max_answer_bytes: max_answer_bytes(&last.state.registry().validators),
        newest_rules: upgrade::newest_rules(),
    }
}
