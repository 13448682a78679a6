//! The saved state: a snapshot after one block, so that a start replays only the blocks since.

use std::sync::atomic::Ordering;

use borsh::BorshDeserialize;

use paxledger_ledger::{Certificate, Header, Height, Snapshot, State};

use crate::folder::STATE;
use crate::{Archive, DataFolder, StoreError, checksummed_file};

const MAGIC: &[u8] = b"paxledger/state-file/1\n";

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
        checksummed_file::read(&folder.join(STATE), MAGIC, |mut bytes| Header::deserialize(&mut bytes).ok())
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
        let state: State = borsh::from_slice(state).ok()?;
        let fits = state.root() == header.state_root
            && header.genesis == genesis.hash
            && certificate.statement.names(&header);
        let snapshot = Snapshot { genesis: genesis.hash, hash: header.hash(), header, state };
        fits.then_some(Self { snapshot, certificate })
    }
}

impl Archive {
    /// Replaces the saved state. It syncs the blocks first, since a start takes those up to the saved state as
    /// stored, and does not read them.
    pub fn save_state(
        &self,
        CertifiedState { snapshot, certificate }: &CertifiedState,
    ) -> Result<(), StoreError> {
        self.sync()?;
        checksummed_file::write(
            &self.state_path(),
            MAGIC,
            &(&snapshot.header, certificate, &snapshot.state),
        )?;
        self.saved_height.store(snapshot.header.height, Ordering::Release);
        Ok(())
    }

    /// The height of the state that was last loaded or saved, or 0. Nothing from there on is pruned.
    pub fn saved_height(&self) -> Height {
        self.saved_height.load(Ordering::Acquire)
    }

    /// The saved state, if there is one. A damaged file is logged and gives `None`, since replaying the blocks
    /// gives the same state.
    pub fn load_state(&self, genesis: &Snapshot) -> Result<Option<CertifiedState>, StoreError> {
        let decode = |mut bytes: &[u8]| {
            let (header, certificate) = BorshDeserialize::deserialize(&mut bytes).ok()?;
            CertifiedState::assemble(header, certificate, bytes, genesis)
        };
        match checksummed_file::read(&self.state_path(), MAGIC, decode) {
            Err(cause) if cause.is_damage() => {
                tracing::warn!("{cause}, so all blocks are replayed");
                Ok(None)
            }
            read => {
                let state = read?;
                let height = state.as_ref().map_or(0, |state| state.snapshot.header.height);
                self.saved_height.store(height, Ordering::Release);
                Ok(state)
            }
        }
    }
}
