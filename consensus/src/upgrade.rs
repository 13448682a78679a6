//! *upgrade*: a node takes no part in a height whose rules of execution it does not know.

use paxledger_ledger::Height;

use crate::Consensus;

impl Consensus {
    /// Sets the first height whose rules of execution the host cannot run, or `None` if the chain has named none.
    /// The host must call this at the start and after each block.
    pub fn stop_before(&mut self, height: Option<Height>) {
        self.first_unknown_height = height;
    }

    pub(crate) fn knows_rules_of(&self, height: Height) -> bool {
        self.first_unknown_height.is_none_or(|first| height < first)
    }

    /// Whether the next block needs rules that the host cannot run. The node then only tells its height and serves
    /// what it has.
    pub fn awaits_upgrade(&self) -> bool {
        !self.knows_rules_of(self.next_height())
    }

    /// Whether any position has been learned at the height after the last block. If so, a transfer may have been
    /// reported final under that height's rules.
    pub fn has_learned(&self) -> bool {
        self.fast.learned.iter().zip(&self.lanes).any(|(learned, lane)| learned.tip != lane.base())
    }

    /// Goes on telling this node's height, so that a peer that lacks the last blocks asks for them.
    pub(crate) fn idle_until_upgrade(&mut self) {
        if self.repair.next_tick_ms <= self.now.steady_ms {
            self.send_status();
            let timeout_ms = self.validators.parameters.view_timeout_ms;
            self.repair.next_tick_ms = self.now.steady_ms.saturating_add(timeout_ms / 2);
        }
    }
}
