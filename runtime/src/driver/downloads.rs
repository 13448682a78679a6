//! The replica's fetches that are in flight. The replica is told how each is going, and says which it still wants.

use std::collections::BTreeSet;

use paxledger_consensus::{Now, Request};
use paxledger_crypto::PublicKey;
use paxledger_ledger::{Height, encode};
use paxledger_p2p::{Command, Download};
use paxledger_replica::Replica;

use crate::sync::compact::{self, CompactRequest};

#[derive(Default)]
pub struct Downloads {
    open: Vec<(PublicKey, Request, Download)>,
    /// The peers from which a fetch of the next block has failed. They are asked for it whole, since a
    /// long list of short ids may be more than this node's uplink can carry in time.
    failed: BTreeSet<(Height, PublicKey)>,
}

impl Downloads {
    /// The command that starts a fetch, unless the same is in flight. `version` is the newest protocol
    /// that the peer speaks, if it is linked.
    pub fn start(
        &mut self,
        (peer, version): (PublicKey, Option<u32>),
        request: Request,
        replica: &mut Replica,
        now: Now,
    ) -> Option<Command> {
        if self.open.iter().any(|(asked, open, _)| (*asked, *open) == (peer, request)) {
            return None;
        }
        let may_be_compact =
            |from| version >= Some(compact::FIRST_PROTOCOL_VERSION) && !self.failed.contains(&(from, peer));
        let compact = match request {
            Request::Blocks { from } if may_be_compact(from) => compact_download(peer, from, replica),
            _ => None,
        };
        let (download, command) = compact.unwrap_or_else(|| Download::new(peer, encode(&request)));
        self.open.push((peer, request, download));
        replica.on_fetch_progress(&peer, &request, 0, false, now);
        Some(command)
    }

    pub fn report(&mut self, replica: &mut Replica, now: Now) {
        self.failed.retain(|(height, _)| *height > replica.last().header.height);
        self.open.retain(|(peer, request, download)| {
            let (bytes, has_ended) = download.progress();
            if bytes > 0 || has_ended {
                replica.on_fetch_progress(peer, request, bytes, has_ended, now);
            }
            if let (Request::Blocks { from }, 0, true) = (request, bytes, has_ended) {
                self.failed.insert((*from, *peer));
            }
            !has_ended
        });
    }

    pub fn break_off_unwanted(&mut self, replica: &Replica) {
        self.open.retain(|(peer, request, _)| replica.consensus().awaits_fetch(peer, request));
    }
}

/// `None` if this node holds nothing that the peer could leave out.
fn compact_download(peer: PublicKey, from: Height, replica: &Replica) -> Option<(Download, Command)> {
    let held = replica.consensus().batches_for_next_blocks().flat_map(|batch| batch.transactions());
    let held: Vec<_> = held.take(compact::MAX_SHORT_IDS).cloned().collect();
    if held.is_empty() {
        return None;
    }
    let request = CompactRequest::new(from, getrandom::u64().ok()?, &held).encode();
    Some(Download::with_decoder(peer, request, move |answer| compact::expand(answer, &held)))
}
