//! *upgrade*: a node takes no part in a height whose rules it does not know.

use paxledger_ledger::Height;

use crate::Consensus;

impl Consensus {
    /// The first such height, if the chain has named one. The host says so at the start and after each block.
    pub fn stop_before(&mut self, height: Option<Height>) {
        self.first_unknown_height = height;
    }

    pub(crate) fn knows_rules_of(&self, height: Height) -> bool {
        self.first_unknown_height.is_none_or(|first| height < first)
    }

    /// Whether it has the last block that it can run.
    pub fn awaits_upgrade(&self) -> bool {
        !self.knows_rules_of(self.next_height())
    }

    /// Whether a result at the height after the last block has been learned.
    pub fn has_learned(&self) -> bool {
        self.fast.learned.iter().zip(&self.lanes).any(|(learned, lane)| learned.tip != lane.base())
    }

    /// It goes on telling its height, so that a peer that lacks the last blocks asks it for them.
    pub(crate) fn stand_by(&mut self) {
        if self.repair.next_tick_ms <= self.now.steady_ms {
            self.send_status();
            let timeout_ms = self.validators.parameters.view_timeout_ms;
            self.repair.next_tick_ms = self.now.steady_ms.saturating_add(timeout_ms / 2);
        }
    }
}
