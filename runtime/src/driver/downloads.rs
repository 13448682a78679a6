//! The replica's fetches that are in flight. The replica is told how each is going, and says which it still wants.

use std::collections::BTreeSet;
use std::sync::Arc;

use paxledger_consensus::{Now, Request};
use paxledger_crypto::PublicKey;
use paxledger_ledger::{CertifiedBlock, Height, encode};
use paxledger_p2p::{Command, Download};
use paxledger_replica::Replica;

use crate::sync::compact::{self, CompactRequest};

#[derive(Default)]
pub struct Downloads {
    open: Vec<(PublicKey, Request, Download)>,
    /// The peers from which a fetch of the next block has failed. They are asked for it whole, since a
    /// long list of short ids may be more than this node's uplink can carry in time.
    failed: BTreeSet<(Height, PublicKey)>,
    /// A fetch that the replica has yet to ask for: see [`Self::prefetch`].
    early: Option<(PublicKey, Request, Download)>,
    /// Whom the replica has asked for blocks the last three times, the newest last.
    sources: [Option<PublicKey>; 3],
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
        if matches!(request, Request::Blocks { .. }) {
            self.sources = [self.sources[1], self.sources[2], Some(peer)];
        }
        replica.on_fetch_progress(&peer, &request, 0, false, now);
        if let Some(early) = self.early.take_if(|(asked, early, _)| (*asked, *early) == (peer, request)) {
            tracing::debug!(?request, "these blocks were asked for ahead of time");
            self.open.push(early);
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
        Some(command)
    }

    /// Call it before the replica executes `blocks`. It asks the peer for those that follow, which can then be read,
    /// sent and checked meanwhile. The replica will most likely ask for just that, and so take the fetch over.
    pub fn prefetch(
        &mut self,
        peer: PublicKey,
        blocks: &[Arc<CertifiedBlock>],
        replica: &Replica,
    ) -> Option<Command> {
        let (first, last) = (&blocks.first()?.block.header, &blocks.last()?.block.header);
        let consensus = replica.consensus();
        let is_worth_it = consensus.awaits_fetch(&peer, &Request::Blocks { from: first.height })
            && consensus.peer_heights().get(&peer).is_some_and(|height| *height > last.height)
            // Peers take turns by time. Where a turn lasts for one answer, as on a slow link, the next is another's.
            && self.sources.windows(2).any(|pair| pair[0].is_some() && pair[0] == pair[1])
            // A compact fetch can be made only once it is known which batches are left.
            && consensus.batches_for_next_blocks().next().is_none()
            // The verifiers would drop blocks of a set that they do not know yet.
            && last.next_validators[0] == replica.last().validators().hash();
        is_worth_it.then(|| {
            let request = Request::Blocks { from: last.height + 1 };
            let (download, command) = Download::new(peer, encode(&request));
            self.early = Some((peer, request, download));
            command
        })
    }

    /// Breaks off a prefetch that the replica has not taken over in the step after it.
    pub fn end_step(&mut self) {
        self.early = None;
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
