//! Counts how transactions have ended, so that a long run can show that its workload reaches every case.

use std::collections::BTreeMap;

use paxledger_ledger::{Action, Entry, Failure, Outcome, encode};
use strum::VariantArray;

/// By the first byte of the action.
const ACTIONS: [&str; 20] = [
    "transfer",
    "anchor",
    "cancel",
    "hold",
    "capture",
    "release",
    "swap",
    "back_out",
    "open_accounts",
    "open_joint_account",
    "set_signers",
    "mint",
    "burn",
    "freeze",
    "unfreeze",
    "joint",
    "propose",
    "approve",
    "withdraw",
    "evidence",
];

#[derive(Clone, Default)]
pub struct Coverage(BTreeMap<&'static str, u64>);

impl Coverage {
    pub(crate) fn note(&mut self, Entry { transaction, outcome }: &Entry) {
        let mut count = |case| *self.0.entry(case).or_default() += 1;
        let name = |action| ACTIONS[usize::from(encode(action)[0])];
        match (outcome, &transaction.intent().action) {
            (Outcome::Failed(failure), _) => count(failure.reason()),
            (Outcome::Succeeded, action) => {
                count(name(action));
                if let Action::Joint { order, .. } = action {
                    count(name(&order.action));
                }
            }
        }
    }

    pub fn add(&mut self, other: &Self) {
        other.0.iter().for_each(|(case, count)| *self.0.entry(case).or_default() += count);
    }

    /// How often each action has succeeded, and each failure was met. No run is long enough to meet a limit.
    pub fn named(&self) -> impl Iterator<Item = (&'static str, u64)> {
        let failures = Failure::VARIANTS.iter().filter(|failure| **failure != Failure::LimitReached);
        let cases = ACTIONS.into_iter().chain(failures.map(|failure| failure.reason()));
        cases.map(|case| (case, self.0.get(case).copied().unwrap_or(0)))
    }
}
