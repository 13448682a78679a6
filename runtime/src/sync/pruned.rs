//! Living among pruned peers: finding out that a block which this node waits for is gone from all of them, and
//! fetching the handovers that this node has lost.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Instant;

use paxledger_ledger::Height;
use paxledger_store::StoreError;
use tokio::task::{JoinSet, block_in_place};

use super::requester::{FetchError, Requester};
use super::wire::{Answer, Question};
use crate::limits::{ABSENT_MEMBER_WAIT, STUCK_AFTER};
use crate::peers::Links;
use crate::view::{ChainView, Freshness};

/// Older nodes prune nothing, and drop these questions unanswered.
const FIRST_PROTOCOL_VERSION: u32 = 2;

pub async fn run(
    chain: &ChainView,
    freshness: &Freshness,
    links: &Links,
    requester: &Arc<Requester>,
) -> Infallible {
    let (mut awaited, mut awaited_since, mut has_handovers) = (None, Instant::now(), false);
    loop {
        tokio::time::sleep(STUCK_AFTER).await;
        let before = std::mem::replace(&mut awaited, awaited_block(chain, freshness));
        if awaited != before {
            awaited_since = Instant::now();
        }
        // An old block is given up for good, and a member that is away for a moment may have it.
        let is_due = |height: &Height| {
            *height > chain.height()
                || awaited_since.elapsed() > ABSENT_MEMBER_WAIT
                || has_all_links(chain, links)
        };
        let unobtainable = match awaited.filter(|_| awaited == before).filter(is_due) {
            Some(height) if is_pruned_everywhere(height, chain, links, requester).await => Some(height),
            _ => None,
        };
        if let Some(height) = unobtainable.filter(|height| !freshness.is_unobtainable(*height)) {
            match height > chain.height() {
                true => tracing::error!("{}", too_far_behind(height)),
                false => tracing::warn!("the peers have pruned block {height}, which this node lacks"),
            }
        }
        freshness.note_unobtainable(unobtainable);
        if !has_handovers {
            has_handovers = mend_handovers(chain, links, requester).await;
        }
    }
}

/// What the operator is told when the peers have pruned this node's next block.
pub fn too_far_behind(next: Height) -> String {
    format!(
        "the peers have pruned block {next}, so this node cannot catch up; connect it to a node that keeps more, or \
         start it on an empty data folder with --from-snapshot and --retain, and keep the old folder if no other node \
         has its blocks"
    )
}

/// The next block if the peers are ahead, or else the next one to fetch of the oldest missing range.
fn awaited_block(chain: &ChainView, freshness: &Freshness) -> Option<Height> {
    let height = chain.height();
    let missing = || chain.archive.missing().runs().next().map(|run| *run.end());
    (freshness.network_height() > height).then_some(height + 1).or_else(missing)
}

fn has_all_links(chain: &ChainView, links: &Links) -> bool {
    let (last, greetings) = (chain.last(), links.greetings());
    let members = last.validators().members().iter().chain(&last.state.registry().observers);
    // One of them is this node.
    members.filter(|member| !greetings.contains_key(&member.key)).count() <= 1
}

/// Whether every linked peer says that it lacks the block, and some that they have pruned it.
async fn is_pruned_everywhere(
    height: Height,
    chain: &ChainView,
    links: &Links,
    requester: &Arc<Requester>,
) -> bool {
    let (validators, greetings, genesis) = (chain.validators(), links.greetings(), chain.genesis);
    if links.in_touch(&validators) < validators.quorum()
        || greetings.values().any(|greeting| greeting.newest_protocol() < FIRST_PROTOCOL_VERSION)
    {
        return false;
    }
    let ask = |peer| {
        let requester = requester.clone();
        async move { requester.ask(peer, Question::Retained { from: height }, genesis).await }
    };
    let mut is_pruned = false;
    for answer in greetings.into_keys().map(ask).collect::<JoinSet<_>>().join_all().await {
        match answer {
            Ok(Answer::Height(oldest)) if oldest > height => is_pruned = true,
            Err(FetchError::Unavailable) => {}
            _ => return false,
        }
    }
    is_pruned
}

/// True once this node has the handovers of all its blocks, whether or not it has those blocks.
async fn mend_handovers(chain: &ChainView, links: &Links, requester: &Requester) -> bool {
    let (last, archive) = (chain.last(), &chain.archive);
    let sets = &last.state.registry().validators;
    if !matches!(
        block_in_place(|| archive.handovers(sets, archive.height())),
        Err(StoreError::Pruned { .. } | StoreError::Missing(_))
    ) {
        return true;
    }
    for peer in requester.candidates() {
        if links.newest_protocol(&peer) < Some(FIRST_PROTOCOL_VERSION) {
            continue;
        }
        let Ok(Answer::Handovers(mut handovers)) =
            requester.ask(peer, Question::Handovers, last.genesis).await
        else {
            continue;
        };
        handovers.truncate(sets.all().count() - 1);
        let is_own_chain =
            handovers.iter().zip(sets.all().skip(1)).all(|(handover, set)| handover.next == *set);
        if !is_own_chain || block_in_place(|| sets.at(1).follow(&handovers, &last.genesis)).is_err() {
            requester.drop_peer(&peer, "handovers", FetchError::invalid("they are not this chain's"));
        } else if let Err(cause) = block_in_place(|| archive.keep_handovers(&handovers)) {
            tracing::error!(%cause, "cannot keep the handovers; the node keeps trying");
        }
    }
    false
}
