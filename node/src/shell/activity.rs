//! What this node sees of transactions as they pass: which are waiting, and how long each took to become final.

mod waiting;

use std::collections::VecDeque;
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

use paxledger_client::api::{Path, Second};
use paxledger_ledger::{Settled, Transaction};
use paxledger_replica::Update;

use self::waiting::Waiting;
pub use self::waiting::WaitingKey;
use super::meters::Meters;

const SECONDS_KEPT: u64 = 300;
/// The transactions of an older block became final long ago, and this node is only catching up.
const FRESH_BLOCK_MS: u64 = 60_000;

#[derive(Default)]
pub struct Activity {
    pub waiting: Waiting,
    /// Transfers that have been counted, and that the next block stores.
    learned: u64,
    past: VecDeque<Second>,
    current: Second,
    finalities: Vec<Duration>,
}

fn clock_ms() -> u64 {
    SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_millis() as u64
}

impl Activity {
    /// `began` is when the replica took in what has led to these updates, which is before the disk had it.
    pub fn note(&mut self, updates: &[Update], began: Instant, meters: &Meters) {
        let (now, clock_ms) = (Instant::now(), clock_ms());
        self.turn_to(clock_ms);
        for update in updates {
            match update {
                Update::Pending(transaction) => self.waiting.insert(transaction, began),
                Update::Learned(transaction) if transaction.is_universal() => {
                    self.finish(transaction, Path::Universal, now, meters)
                }
                Update::Learned(transaction) => {
                    self.learned += 1;
                    self.count(Path::Fast, 1, meters);
                    let since = self.waiting.remove(transaction).unwrap_or(began);
                    self.time(Path::Fast, now - since, meters);
                }
                Update::LeftOut(left_out) => _ = self.waiting.remove(&left_out.transaction),
                Update::Forgotten(transaction) => _ = self.waiting.remove(transaction),
                Update::Committed(settled, _) => self.note_block(settled, now, clock_ms, meters),
            }
        }
    }

    fn note_block(&mut self, settled: &Settled, now: Instant, clock_ms: u64, meters: &Meters) {
        let block = &settled.certified.block;
        let (commuting, ordered) = block.entries.split_at(block.header.commuting_count as usize);
        let unlearned = (commuting.len() as u64).saturating_sub(std::mem::take(&mut self.learned));
        let is_fresh = clock_ms.saturating_sub(block.header.time_ms) < FRESH_BLOCK_MS;
        if unlearned > 0 {
            self.count(Path::Fast, if is_fresh { unlearned } else { 0 }, meters);
            commuting.iter().for_each(|entry| self.finish(&entry.transaction, Path::Fast, now, meters));
        }
        for entry in ordered {
            let path = if entry.transaction.is_universal() { Path::Universal } else { Path::Classic };
            self.count(path, is_fresh.into(), meters);
            self.finish(&entry.transaction, path, now, meters);
        }
        self.waiting.shrink(block.entries.len());
        settled.left_out.iter().for_each(|left_out| _ = self.waiting.remove(&left_out.transaction));
    }

    fn count(&mut self, path: Path, transactions: u64, meters: &Meters) {
        self.current.transactions += transactions;
        self.current.fast += if path == Path::Fast { transactions } else { 0 };
        meters.of(path).transactions.inc_by(transactions);
    }

    fn finish(&mut self, transaction: &Transaction, path: Path, now: Instant, meters: &Meters) {
        if let Some(since) = self.waiting.remove(transaction) {
            self.time(path, now - since, meters);
        }
    }

    fn time(&mut self, path: Path, finality: Duration, meters: &Meters) {
        self.finalities.push(finality);
        meters.of(path).finality.observe(finality.as_secs_f64());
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
