//! What goes wrong with disks, processes and clocks until the network heals.

mod clocks;

use super::{Event, Run};
use crate::disk::Disk;
use crate::workload::PROBE_ACCOUNT;

impl Run {
    pub(super) fn maybe_crash(&mut self, node: usize) {
        if !self.is_healed && self.dice.within(0..=999) < self.plan.crashes_per_mille {
            self.crash(node);
        }
    }

    fn crash(&mut self, node: usize) {
        self.transmit();
        self.trace(|_| format!("node {node} crashes"));
        let host = &mut self.cluster.hosts[node];
        let in_flight = host.end_process();
        host.disk.cut_power(in_flight, self.plan.scheme, &mut self.dice);
        let seat = &mut self.seats[node];
        (seat.life, seat.is_syncing) = (seat.life + 1, false);
        self.summary.crashes += 1;
        let longest_ms =
            self.dice.pick(&[1, 4 * self.plan.delay_ms, 2 * self.plan.parameters.view_timeout_ms]);
        let back_at_ms = self.cluster.time_ms + self.dice.within(0..=longest_ms);
        self.schedule(back_at_ms.min(self.plan.heals_at_ms), Event::Restart(node));
    }

    /// Not before every correct node has a block of the set in office: until then, an empty disk passes for a first start.
    pub(super) fn wipe(&mut self, node: usize) {
        let blocks = &self.cluster.checker.blocks;
        let epoch = blocks.set_at(blocks.height() + 1).epoch;
        if self.cluster.hosts.iter().all(|host| !host.is_correct || host.reported_height() >= Some(epoch)) {
            self.crash(node);
            self.trace(|_| format!("node {node} loses its disk"));
            self.cluster.replace_disk(node, None);
        }
    }

    pub(super) fn back_up(&mut self, node: usize) {
        let at_ms = self.dice.within(self.cluster.time_ms..=self.plan.heals_at_ms - 1);
        self.schedule(at_ms, Event::Restore(node, Box::new(self.cluster.hosts[node].disk.clone())));
    }

    pub(super) fn restore(&mut self, node: usize, copy: Disk) {
        self.crash(node);
        self.trace(|_| format!("node {node} is restored from a copy"));
        self.cluster.restore_disk(node, copy);
    }

    pub(super) fn restart(&mut self, node: usize) {
        if self.cluster.hosts[node].process.is_none() {
            self.trace(|_| format!("node {node} starts"));
            self.cluster.hosts[node].start(&self.cluster.chain, self.cluster.time_ms);
            self.wake(node, self.cluster.time_ms);
        }
    }

    pub(super) fn disturb(&mut self) {
        if self.plan.has_wrong_clocks && self.dice.percent(40) {
            return self.upset_clocks();
        }
        let node = self.dice.below(self.seats.len());
        let timeout_ms = self.plan.parameters.view_timeout_ms;
        match self.dice.below(20) {
            0..=2 => self.crash(node),
            3 => (0..self.seats.len()).for_each(|node| self.crash(node)),
            4 | 5 => {
                self.cluster.hosts[node].clock_offset_ms =
                    self.dice.within(0..=6 * timeout_ms) as i64 - 3 * timeout_ms as i64
            }
            6 | 7 => self
                .seats
                .iter_mut()
                .flat_map(|seat| &mut seat.shown_to)
                .for_each(|shown_to| *shown_to = self.dice.group()),
            _ => self.network.shift(self.seats.len(), &mut self.dice),
        }
        self.trace(|run| format!("{:?}", run.network));
    }

    pub(super) fn heal(&mut self) {
        self.trace(|_| "the network heals".to_owned());
        self.is_healed = true;
        self.network.heal();
        self.mend_clocks();
        if self.dice.percent(50) {
            self.seats
                .iter_mut()
                .flat_map(|seat| &mut seat.shown_to)
                .for_each(|shown_to| *shown_to = u64::MAX);
        }
        self.schedule(
            self.quiet_from_ms,
            Event::Submit(vec![self.cluster.chain.transfer(PROBE_ACCOUNT, 0, 1)], None),
        );
    }
}
