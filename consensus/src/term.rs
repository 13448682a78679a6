//! *term*: replaces a leader that is slow but never quite times out, once its delays add up.

use paxledger_ledger::ValidatorSet;

use crate::limits::{LONG_TERM_TIMEOUTS, OVERRUN_DRAIN, SHORT_TERM_TIMEOUTS, prompt_block_ms};

/// How much the leaders have delayed blocks, as this node has seen it.
#[derive(Clone, Default)]
pub(crate) struct Term {
    /// What this view's blocks have taken beyond a prompt block's time, less what has drained away.
    overrun_ms: u64,
    drained_until_ms: u64,
    /// How many views have lately ended with an overrun.
    slow_views: usize,
    last_slow_view_ms: u64,
}

impl Term {
    pub fn note_block(&mut self, took_ms: u64, now_ms: u64, validators: &ValidatorSet) {
        let drained_ms = now_ms.saturating_sub(self.drained_until_ms) / OVERRUN_DRAIN;
        self.drained_until_ms += drained_ms * OVERRUN_DRAIN;
        let late_ms = took_ms.saturating_sub(prompt_block_ms(validators));
        self.overrun_ms = self.overrun_ms.saturating_sub(drained_ms) + late_ms;
        let long_ms = LONG_TERM_TIMEOUTS * validators.parameters.view_timeout_ms;
        if self.overrun_ms == 0 && now_ms.saturating_sub(self.last_slow_view_ms) >= long_ms {
            self.slow_views = 0;
        }
    }

    /// Counts the view that has ended as slow if its overrun reached half of the limit here, since other acceptors
    /// may have reached the whole of it first.
    pub fn note_new_view(&mut self, now_ms: u64, validators: &ValidatorSet) {
        if 2 * std::mem::take(&mut self.overrun_ms)
            >= SHORT_TERM_TIMEOUTS * validators.parameters.view_timeout_ms
        {
            (self.slow_views, self.last_slow_view_ms) = (self.slow_views + 1, now_ms);
        }
    }

    /// Whether to suspect the leader. The limit is far higher after f+1 slow leaders: one of them was correct, so
    /// the network is slow, and another leader would not help.
    pub fn is_over(&self, validators: &ValidatorSet) -> bool {
        let faults = validators.tolerated_faults();
        let timeouts = if self.slow_views > faults { LONG_TERM_TIMEOUTS } else { SHORT_TERM_TIMEOUTS };
        faults > 0 && self.overrun_ms >= timeouts * validators.parameters.view_timeout_ms
    }
}
