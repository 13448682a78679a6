//! Where the replay of a pruned chain begins: at a state, which the chain of validator sets ties to the genesis.

use anyhow::{Context, Result, anyhow, bail, ensure};
use paxledger_genesis::Genesis;
use paxledger_ledger::{Handover, Height, Pin, Snapshot, Trust, ValidatorChain};
use paxledger_store::{Archive, BackupStart, CertifiedState};

use super::replay::{Checks, Replay, never_breaking};
use super::series::Backup;
use crate::trust::other_history;

/// What stands in for the pruned blocks. Nothing in it has been verified.
pub struct Base {
    pub oldest_height: Height,
    /// From the first validator set to the one that decided the state's block.
    pub handovers: Vec<Handover>,
    pub state: CertifiedState,
}

impl Base {
    /// That of a stopped node. `None` if it has pruned nothing. The archive must be resumed again afterwards.
    pub fn of_archive(archive: &Archive, genesis: &Genesis) -> Result<Option<Self>> {
        let oldest_height = archive.oldest_height();
        if oldest_height == 1 {
            return Ok(None);
        }
        let state = archive.load_state(genesis.outline())?;
        let state = state.filter(|state| state.snapshot.header.height + 1 >= oldest_height);
        let state = state.ok_or_else(|| state_is_lost(oldest_height))?;
        let Snapshot { header, state: saved, .. } = &state.snapshot;
        let _ = archive.resume_after(header.height, never_breaking(&|_| {}))?;
        let handovers = archive.handovers(&saved.registry().validators, header.height);
        let handovers = handovers.context("cannot read the chain of validator sets")?;
        Ok(Some(Self { oldest_height, handovers, state }))
    }

    /// That of a backup, of which nothing has been read yet. `None` unless it is a pruned node's full backup.
    pub fn of_backup(backup: &mut Backup, genesis: &Genesis) -> Result<Option<Self>> {
        let BackupStart::Pruned(start) = backup.start().clone() else { return Ok(None) };
        let (header, state) = (start.header, backup.read_state()?);
        let snapshot = Snapshot { genesis: genesis.hash(), hash: header.hash(), header, state };
        let state = CertifiedState { snapshot, certificate: start.certificate };
        Ok(Some(Self { oldest_height: start.oldest_height, handovers: start.handovers, state }))
    }

    /// Verifies it, and gives a replay that starts from it.
    pub fn into_replay(self, genesis: &Genesis, checks: Checks, pin: Option<Pin>) -> Result<Replay> {
        let height = self.state.snapshot.header.height;
        self.verify(genesis).with_context(|| format!("the state after block {height} does not hold"))?;
        pin.map_or(Ok(()), |pin| self.check_if_pruned(pin, genesis))?;
        Ok(Replay::from_certified(self.state, self.oldest_height, checks, pin))
    }

    /// [`Self::into_replay`], which also keeps the handovers in the archive that the replay is to fill.
    pub fn into_replay_for(
        self,
        archive: &Archive,
        genesis: &Genesis,
        checks: Checks,
        pin: Option<Pin>,
    ) -> Result<Replay> {
        let handovers = self.handovers.clone();
        let replay = self.into_replay(genesis, checks, pin)?;
        archive.keep_handovers(&handovers)?;
        Ok(replay)
    }

    fn verify(&self, genesis: &Genesis) -> Result<()> {
        let CertifiedState { snapshot: Snapshot { header, state, .. }, certificate } = &self.state;
        ensure!(state.root() == header.state_root, "it does not have the root that the block names");
        ensure!(self.oldest_height - 1 <= header.height, "the blocks begin only at {}", self.oldest_height);
        let chain = ValidatorChain::claimed(genesis.outline(), self.handovers.clone());
        let sets = chain.check(&Trust::genesis(genesis.hash()))?;
        // The replay checks the retained blocks against the state's own list.
        let listed = state.registry().validators.all().filter(|set| set.epoch <= header.height);
        ensure!(
            listed.eq(sets.iter().copied()),
            "its validator sets are not those that follow from the genesis"
        );
        Ok(sets[sets.len() - 1].check_certified(header, certificate, &genesis.hash())?)
    }

    /// The replay cannot meet a pin below the oldest block, so only a header that outlives its block will do. That the
    /// oldest block names it as its parent would prove nothing, since retired keys could sign such a block.
    fn check_if_pruned(&self, pin: Pin, genesis: &Genesis) -> Result<()> {
        if pin.height >= self.oldest_height {
            return Ok(());
        }
        let handovers = self.handovers.iter().map(|handover| &handover.header);
        let mut kept = handovers.chain([&genesis.outline().header, &self.state.snapshot.header]);
        match kept.find(|header| header.height == pin.height) {
            Some(header) if pin.is(header) => Ok(()),
            Some(_) => bail!(other_history(pin)),
            None => bail!(
                "the trusted block {} is pruned from this copy, so nothing ties it to that block; pin block {} or a later one",
                pin.height,
                self.oldest_height
            ),
        }
    }
}

pub fn state_is_lost(oldest_height: Height) -> anyhow::Error {
    anyhow!(
        "the saved state is lost, and the blocks before {oldest_height}, which could make it again, are pruned; run \
         `paxledger repair` with a full backup and its increments, or start from an empty folder with --from-snapshot"
    )
}
