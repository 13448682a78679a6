//! Who has anchored a digest, and when.

use std::collections::BTreeMap;
use std::sync::Arc;

use paxledger_api::query::{Full, ListAnchors};
use paxledger_api::service::Failure;
use paxledger_api::{Anchor, FullAnchor, Page};
use paxledger_crypto::Hash;
use paxledger_ledger::{Height, TransactionStatus};
use paxledger_replica::ReadView;
use paxledger_store::StoreError;

use super::accounts::owner_of;
use super::page::{Position, page, read_cursor};
use super::{AtHeight, Service, present};
use crate::limits::MAX_RECENT_ANCHORS;
use crate::view::ChainView;

/// The height under which an anchor is sorted while it is in no block, so that it comes last.
const UNSTORED: Height = Height::MAX;

impl Service {
    /// Whether a block that is not pruned anchors it.
    pub(super) async fn is_anchored(&self, digest: Hash) -> Result<bool, Failure> {
        self.chain
            .read_disk(move |chain| {
                Ok(!anchors(chain, digest, Position::before(chain.archive.oldest_height()), 1)?.is_empty())
            })
            .await
    }

    pub(super) async fn list_anchors(
        self: Arc<Self>,
        Full(query): Full<ListAnchors>,
    ) -> AtHeight<Page<FullAnchor>> {
        let height = self.chain.height();
        let start = Position::before(query.from.unwrap_or(1));
        let (after, limit) = (read_cursor(query.cursor)?.unwrap_or(start).max(start), query.limit);
        let anchors =
            self.chain.read_disk(move |chain| anchors(chain, query.digest, after, limit.get() + 1)).await?;
        if anchors.is_empty() {
            self.require_caught_up()?;
        }
        let mut page = page(anchors.into_iter(), limit, |anchor| anchor);
        // An anchor that is in no block yet will change its place in the order, so a cursor must not point at it.
        if page.next.is_some() && page.items.last().is_some_and(|last| last.block.is_none()) {
            page.next = page
                .items
                .iter()
                .rev()
                .find_map(|anchor| Some(Position(anchor.block?, anchor.id).to_string()));
            page.items.retain(|anchor| anchor.block.is_some() || page.next.is_none());
        }
        Ok((Some(height), page))
    }
}

fn anchors(
    chain: &ChainView,
    digest: Hash,
    after: Position<Hash>,
    limit: usize,
) -> Result<BTreeMap<Position<Hash>, FullAnchor>, StoreError> {
    // Memory first: an anchor leaves it only once the archive has it.
    let (recent, state): (Vec<_>, _) = {
        let recent = chain.recent();
        (
            recent
                .recent_anchors(digest)
                .take(MAX_RECENT_ANCHORS)
                .map(|id| (id, recent.recent(&id)))
                .collect(),
            recent.last().state.clone(),
        )
    };
    let archived = chain.archive.anchors(&digest, (after.0, after.1), limit)?;
    let mut anchors = BTreeMap::new();
    for (id, recent) in recent
        .into_iter()
        .chain(archived.into_iter().map(|(_, id)| (id, None)))
        .rev()
        .collect::<BTreeMap<_, _>>()
    {
        let Some(found) = ReadView::complete(recent, || chain.archive.find_retained(&id))? else { continue };
        let block = match found.standing {
            TransactionStatus::Stored { height, .. } => Some(height),
            TransactionStatus::Learned => None,
            TransactionStatus::Pending | TransactionStatus::LeftOut(_) => continue,
        };
        let time = block
            .map(|height| chain.header(height))
            .transpose()?
            .flatten()
            .map(|(header, _)| present::time(header.time_ms));
        let intent = found.transaction.intent();
        let records = state.records();
        let sender = present::party(&owner_of(intent.sender, &state), &state);
        let mut anchor = FullAnchor::from(Anchor { id, sender, memo: intent.memo.clone(), block, time });
        anchor.sender_status =
            present::sender_status(records.check_sender_at(&intent.sender, block.unwrap_or(UNSTORED)));
        anchors.insert(Position(block.unwrap_or(UNSTORED), id), anchor);
    }
    anchors.retain(|cursor, _| *cursor > after);
    Ok(anchors)
}
