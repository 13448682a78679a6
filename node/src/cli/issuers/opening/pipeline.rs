//! Opening many accounts with many transactions in flight, so that the ledger is not idle while receipts travel.

use std::sync::Mutex;

use anyhow::{Error, Result};
use indicatif::ProgressBar;
use paxledger_client::api::{Receipt, ReceiptStatus};
use paxledger_client::{Client, ClientError, Draft, Wallet};
use paxledger_ledger::Failure;
use paxledger_ledger::limits::MAX_ACCOUNTS_OPENED_AT_ONCE;

use super::list::Row;
use crate::cli::common::outcome::{explain, may_still_run, require_success};
use crate::progress;

/// Together they keep at most 3.3 MB in flight, which is within the default window of a lane.
const REQUESTS_AT_ONCE: usize = 4;
const TRANSACTIONS_IN_REQUEST: usize = 32;

/// Why not all rows were opened.
pub enum Stop {
    /// Another transaction took a nonce, or opened some of the rows: perhaps one that a killed call has left.
    Overtaken(Error),
    Failed(Error),
}

pub struct Outcome<'a> {
    /// The rows that are not known to be opened.
    pub left: Vec<&'a Row>,
    pub stop: Option<Stop>,
}

struct Pipeline<'a, 'r, D> {
    /// The rows of each transaction.
    parts: Vec<&'a [&'r Row]>,
    draft: D,
    wallet: &'a Wallet,
    client: &'a Client,
    bar: ProgressBar,
    progress: Mutex<Progress>,
}

struct Progress {
    /// The first part that has not been signed.
    next: usize,
    is_opened: Vec<bool>,
    stop: Option<Stop>,
}

pub fn send<'r>(
    rows: &[&'r Row],
    draft: impl Fn(&[&Row]) -> Draft + Sync,
    wallet: &Wallet,
    client: &Client,
) -> Outcome<'r> {
    let parts = Vec::from_iter(rows.chunks(MAX_ACCOUNTS_OPENED_AT_ONCE));
    let progress = Mutex::new(Progress { next: 0, is_opened: vec![false; parts.len()], stop: None });
    let bar = progress::bar("opening accounts", Some(rows.len()));
    let pipeline = Pipeline { parts, draft, wallet, client, bar, progress };
    // The first goes alone, so that a missing role costs one failed transaction.
    pipeline.send_next(1);
    std::thread::scope(|scope| {
        for _ in 0..REQUESTS_AT_ONCE {
            scope.spawn(|| while pipeline.send_next(TRANSACTIONS_IN_REQUEST) {});
        }
    });
    let Progress { is_opened, stop, .. } = pipeline.progress.into_inner().expect("no thread has panicked");
    let left = pipeline.parts.into_iter().zip(is_opened).filter(|(_, is_opened)| !is_opened);
    Outcome { left: left.flat_map(|(part, _)| part).copied().collect(), stop }
}

impl<D: Fn(&[&Row]) -> Draft> Pipeline<'_, '_, D> {
    /// Signs and settles up to `count` transactions. False if there was nothing more to do.
    fn send_next(&self, count: usize) -> bool {
        let lock = || self.progress.lock().expect("no thread has panicked");
        // Signed under the lock, so that each request has consecutive nonces.
        let mut progress = lock();
        let places = progress.next..self.parts.len().min(progress.next + count);
        if places.is_empty() || progress.stop.is_some() {
            return false;
        }
        progress.next = places.end;
        let sign = |place: usize| Ok((place, self.wallet.sign(&(self.draft)(self.parts[place]))?));
        let mut open: Vec<_> = match places.map(sign).collect() {
            Ok(signed) => signed,
            Err(cause) => {
                progress.stop = Some(Stop::Failed(explain(cause, self.client)));
                return false;
            }
        };
        drop(progress);
        while !open.is_empty() {
            let sent: Vec<_> = open.iter().map(|(place, it)| (*place, it.transaction().clone())).collect();
            let position = self.bar.position();
            let results = self.wallet.settle(open.drain(..).map(|(_, reserved)| reserved).collect());
            // These may only be waiting behind the other requests, for as long as those get on.
            let is_moving = self.bar.position() > position;
            for ((place, transaction), result) in sent.into_iter().zip(results) {
                if is_moving && may_still_run(&result) {
                    open.push((place, self.wallet.adopt(transaction)));
                } else if let Err(stop) = self.judge(result) {
                    let kept = &mut lock().stop;
                    if !matches!(kept, Some(Stop::Failed(_))) {
                        *kept = Some(stop);
                    }
                } else {
                    lock().is_opened[place] = true;
                    self.bar.inc(self.parts[place].len() as u64);
                }
            }
        }
        true
    }

    fn judge(&self, result: Result<Receipt, ClientError>) -> Result<(), Stop> {
        if may_still_run(&result) {
            let cause = result
                .err()
                .map_or("the ledger has given no outcome in time".to_owned(), |cause| cause.to_string());
            return Err(Stop::Failed(Error::msg(cause)));
        }
        let receipt = result.map_err(|cause| Stop::Failed(explain(cause, self.client)))?;
        let is_taken = matches!(
            receipt.reason.as_deref().map(str::parse),
            Some(Ok(Failure::AccountExists | Failure::NameTaken))
        );
        let stop = if is_taken || receipt.status == ReceiptStatus::Superseded {
            Stop::Overtaken
        } else {
            Stop::Failed
        };
        require_success(&receipt, self.client).map_err(stop)
    }
}
