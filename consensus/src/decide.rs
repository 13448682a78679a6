//! *decide*: from a certificate to the next height.

use std::sync::Arc;

use paxledger_ledger::{Certificate, Commit, Header, Signed, ValidatorSets};

use crate::{Batch, Consensus, Derivation, LaneSet, Rule};

/// The batches that a block has taken out of the lanes.
#[derive(Default)]
#[non_exhaustive]
pub struct Released {
    /// Consumed, or on a chain that has died.
    pub followed: Vec<Arc<Batch>>,
    /// Consumed, though this node had not followed them.
    pub unfollowed: Vec<Arc<Batch>>,
}

impl Consensus {
    pub(crate) fn receive_commit(&mut self, commit: Arc<Signed<Commit>>) {
        let Commit { view, height, .. } = commit.statement;
        if self.keeps_messages_for(height) {
            if let Some(earlier) = self.classic.commits.of(commit.signer).cloned() {
                self.compare(&earlier, &commit);
            }
            self.classic.commits.offer(commit.signer, (height, view), commit);
        }
    }

    pub(crate) fn receive_certificate(&mut self, certificate: &Certificate) {
        self.repair.note_certified(certificate.statement.height);
        if certificate.statement.height == self.next_height() {
            self.classic.certificate.get_or_insert_with(|| certificate.clone());
        }
    }

    pub(crate) fn gather_certificate(&mut self) {
        let height = self.next_height();
        if self.classic.certificate.is_none()
            && let Some(certificate) =
                self.classic.commits.quorum(self.quorum(), |commit| commit.height == height)
        {
            self.receive_certificate(&certificate);
        }
    }

    /// The next block's certificate, until the host has committed that block.
    pub fn decision(&self) -> Option<&Certificate> {
        self.classic.certificate.as_ref()
    }

    /// How to derive the decided block, if this node has justified it. After a restart of every
    /// node, nobody has the block itself.
    pub fn decided_derivation(&mut self) -> Option<Derivation> {
        let block = self.decision()?.statement.block;
        let derived = self.classic.derived.iter().find(|derived| derived.vote.block == block)?;
        let derivation = self.derivation(derived.recipe.clone()).ok()?;
        self.rules.hit(Rule::DecideFromRecipe);
        Some(derivation)
    }

    /// Moves past the next block, whether it came by consensus or by catching up. The host writes
    /// the block to the journal before it acts on any later output.
    pub fn commit(
        &mut self,
        (header, sets): (&Header, &ValidatorSets),
        certificate: Certificate,
    ) -> Released {
        let mut released = Released::default();
        for (lane, cut) in self.lanes.iter_mut().zip(&header.cut) {
            released.unfollowed.extend(lane.locate(*cut).map(|path| path.fork).unwrap_or_default());
            let accepted = lane.accepted();
            for batch in lane.advance(*cut) {
                for (index, transaction) in batch.transactions().iter().enumerate() {
                    if accepted.holds(batch.tip().number, index) && self.slots.release(transaction) {
                        self.rules.hit(Rule::SlotStillHeld);
                    }
                }
                if batch.tip().number >= cut.number && batch.tip() != *cut {
                    self.rules.hit(Rule::ChainDied);
                }
                released.followed.push(batch);
            }
        }
        self.note_block_in_view();
        self.height = header.height;
        self.last_block_time_ms = header.time_ms;
        self.last_certificate = Some(Arc::new(certificate));
        self.classic.close(header.height);
        self.leader.close(header.height);
        self.fast.learned = header.cut.iter().copied().map(LaneSet::up_to).collect();
        self.rebase_tallies();
        self.doubt_a_new_journal();
        self.follow_membership(header, sets, &mut released);
        released
    }

    pub(crate) fn rebase_tallies(&mut self) {
        self.fast.tallies.retain(|(_, height), _| *height > self.height);
        for tally in self.fast.tallies.values_mut() {
            tally.iter_mut().zip(&self.lanes).for_each(|(tally, lane)| tally.rebase(lane));
        }
    }
}
