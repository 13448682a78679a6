//! Finding out how far a node that is behind has to go, for its log and its status.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Instant;

use paxledger_ledger::Height;
use tokio::task::JoinSet;

use super::asker::Asker;
use super::wire::{Answer, Question};
use crate::progress::Progress;
use crate::shell::limits::SYNC_POLL_INTERVAL;
use crate::shell::reports::Reports;

pub async fn run(reports: &Reports, asker: &Arc<Asker>) -> Infallible {
    let height = || reports.books().last().header.height;
    loop {
        let (began, first, mut progress, mut has_reported) =
            (Instant::now(), height(), Progress::start(), false);
        tokio::time::sleep(SYNC_POLL_INTERVAL).await;
        while !reports.is_caught_up() {
            let target = network_height(reports, asker).await;
            reports.note_network_height(target);
            if target > height() && progress.is_due() {
                let blocks_a_second = (height() - first) / began.elapsed().as_secs().max(1);
                tracing::info!(height = height(), of = target, blocks_a_second, "catching up");
                has_reported = true;
            }
            tokio::time::sleep(SYNC_POLL_INTERVAL).await;
        }
        if has_reported {
            tracing::info!(height = height(), "caught up");
        }
    }
}

/// The highest that f + 1 peers claim, or the lowest claim if fewer answer. It is only ever shown.
async fn network_height(reports: &Reports, asker: &Arc<Asker>) -> Height {
    let genesis = reports.books().last().genesis;
    let mut questions = JoinSet::new();
    for peer in asker.candidates() {
        let asker = asker.clone();
        questions.spawn(async move { asker.ask(peer, Question::Height, genesis).await });
    }
    let claim = |answer| if let Ok(Answer::Height(height)) = answer { Some(height) } else { None };
    let mut heights: Vec<Height> = questions.join_all().await.into_iter().filter_map(claim).collect();
    heights.sort_unstable();
    let faults = reports.books().last().validators().tolerated_faults();
    heights.get(heights.len().saturating_sub(faults + 1)).copied().unwrap_or(0)
}
