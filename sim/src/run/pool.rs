//! Runs in which the pools are small, and the operator who clears them.

use paxledger_replica::limits::PoolLimits;

use super::{Event, Run};
use crate::dice::Dice;
use crate::workload::PROBE_ACCOUNT;

/// In one run of five, room for a few plain transfers, each of which counts about 700 bytes.
pub(super) fn draw_limits(dice: &mut Dice) -> PoolLimits {
    let mut limits = PoolLimits::default();
    if dice.percent(20) {
        limits.held_bytes = dice.pick(&[3_000, 8_000, 1 << 20]);
        limits.gapped_bytes = limits.held_bytes / 2;
        limits.small_share_bytes = 1_400;
        limits.allowance_bytes = dice.pick(&[0, 0, 2_000, 6_000]);
        limits.sender_allowance_bytes = limits.allowance_bytes * 2 / 3;
        limits.unstored_verdict_bytes = dice.pick(&[0, 3_000, 1 << 20]);
    }
    limits
}

impl Run {
    pub(super) fn schedule_pool_events(&mut self) {
        for _ in 0..self.dice.weighted(&[(85, 0), (15, 3)]) {
            let at_ms = self.dice.within(0..=self.quiet_from_ms);
            self.schedule(at_ms, Event::Clear);
        }
        // Whatever the other clients have left behind gaps, these must find room.
        let in_turn: Vec<_> =
            (0..3).map(|nonce| self.cluster.chain.transfer(PROBE_ACCOUNT, nonce, 1)).collect();
        self.cluster.checker.in_turn.extend(in_turn.iter().map(|transfer| transfer.id()));
        self.schedule(self.quiet_from_ms, Event::Submit(in_turn, None));
    }

    pub(super) fn clear(&mut self) {
        let node = self.dice.below(self.seats.len());
        let sender = self.dice.pick(&[None, None, Some(self.cluster.chain.key(0))]);
        self.trace(|_| format!("node {node} is told to clear what waits behind gaps, for {sender:?}"));
        self.cluster.clear_gapped(node, sender);
        self.wake(node, self.cluster.time_ms);
    }
}
