//! Replays the journal at a start, and compacts it while the node runs.

use crate::{Consensus, Output, Phase, Record, Rule};

impl Consensus {
    /// Rebuilds the state from the journal. It skips records of other epochs and of committed heights, and a later
    /// record replaces an earlier one of its kind.
    pub(crate) fn recover(&mut self, journal: Vec<Record>) {
        let next = self.next_height();
        let mut learned = None;
        let mut is_this_epoch = false;
        for record in journal {
            match record {
                Record::Whole(is_whole) => self.rejoin.is_whole = Some(is_whole),
                Record::Epoch(epoch) => is_this_epoch = epoch == self.epoch(),
                _ if !is_this_epoch => {}
                Record::Batch(batch) => self.lanes[batch.lane()].hold(batch, true),
                Record::Verify(vote) => self.fast.last_verify = Some(vote),
                Record::Counted(vote, lanes) if vote.statement.height >= next => {
                    let tally = self.fast.tally(Phase::Verify, vote.statement.height);
                    lanes.iter().for_each(|lane| tally[usize::from(*lane)].restore(&vote));
                    self.rules.hit(Rule::RecoverProof);
                }
                Record::Learned(height, positions) if height == next => learned = Some(positions),
                Record::Sealed(height) => self.classic.sealed = height,
                Record::Promise(promised) if promised.promise.statement.height == next => {
                    self.classic.promise = Some(promised);
                }
                Record::Proposal(proposal) if proposal.statement.height == next => {
                    self.leader.proposal = Some(proposal)
                }
                Record::Derived(derived) if derived.vote.height == next => {
                    self.classic.derived.retain(|earlier| earlier.vote.view < derived.vote.view);
                    self.classic.derived.push(derived);
                }
                Record::Lock(lock) if lock.votes.statement.height == next => self.classic.lock = Some(lock),
                Record::View(proof) => self.views.proof = Some(proof),
                _ => {}
            }
        }
        if !is_this_epoch {
            self.write(Record::Epoch(self.epoch()));
        }
        self.follow_as_last_voted();
        self.rebase_tallies();
        if let Some(positions) = learned {
            self.add_to_learned(&positions);
            self.rules.hit(Rule::RecoverLearned);
        }
        if self.is_sealed() {
            self.rules.hit(if self.classic.lock.is_some() { Rule::RecoverLock } else { Rule::RecoverSeal });
        }
        for lane in 0..self.lanes.len() {
            if self.lanes[lane].needs_sweeping() {
                self.sweep(lane);
            }
        }
    }

    /// Follows the chains of this node's last VERIFY again, with that vote's refusals. To judge the positions
    /// afresh, by a later clock, could contradict the vote.
    fn follow_as_last_voted(&mut self) {
        let Some(vote) = self.fast.last_verify.clone() else { return };
        for (lane, voted) in self.lanes.iter_mut().zip(&vote.statement.positions) {
            let Ok(path) = lane.locate(voted.tip) else { continue };
            lane.refused = voted.except.clone();
            lane.refused.drop_through(lane.base().number);
            for batch in path.fork {
                for (index, transaction) in batch.transactions().iter().enumerate() {
                    if voted.holds(batch.tip().number, index) {
                        let is_accepted = self.slots.take(transaction);
                        assert!(is_accepted, "the journal's last VERIFY holds two rivals");
                    }
                }
                lane.follow(batch.clone());
                self.outputs.push(Output::Followed(batch));
            }
        }
    }

    /// Log compaction: puts out an [`Output::Write`] for all the state that must outlive a restart. Once those
    /// records and the last block are on disk, the host may delete all earlier records.
    pub fn compact_journal(&mut self) {
        let mut records = vec![Record::Epoch(self.epoch())];
        records.extend(self.lanes.iter().flat_map(|lane| lane.journaled().cloned().map(Record::Batch)));
        records.extend(self.fast.last_verify.clone().map(Record::Verify));
        records.push(Record::Learned(self.next_height(), self.fast.learned.clone()));
        records.push(Record::Sealed(self.classic.sealed));
        records.extend(self.classic.promise.clone().map(Record::Promise));
        records.extend(self.leader.proposal.clone().map(Record::Proposal));
        records.extend(self.classic.derived.iter().cloned().map(Record::Derived));
        records.extend(self.classic.lock.clone().map(Record::Lock));
        records.extend(self.views.proof.clone().map(Record::View));
        records.extend(self.rejoin.is_whole.map(Record::Whole));
        records.into_iter().for_each(|record| self.write(record));
        for height in self.next_height()..=self.open_height() {
            self.journal_proof(height, |tally| tally.kept().cloned().collect());
        }
        self.rules.hit(Rule::Restate);
    }

    /// The same as [`Self::compact_journal`], under its first name.
    pub fn restate(&mut self) {
        self.compact_journal();
    }
}
