//! Links with delays, and a client that times its payments.

use std::sync::Arc;

use paxledger_ledger::{Transaction, TransactionStatus};

use super::{Sent, Stage};
use crate::chain::START_MS;

/// Time passes in steps of this length, so a delay is rounded up to a multiple of it.
const STEP_MS: u64 = 10;
/// As the command line's transfers do, these expire unless they run soon.
const LIFE_MS: u64 = 600_000;

impl Stage {
    /// Lets time pass until `done`, and returns how long that took. Each message takes as long as
    /// `link` says, and is lost if that is `None`.
    pub fn time_until(&mut self, link: impl Fn(&Sent) -> Option<u64>, done: impl Fn(&Self) -> bool) -> u64 {
        let start_ms = self.time_ms();
        while !done(self) {
            let now_ms = self.time_ms();
            assert!(
                now_ms - start_ms < 100 * self.chain().parameters().view_timeout_ms,
                "the network is stuck"
            );
            let posted = self.in_flight.drain(..).filter_map(|sent| Some((now_ms + link(&sent)?, sent)));
            self.delayed.extend(posted);
            let due = self.delayed.extract_if(.., |(due_ms, _)| *due_ms <= now_ms + STEP_MS);
            self.in_flight.extend(due.map(|(_, sent)| sent));
            self.pass_one_delay(STEP_MS);
        }
        self.time_ms() - start_ms
    }

    /// Sends account 0's next transfer to `node`. Returns how long it takes to be final there.
    pub fn time_until_final(&mut self, node: usize, link: impl Fn(&Sent) -> Option<u64>) -> u64 {
        let transfer = self.pay(node);
        self.time_until(link, |stage| {
            matches!(
                stage.standing(node, &transfer),
                Some(TransactionStatus::Learned | TransactionStatus::Stored { .. })
            )
        })
    }

    /// The same, until it is in a block.
    pub fn time_until_stored(&mut self, node: usize, link: impl Fn(&Sent) -> Option<u64>) -> u64 {
        let transfer = self.pay(node);
        self.time_until(link, |stage| {
            matches!(stage.standing(node, &transfer), Some(TransactionStatus::Stored { .. }))
        })
    }

    fn pay(&mut self, node: usize) -> Arc<Transaction> {
        let expires_at = START_MS + self.time_ms() + LIFE_MS;
        let transfer = self.chain().transaction(0, self.payments, expires_at, &[(1, "USD", 1)]);
        self.payments += 1;
        self.submit(node, &transfer);
        transfer
    }
}
