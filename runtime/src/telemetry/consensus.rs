//! A copy of where consensus stands, which the driver renews after each step for other threads to read.

use std::collections::BTreeMap;

use paxledger_consensus::{RuleCounts, SigningStatus};
use paxledger_crypto::PublicKey;
use paxledger_ledger::{Height, View};
use paxledger_replica::Replica;

pub struct ConsensusStatus {
    pub view: View,
    /// How often each rule of the protocol has run.
    pub rule_counts: RuleCounts,
    /// The height that each peer has last claimed.
    pub peer_heights: BTreeMap<PublicKey, Height>,
    /// When the driver is next due to step, by the steady clock.
    pub next_step_ms: u64,
    signing_status: SigningStatus,
    is_only_validator: bool,
}

impl Default for ConsensusStatus {
    fn default() -> Self {
        Self {
            view: 0,
            rule_counts: RuleCounts::default(),
            peer_heights: BTreeMap::new(),
            next_step_ms: u64::MAX,
            signing_status: SigningStatus::Asking,
            is_only_validator: false,
        }
    }
}

impl ConsensusStatus {
    /// Copies the replica's status, and logs a change of view or of the right to vote.
    pub fn renew(&mut self, replica: &Replica, validators: usize, steady_ms: u64) {
        let consensus = replica.consensus();
        self.next_step_ms = consensus.deadline().max(steady_ms);
        self.rule_counts = replica.rule_counts();
        self.is_only_validator = validators == 1;
        if self.peer_heights != *consensus.peer_heights() {
            self.peer_heights.clone_from(consensus.peer_heights());
        }
        match (std::mem::replace(&mut self.signing_status, consensus.signing_status()), self.signing_status) {
            (before, now) if before == now => {}
            (_, SigningStatus::Lost { .. } | SigningStatus::SilentUntil(_)) => {
                tracing::warn!("{}", self.why_not_voting().unwrap_or_default())
            }
            (SigningStatus::Lost { .. } | SigningStatus::SilentUntil(_), _) => {
                tracing::info!("this validator votes again")
            }
            _ => {}
        }
        if std::mem::replace(&mut self.view, consensus.view()) != self.view {
            tracing::info!(view = self.view, "entered a view");
        }
    }

    /// Why this validator signs nothing, if so.
    pub fn why_not_voting(&self) -> Option<String> {
        let lost = "this validator's data folder lacks some of what it may have signed";
        match self.signing_status {
            SigningStatus::Free => None,
            SigningStatus::Lost { .. } if self.is_only_validator => Some(format!(
                "{lost}, and no other validator can tell it what; to give that up for good and go on from here, \
                 start it once with --force-rejoin"
            )),
            SigningStatus::Asking => {
                Some("this validator has just started, and waits to hear from a quorum".to_owned())
            }
            SigningStatus::Lost { answers_needed } => Some(format!(
                "{lost}, and it waits to hear from {answers_needed} more of the others; if they can never form a quorum \
                 without it, start it with --force-rejoin"
            )),
            SigningStatus::SilentUntil(height) => {
                Some(format!("{lost}, so it votes again only after block {height}"))
            }
        }
    }
}
