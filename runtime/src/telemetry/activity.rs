//! What this node sees of transactions as they pass: which are waiting, and how long each took to become final.

mod waiting;

use std::collections::VecDeque;
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

use paxledger_api::{Path, Second};
use paxledger_ledger::{CommittedBlock, Transaction};
use paxledger_replica::Update;

use self::waiting::Waiting;
pub use self::waiting::WaitingKey;
use super::metrics::Metrics;

const SECONDS_KEPT: u64 = 300;
/// A block that is older than this is not counted as traffic: the node is only catching up.
const FRESH_BLOCK_MS: u64 = 60_000;

/// A block of the first transactions may have a time just before they came, by another node's clock.
const START_SLACK_MS: u64 = 250;

#[derive(Default)]
pub struct Activity {
    pub waiting: Waiting,
    /// How many transfers were counted when they became final, so that their block does not count them again.
    learned: u64,
    /// When the first updates came. A block from before that is only being replayed, or caught up on.
    started_ms: Option<u64>,
    past: VecDeque<Second>,
    current: Second,
    finalities: Vec<Duration>,
}

fn clock_ms() -> u64 {
    SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_millis() as u64
}

impl Activity {
    /// Counts and times the updates. `began` is the start of the step that caused them, before its sync.
    pub fn note(&mut self, updates: &[Update], began: Instant, metrics: &Metrics) {
        let (now, clock_ms) = (Instant::now(), clock_ms());
        self.started_ms.get_or_insert(clock_ms);
        self.turn_to(clock_ms);
        for update in updates {
            match update {
                Update::Pending(transaction) => self.waiting.insert(transaction, began),
                Update::Learned(transaction) if transaction.is_universal() => {
                    self.finish(transaction, Path::Universal, now, metrics)
                }
                Update::Learned(transaction) => {
                    self.learned += 1;
                    self.count(Path::Fast, 1, metrics);
                    let since = self.waiting.remove(transaction).unwrap_or(began);
                    self.time(Path::Fast, now - since, metrics);
                }
                Update::LeftOut(left_out) => _ = self.waiting.remove(&left_out.transaction),
                Update::Forgotten(transaction) => _ = self.waiting.remove(transaction),
                Update::Committed(settled, _) => self.note_block(settled, now, clock_ms, metrics),
            }
        }
    }

    fn note_block(&mut self, settled: &CommittedBlock, now: Instant, clock_ms: u64, metrics: &Metrics) {
        let block = &settled.certified.block;
        let (commuting, ordered) = block.entries.split_at(block.header.commuting_count as usize);
        let unlearned = (commuting.len() as u64).saturating_sub(std::mem::take(&mut self.learned));
        let is_fresh = clock_ms.saturating_sub(block.header.time_ms) < FRESH_BLOCK_MS
            && self.started_ms.is_some_and(|started| block.header.time_ms + START_SLACK_MS >= started);
        if unlearned > 0 {
            self.count(Path::Fast, if is_fresh { unlearned } else { 0 }, metrics);
            commuting.iter().for_each(|entry| self.finish(&entry.transaction, Path::Fast, now, metrics));
        }
        for entry in ordered {
            let path = if entry.transaction.is_universal() { Path::Universal } else { Path::Classic };
            self.count(path, is_fresh.into(), metrics);
            self.finish(&entry.transaction, path, now, metrics);
        }
        self.waiting.shrink(block.entries.len());
        settled.left_out.iter().for_each(|left_out| _ = self.waiting.remove(&left_out.transaction));
    }

    fn count(&mut self, path: Path, transactions: u64, metrics: &Metrics) {
        self.current.transactions += transactions;
        self.current.fast += if path == Path::Fast { transactions } else { 0 };
        metrics.of(path).transactions.inc_by(transactions);
    }

    fn finish(&mut self, transaction: &Transaction, path: Path, now: Instant, metrics: &Metrics) {
        if let Some(since) = self.waiting.remove(transaction) {
            self.time(path, now - since, metrics);
        }
    }

    fn time(&mut self, path: Path, finality: Duration, metrics: &Metrics) {
        self.finalities.push(finality);
        metrics.of(path).finality.observe(finality.as_secs_f64());
    }

    /// Closes the current second, unless `clock_ms` is in it.
    fn turn_to(&mut self, clock_ms: u64) {
        let time_ms = clock_ms - clock_ms % 1_000;
        if time_ms == self.current.time_ms {
            return;
        }
        let mut finalities = std::mem::take(&mut self.finalities);
        let mut percentile = |percent: usize| {
            let rank = (finalities.len() * percent).div_ceil(100).checked_sub(1)?;
            Some(finalities.select_nth_unstable(rank).1.as_micros() as f64 / 1e3)
        };
        self.past.push_back(Second {
            finality_p50_ms: percentile(50),
            finality_p99_ms: percentile(99),
            ..self.current
        });
        // A clock that is set back must not leave two entries for one second.
        self.past
            .retain(|second| (1..=SECONDS_KEPT * 1_000).contains(&time_ms.saturating_sub(second.time_ms)));
        self.current = Second { time_ms, ..Second::default() };
    }

    /// The last five minutes of whole seconds, oldest first.
    pub fn seconds(&mut self) -> Vec<Second> {
        self.turn_to(clock_ms());
        let mut past = self.past.iter().copied().peekable();
        let times = (1..=SECONDS_KEPT).rev().map(|ago| self.current.time_ms.saturating_sub(ago * 1_000));
        times
            .map(|time_ms| {
                past.next_if(|second| second.time_ms == time_ms)
                    .unwrap_or(Second { time_ms, ..Second::default() })
            })
            .collect()
    }
}
