//! *universal*: anchors and evidence conflict with nothing, so they are final on f+1 VERIFYs, of which one is a
//! correct validator's. Also *accuse*, which finds the evidence.

use std::sync::Arc;

use paxledger_ledger::{Evidence, Signed, Statement};

use crate::{Consensus, Output, Rule};

impl Consensus {
    /// How far f+1 validators have voted along the chain that this node follows, at any heights.
    pub(crate) fn reach_of_a_correct_voter(&self, place: usize) -> Option<u64> {
        let lane = &self.lanes[place];
        let followed = lane.locate(lane.tip()).ok()?;
        let paths = self
            .views
            .latest_verifies()
            .filter_map(|vote| lane.locate(vote.statement.positions[place].tip).ok());
        let mut reaches: Vec<u64> = paths.map(|path| path.meet(&followed)).collect();
        reaches.sort_unstable_by(|a, b| b.cmp(a));
        reaches.get(self.validators.tolerated_faults()).copied()
    }

    pub(crate) fn learn_universals(&mut self) {
        // A validator on its way out may be cut off before it has handed over what it reports.
        if self.is_closing {
            return;
        }
        let mut learned = Vec::new();
        for place in 0..self.lanes.len() {
            if !self.lanes[place].unlearned.is_empty()
                && let Some(reach) = self.reach_of_a_correct_voter(place)
            {
                while let Some(batch) =
                    self.lanes[place].unlearned.pop_front_if(|batch| batch.tip().number <= reach)
                {
                    learned.extend(
                        batch.transactions().iter().filter(|command| command.is_universal()).cloned(),
                    );
                }
            }
        }
        if !learned.is_empty() {
            self.outputs.push(Output::Witnessed(learned));
        }
    }

    /// *pause*: follows no further batch in each lane whose index `is_paused` accepts, until the next call. This
    /// node's own lane is never paused. The host calls it after each block, for lanes whose dead forks have left
    /// anchors or evidence that no block holds yet.
    pub fn pause_lanes(&mut self, is_paused: impl Fn(usize) -> bool) {
        for (place, lane) in self.lanes.iter_mut().enumerate() {
            lane.is_paused = self.seat.map(usize::from) != Some(place) && is_paused(place);
        }
    }

    /// Accuses the signer, once in an epoch, if the two conflict.
    pub(crate) fn compare<T: Statement>(&mut self, first: &Signed<T>, second: &Signed<T>) {
        let signer = usize::from(first.signer);
        if !self.accused[signer]
            && first.signature != second.signature
            && let Some(evidence) = Evidence::of(first, second)
        {
            self.accused[signer] = true;
            self.outputs.push(Output::Accuse(Arc::new(
                evidence.against(self.key_of(first.signer), &self.config.genesis),
            )));
            self.rules.hit(Rule::Accuse);
        }
    }
}
