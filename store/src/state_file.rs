//! The accounts after one block, so that a start replays only the blocks since.

use paxledger_crypto::PublicKey;
use paxledger_ledger::{Account, Height, Snapshot, State, encode};

use crate::folder::{read_if_present, write_atomically};
use crate::{Archive, StoreError};

const MAGIC: &[u8] = b"paxledger/state-file/1\n";

impl Archive {
    /// Syncs the blocks first, since the state is of no use without its block.
    pub fn save_state(&self, snapshot: &Snapshot) -> Result<(), StoreError> {
        self.sync()?;
        let accounts: Vec<_> = snapshot.state.accounts().collect();
        write_atomically(&self.state_path(), &[MAGIC, &encode(&(snapshot.header.height, accounts))].concat())
    }

    /// The saved state, if it has the state root of its stored block. The blocks up to it are then
    /// served unread, as far as they are indexed. Any other file is passed over: the blocks give the same.
    pub fn load_state(&self, genesis: &Snapshot) -> Result<Option<Snapshot>, StoreError> {
        let Some(bytes) = read_if_present(&self.state_path())? else { return Ok(None) };
        let saved = bytes
            .strip_prefix(MAGIC)
            .and_then(|saved| borsh::from_slice::<(Height, Vec<(PublicKey, Account)>)>(saved).ok());
        let checked = saved.and_then(|(height, accounts)| {
            let header = self.read(height).ok()?.certified.block.header.clone();
            let state = State::new(genesis.state.registry().clone(), accounts);
            (state.root() == header.state_root).then(|| Snapshot {
                genesis: genesis.hash,
                hash: header.hash(),
                header,
                state,
            })
        });
        match &checked {
            Some(snapshot) => self.skip_to(snapshot.header.height)?,
            None => {
                tracing::warn!("the saved state does not match a stored block, so all blocks are replayed")
            }
        }
        Ok(checked)
    }
}
