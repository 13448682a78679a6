//! Who has anchored a digest, and when.

use std::collections::BTreeMap;
use std::sync::Arc;

use paxledger_client::api::{Anchor, Page};
use paxledger_client::query::ListAnchors;
use paxledger_crypto::Hash;
use paxledger_ledger::{Height, Standing};
use paxledger_replica::Books;
use paxledger_rpc::Failure;
use paxledger_store::StoreError;

use super::page::{Spot, page, read_cursor};
use super::{NodeBackend, present};
use crate::shell::limits::MAX_RECENT_ANCHORS;
use crate::shell::reports::Reports;

/// Those in no block yet come last.
const UNSTORED: Height = Height::MAX;

impl NodeBackend {
    pub(super) async fn is_anchored(&self, digest: Hash) -> Result<bool, Failure> {
        self.read_disk(move |reports| Ok(!anchors(reports, digest, Spot(0, Hash::ZERO), 1)?.is_empty())).await
    }

    pub(super) async fn list_anchors(self: Arc<Self>, query: ListAnchors) -> Result<Page<Anchor>, Failure> {
        let (after, limit) = (read_cursor(query.cursor)?.unwrap_or(Spot(0, Hash::ZERO)), query.limit);
        let anchors =
            self.read_disk(move |reports| anchors(reports, query.digest, after, limit.get() + 1)).await?;
        if anchors.is_empty() {
            self.require_caught_up()?;
        }
        let mut page = page(anchors.into_iter(), limit, |anchor| anchor);
        // One in no block yet will move, so a cursor must not stand on it.
        if page.next.is_some() && page.items.last().is_some_and(|last| last.block.is_none()) {
            page.next =
                page.items.iter().rev().find_map(|anchor| Some(Spot(anchor.block?, anchor.id).to_string()));
            page.items.retain(|anchor| anchor.block.is_some() || page.next.is_none());
        }
        Ok(page)
    }
}

fn anchors(
    reports: &Reports,
    digest: Hash,
    after: Spot<Hash>,
    limit: usize,
) -> Result<BTreeMap<Spot<Hash>, Anchor>, StoreError> {
    // The books first: an anchor leaves them only once the archive has it.
    let (recent, state): (Vec<_>, _) = {
        let books = reports.books();
        (
            books.recent_anchors(digest).take(MAX_RECENT_ANCHORS).map(|id| (id, books.recent(&id))).collect(),
            books.last().state.clone(),
        )
    };
    let archived = reports.archive.anchors(&digest, (after.0, after.1), limit)?;
    let mut anchors = BTreeMap::new();
    for (id, recent) in recent
        .into_iter()
        .chain(archived.into_iter().map(|(_, id)| (id, None)))
        .rev()
        .collect::<BTreeMap<_, _>>()
    {
        let Some(found) = Books::complete(recent, || reports.archive.find(&id))? else { continue };
        let block = match found.standing {
            Standing::Stored { height, .. } => Some(height),
            Standing::Learned => None,
            Standing::Pending | Standing::LeftOut(_) => continue,
        };
        let time = block
            .map(|height| reports.header(height))
            .transpose()?
            .flatten()
            .map(|(header, _)| present::time(header.time_ms));
        let intent = found.transaction.intent();
        let anchor = Anchor {
            id,
            sender: present::party(&intent.sender, &state),
            memo: intent.memo.clone(),
            block,
            time,
        };
        anchors.insert(Spot(block.unwrap_or(UNSTORED), id), anchor);
    }
    anchors.retain(|cursor, _| *cursor > after);
    Ok(anchors)
}
