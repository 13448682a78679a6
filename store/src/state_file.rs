//! The saved state: a snapshot after one block, so that a start replays only the blocks since.
//!
//! It is kept as a *base*, which is a whole state, and *deltas*, each of which holds what changed from one save to
//! the next. `files` has their formats, and `saver` decides which to write.

mod files;
mod rewrite;
mod saver;
#[cfg(test)]
mod tests;

use std::io::Read;

use borsh::BorshDeserialize;
use paxledger_ledger::{Certificate, Header, Height, Snapshot, State};

use self::files::{Files, Saved};
pub(crate) use self::saver::StateSaver;
use crate::{Archive, DataFolder, StoreError};

/// All that a node needs to go on from a block, without any block before it.
#[derive(Clone)]
pub struct CertifiedState {
    /// The block's header, and the state after it.
    pub snapshot: Snapshot,
    /// The quorum's signatures for that block.
    pub certificate: Certificate,
}

impl CertifiedState {
    /// The header of the block whose state a folder has saved, if any. It opens no database.
    pub fn saved_header(folder: &DataFolder) -> Result<Option<Header>, StoreError> {
        Ok(Files::of(folder).newest_header()?.filter(|header| header.height > 0))
    }

    /// Decodes `state`, and checks that it, the header and the certificate belong together and to this chain.
    /// `None` if they do not. The caller must verify the certificate's signatures, unless they come from its own
    /// disk.
    pub fn assemble(
        header: Header,
        certificate: Certificate,
        state: &[u8],
        genesis: &Snapshot,
    ) -> Option<Self> {
        Self::read(header, certificate, state, genesis)
    }

    /// [`Self::assemble`], from a stream that ends with the state and should be buffered. The state's bytes are
    /// never in memory whole. A failed read also gives `None`.
    pub fn read(
        header: Header,
        certificate: Certificate,
        mut state: impl Read,
        genesis: &Snapshot,
    ) -> Option<Self> {
        let state = State::try_from_reader(&mut state).ok()?;
        Saved::checked(header, Some(certificate), state, genesis.hash).ok()?.certified()
    }
}

impl Archive {
    /// Makes this the saved state. It syncs the blocks first, since a start takes those up to the saved state as
    /// stored, and does not read them.
    ///
    /// After [`Self::resume_state`] or an earlier save, it writes only what has changed.
    pub fn save_state(
        &self,
        CertifiedState { snapshot, certificate }: &CertifiedState,
    ) -> Result<(), StoreError> {
        self.sync()?;
        self.state.save(Saved { snapshot: snapshot.clone(), certificate: Some(certificate.clone()) })
    }

    /// Makes block 0 the saved state, so that a start need not read the genesis file's accounts, and the first
    /// [`Self::save_state`] writes only what has changed.
    pub fn save_genesis_state(&self, genesis: &Snapshot) -> Result<(), StoreError> {
        assert_eq!(genesis.header.height, 0, "a later block's state needs its certificate");
        self.state.save(Saved { snapshot: genesis.clone(), certificate: None })
    }

    /// The saved state, if there is one after block 0. Damage is logged, and gives the last intact state or `None`,
    /// since replaying the blocks gives the rest. Of `genesis` it uses only the hash.
    pub fn load_state(&self, genesis: &Snapshot) -> Result<Option<CertifiedState>, StoreError> {
        Ok(self.state.load(genesis.hash)?.and_then(Saved::certified))
    }

    /// [`Self::load_state`], for a caller that goes on from that state and will save later ones. It may be block
    /// 0's, which alone has no certificate.
    pub fn resume_state(
        &self,
        genesis: &Snapshot,
    ) -> Result<Option<(Snapshot, Option<Certificate>)>, StoreError> {
        Ok(self.state.resume(genesis.hash)?.map(|saved| (saved.snapshot, saved.certificate)))
    }

    /// The height of the state that it last loaded or saved, or 0 for none. Nothing from there on is pruned.
    pub fn saved_height(&self) -> Height {
        self.state.height()
    }

    /// Reads the saved state's files. If one is damaged or lost, the next [`Self::save_state`] writes the whole state.
    pub fn check_saved_state(&self) {
        self.state.check();
    }

    /// Notes what has changed up to this state. Call it after each block between saves: otherwise the archive keeps
    /// the saved state in memory, to compare the next one with.
    pub fn follow_state(&self, state: &State) {
        self.state.follow(state);
    }
}
