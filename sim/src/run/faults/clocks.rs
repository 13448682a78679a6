//! Clocks that are minutes to years off.

use crate::chain::START_MS;
use crate::dice::has;
use crate::plan::CLOCK_ERRORS_MS;
use crate::run::{Event, Run, TIMEOUTS_TO_SETTLE};
use crate::workload::PROBE_ACCOUNT;

/// How far the clocks of a healthy network are apart.
const SKEW_MS: i64 = 20;

impl Run {
    /// One clock, or all that share a bad time server. Now and then that mends them.
    pub(super) fn upset_clocks(&mut self) {
        let group =
            if self.dice.percent(50) { self.dice.group() } else { 1 << self.dice.below(self.seats.len()) };
        let offset_ms = self.dice.pick(&CLOCK_ERRORS_MS) * self.dice.pick(&[1, 1, 1, -1, -1, 0]);
        // The clocks' ordinary jumps are shorter than the time to settle.
        let end_ms = self.quiet_from_ms + (TIMEOUTS_TO_SETTLE + 4) * self.plan.parameters.view_timeout_ms;
        for (node, host) in self.cluster.hosts.iter_mut().enumerate() {
            if has(group, node) {
                host.clock_offset_ms = offset_ms;
            }
            let latest_ms = (START_MS + end_ms).saturating_add_signed(host.clock_offset_ms.max(0));
            self.cluster
                .checker
                .blocks
                .note_clock(host.key, if host.is_correct { latest_ms } else { u64::MAX });
        }
        self.trace(|_| format!("the clocks of {:b} are off by {offset_ms} ms", group & 0xffff));
    }

    /// Block time follows a slow clock that a quorum needs, so no more stay wrong than f leaves room
    /// for. With no other fault, any number may stay ahead.
    pub(super) fn mend_clocks(&mut self) {
        let plan = &self.plan;
        let faults = plan.byzantine.len() + usize::from(plan.wiped.is_some());
        let may_stay = plan.has_wrong_clocks && plan.reforms.is_empty() && self.dice.percent(50);
        let all_stay_ahead = may_stay && faults == 0 && self.dice.percent(50);
        let mut room = if may_stay && !all_stay_ahead { (plan.size - 1) / 3 - faults } else { 0 };
        for host in &mut self.cluster.hosts {
            if room > 0 && host.clock_offset_ms.abs() >= CLOCK_ERRORS_MS[0] {
                room -= 1;
            } else if !all_stay_ahead || host.clock_offset_ms < CLOCK_ERRORS_MS[0] {
                host.clock_offset_ms = host.clock_offset_ms.clamp(-SKEW_MS, SKEW_MS);
            }
        }
        // A node with a slow clock counts on from the last block's time, which may be slow too. It can then be
        // late to ask for the block that expires what it holds, so other traffic must bring one.
        if self.cluster.hosts.iter().any(|host| host.clock_offset_ms < -SKEW_MS) {
            for (nonce, timeouts) in (3..).zip([4, 40, 80]) {
                let at_ms = self.quiet_from_ms + timeouts * self.plan.parameters.view_timeout_ms;
                self.schedule(
                    at_ms,
                    Event::Submit(vec![self.cluster.chain.transfer(PROBE_ACCOUNT, nonce, 1)], None),
                );
            }
        }
    }
}
