//! The state after one block, so that a start replays only the blocks since.

use borsh::BorshDeserialize;

use paxledger_ledger::{Certificate, Header, Snapshot, State};

use crate::{Archive, StoreError, sealed};

const MAGIC: &[u8] = b"paxledger/state-file/1\n";

/// All that a node needs to go on from a block.
#[derive(Clone)]
pub struct CertifiedState {
    pub snapshot: Snapshot,
    pub certificate: Certificate,
}

impl CertifiedState {
    /// `None` unless `state` has the header's state root. The certificate's signatures are not checked.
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
    /// Syncs the blocks first, since a start does not read those before the state.
    pub fn save_state(
        &self,
        CertifiedState { snapshot, certificate }: &CertifiedState,
    ) -> Result<(), StoreError> {
        self.sync()?;
        sealed::write(&self.state_path(), MAGIC, &(&snapshot.header, certificate, &snapshot.state))
    }

    /// A damaged file is passed over, since the blocks give the same.
    pub fn load_state(&self, genesis: &Snapshot) -> Result<Option<CertifiedState>, StoreError> {
        let decode = |mut bytes: &[u8]| {
            let (header, certificate) = BorshDeserialize::deserialize(&mut bytes).ok()?;
            CertifiedState::assemble(header, certificate, bytes, genesis)
        };
        match sealed::read(&self.state_path(), MAGIC, decode) {
            Err(cause) if cause.is_damage() => {
                tracing::warn!("{cause}, so all blocks are replayed");
                Ok(None)
            }
            read => read,
        }
    }
}
