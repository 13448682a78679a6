//! Counts how transactions have ended, so that a long run can show that its workload reaches every case.

use std::collections::BTreeMap;

use paxledger_ledger::{Action, Block, Entry, Failure, Outcome, encode};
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

/// What a commuting part must have held, by the first byte of the action.
const FAST_ACTIONS: [(u8, &str); 6] = [
    (0, "fast_transfer"),
    (3, "fast_hold"),
    (4, "fast_capture"),
    (5, "fast_release"),
    (11, "fast_mint"),
    (12, "fast_burn"),
];
/// A sender in a commuting part had to wait for another's transaction.
const WOKEN_SENDER: &str = "woken_sender";
const CHANGE_OF_RULES: &str = "change_of_rules";

/// How a payer's exchange with a node has ended.
#[derive(Clone, Copy, strum::IntoStaticStr, VariantArray)]
#[strum(serialize_all = "snake_case", prefix = "payer_")]
pub(crate) enum PayerCase {
    Paid,
    Failed,
    SignedAgain,
    SawThroughALie,
}

/// How often each action has succeeded, each failure has occurred, and each kind of payer's exchange has ended.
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

    pub(crate) fn note_block(&mut self, block: &Block, changes_rules: bool) {
        let commuting = &block.entries[..block.header.commuting_count as usize];
        let tags = commuting.iter().map(|entry| encode(&entry.transaction.intent().action)[0]);
        let actions = tags.filter_map(|tag| Some(FAST_ACTIONS.iter().find(|(fast, _)| *fast == tag)?.1));
        let was_woken = !commuting.is_sorted_by_key(|entry| entry.transaction.slot());
        for case in
            actions.chain(was_woken.then_some(WOKEN_SENDER)).chain(changes_rules.then_some(CHANGE_OF_RULES))
        {
            *self.0.entry(case).or_default() += 1;
        }
    }

    pub(crate) fn note_payer(&mut self, case: PayerCase) {
        *self.0.entry(case.into()).or_default() += 1;
    }

    /// Adds another run's counts to these.
    pub fn add(&mut self, other: &Self) {
        other.0.iter().for_each(|(case, count)| *self.0.entry(case).or_default() += count);
    }

    /// How often each action has succeeded, and each failure was met. No run is long enough to meet a limit.
    pub fn named(&self) -> impl Iterator<Item = (&'static str, u64)> {
        let failures = Failure::VARIANTS.iter().filter(|failure| **failure != Failure::LimitReached);
        let cases = ACTIONS.into_iter().chain(failures.map(|failure| failure.reason()));
        let cases = cases.chain(FAST_ACTIONS.map(|(_, case)| case)).chain([WOKEN_SENDER, CHANGE_OF_RULES]);
        let cases = cases.chain(PayerCase::VARIANTS.iter().map(|case| case.into()));
        cases.map(|case| (case, self.0.get(case).copied().unwrap_or(0)))
    }
}
