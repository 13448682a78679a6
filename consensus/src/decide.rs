//! *decide*: gathers a block's certificate, and moves the engine to the next height once the host has the block.

use std::sync::Arc;

use paxledger_ledger::{Certificate, Commit, Header, Signed, ValidatorSets};

use crate::{Batch, Consensus, Derivation, LaneSet, Rule};

/// The batches that [`Consensus::commit`] has taken out of the lanes. The host must propose again those of its own
/// transactions in them that the block did not settle.
#[derive(Default)]
#[non_exhaustive]
pub struct Released {
    /// Batches that were reported in [`crate::Output::Followed`]. The block has consumed each, or has chosen
    /// another fork of its lane.
    pub followed: Vec<Arc<Batch>>,
    /// Batches that the block has consumed, and that this node held but had not followed.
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

    /// The next block's certificate, from when a quorum has signed it until the host commits that block. The host
    /// should look after each [`Self::advance`].
    pub fn decision(&self) -> Option<&Certificate> {
        self.classic.certificate.as_ref()
    }

    /// The inputs for executing the decided block again, if this node has justified it before. After a restart of
    /// every node, nobody has the block itself, only its recipe. `None` means that the engine will fetch the block.
    /// The host does not call [`Self::derived`] for this one.
    pub fn decided_derivation(&mut self) -> Option<Derivation> {
        let block = self.decision()?.statement.block;
        let derived = self.classic.derived.iter().find(|derived| derived.vote.block == block)?;
        let derivation = self.derivation(derived.recipe.clone()).ok()?;
        self.rules.hit(Rule::DecideFromRecipe);
        Some(derivation)
    }

    /// Moves past the next block, whether it came by consensus or by catching up. The host writes
    /// the block to the journal before it acts on any later output.
    ///
    /// # Panics
    ///
    /// Unless `header` is of the next height and `certificate` is for it, or if an [`crate::Output::Derive`] is unanswered.
    pub fn commit(
        &mut self,
        (header, sets): (&Header, &ValidatorSets),
        certificate: Certificate,
    ) -> Released {
        self.assert_derivation_answered();
        self.assert_is_next_block(header, &certificate);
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
        self.leader.close(header, self.now.steady_ms);
        self.fast.learned = header.cut.iter().copied().map(LaneSet::up_to).collect();
        self.rebase_tallies();
        self.assert_progress();
        self.check_new_journal();
        self.follow_membership(header, sets, &mut released);
        released
    }

    /// Drops the tallies of decided heights, and the votes that a new cut has made void.
    pub(crate) fn rebase_tallies(&mut self) {
        self.fast.tallies.retain(|(_, height), _| *height > self.height);
        for tally in self.fast.tallies.values_mut() {
            tally.iter_mut().zip(&self.lanes).for_each(|(tally, lane)| tally.rebase(lane));
        }
    }
}
