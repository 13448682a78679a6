//! *membership*: each validator set has an engine of its own, with new lanes and views from 0.
//! Nothing signed in one epoch counts in another, so votes that ran ahead of an epoch's end do no harm.

use paxledger_ledger::{FIRST_EPOCH, Header, ValidatorSets};

use crate::{Consensus, Released, Rule};

impl Consensus {
    /// True from the block that settles on a new validator set until that set's first block.
    pub(crate) fn is_handing_over(&self) -> bool {
        self.is_closing || (self.epoch() != FIRST_EPOCH && self.height < self.epoch())
    }

    /// *press*: keeps a batch in this node's lane during a handover. Blocks then come on an idle chain too, and a
    /// leader that stalls them is suspected.
    pub(crate) fn press_for_handover(&mut self) {
        if self.is_handing_over() {
            self.ask_for_block();
        }
    }

    /// Runs after each block. After an epoch's last block it replaces the engine with a new one, and releases every
    /// batch that no block has consumed.
    pub(crate) fn follow_membership(&mut self, last: &Header, sets: &ValidatorSets, released: &mut Released) {
        self.is_closing = sets.newest().epoch > self.epoch();
        if sets.at(self.next_height()).epoch == self.epoch() {
            return;
        }
        released.followed.extend(self.lanes.iter().flat_map(|lane| lane.followed().cloned()));
        let next = Self::new((*self.config).clone(), (last, sets), None, Vec::new(), self.now);
        let old = std::mem::replace(self, next);
        self.carry_over_status(&old);
        self.repair.heights = old.repair.heights;
        self.outputs.splice(0..0, old.outputs);
        self.rules.add(&old.rules);
        self.rules.hit(match (old.seat, self.seat) {
            (None, Some(_)) => Rule::JoinTheSet,
            (Some(_), None) => Rule::LeaveTheSet,
            _ => Rule::ChangeEpoch,
        });
    }
}
