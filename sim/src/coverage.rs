//! Counts how transactions have ended, so that a long run can show that its workload reaches every case.

use std::collections::BTreeMap;

use borsh::BorshSerialize;
use paxledger_ledger::{Block, Entry, Failure, Outcome, encode};
use strum::VariantArray;

use crate::checker::Reference;

/// By the first byte of the action.
const ACTIONS: [&str; 32] = [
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
    "act_for",
    "referenced",
    "replace_key",
    "set_recovery",
    "open_keyless_accounts",
    "rename",
    "capture_part",
    "net_swap",
    "freeze_outgoing",
    "set_approval",
    "seize",
    "consent_to_issuer",
];

/// By the first byte of the change.
const CHANGES: [&str; 15] = [
    "set_admins",
    "add_validator",
    "remove_validator",
    "add_observer",
    "remove_observer",
    "add_asset",
    "set_issuer",
    "add_registrar",
    "remove_registrar",
    "set_parameters",
    "set_rules",
    "set_asset_policy",
    "reserve_prefix",
    "set_suspended",
    "rename_account",
];

/// What a commuting part must have held, by the first byte of the action.
const FAST_ACTIONS: [(u8, &str); 9] = [
    (0, "fast_transfer"),
    (3, "fast_hold"),
    (4, "fast_capture"),
    (5, "fast_release"),
    (11, "fast_mint"),
    (12, "fast_burn"),
    (20, "fast_act_for"),
    (21, "fast_referenced"),
    (26, "fast_capture_part"),
];

/// Other cases that a long run must reach.
#[derive(Clone, Copy, strum::IntoStaticStr, VariantArray)]
#[strum(serialize_all = "snake_case")]
enum Case {
    /// A sender in a commuting part had to wait for another's transaction.
    WokenSender,
    FastActForTwoDeep,
    ChangeOfRules,
    /// An action of version 2 has succeeded on a chain that began under version 1.
    NewActionAfterAChangeOfRules,
    RecoveryTakesEffect,
    /// A faulty node has taken a transaction of a replaced key or a suspended account.
    SkippedAdmission,
}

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

/// The first byte of an action or a change.
pub(crate) fn tag_of(value: &impl BorshSerialize) -> u8 {
    encode(value)[0]
}

/// The tags of the transaction's action, and of those within it.
fn tags(entry: &Entry) -> impl Iterator<Item = u8> {
    std::iter::successors(Some(&entry.transaction.intent().action), |action| action.inner()).map(tag_of)
}

impl Coverage {
    fn count(&mut self, case: impl Into<&'static str>) {
        *self.0.entry(case.into()).or_default() += 1;
    }

    pub(crate) fn note(&mut self, entry: &Entry) {
        match entry.outcome {
            Outcome::Failed(failure) => self.count(failure.reason()),
            Outcome::Succeeded => tags(entry).for_each(|tag| self.count(ACTIONS[usize::from(tag)])),
        }
    }

    pub(crate) fn note_block(&mut self, block: &Block, before: &Reference, after: &Reference) {
        let commuting = &block.entries[..block.header.commuting_count as usize];
        for tag in commuting.iter().flat_map(tags) {
            FAST_ACTIONS.iter().filter(|(fast, _)| *fast == tag).for_each(|(_, case)| self.count(*case));
        }
        after.enacted().for_each(|change| self.count(CHANGES[usize::from(tag_of(change))]));
        let is_new = |entry: &Entry| entry.outcome == Outcome::Succeeded && tags(entry).any(|tag| tag >= 20);
        let has_changed_rules = self.0.contains_key(<&str>::from(Case::ChangeOfRules));
        let cases = [
            (Case::WokenSender, !commuting.is_sorted_by_key(|entry| entry.transaction.slot())),
            (Case::FastActForTwoDeep, commuting.iter().any(|entry| tags(entry).take(2).eq([20, 20]))),
            (Case::ChangeOfRules, before.rules_version() != after.rules_version()),
            (Case::NewActionAfterAChangeOfRules, has_changed_rules && block.entries.iter().any(is_new)),
            (
                Case::RecoveryTakesEffect,
                before.next_recovery().is_some_and(|due| due <= block.header.time_ms),
            ),
        ];
        cases.into_iter().filter(|(_, is_met)| *is_met).for_each(|(case, _)| self.count(case));
    }

    pub(crate) fn note_skipped_admission(&mut self) {
        self.count(Case::SkippedAdmission);
    }

    pub(crate) fn note_payer(&mut self, case: PayerCase) {
        self.count(case);
    }

    /// Adds another run's counts to these.
    pub fn add(&mut self, other: &Self) {
        other.0.iter().for_each(|(case, count)| *self.0.entry(case).or_default() += count);
    }

    /// How often each action and change has succeeded, and each failure was met. Runs seldom meet a limit.
    pub fn named(&self) -> impl Iterator<Item = (&'static str, u64)> {
        let failures = Failure::VARIANTS.iter().filter(|failure| **failure != Failure::LimitReached);
        let cases = ACTIONS.into_iter().chain(CHANGES).chain(failures.map(|failure| failure.reason()));
        let cases = cases
            .chain(FAST_ACTIONS.map(|(_, case)| case))
            .chain(Case::VARIANTS.iter().map(|case| case.into()));
        let cases = cases.chain(PayerCase::VARIANTS.iter().map(|case| case.into()));
        cases.map(|case| (case, self.0.get(case).copied().unwrap_or(0)))
    }
}
