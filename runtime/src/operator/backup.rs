//! sled's files cannot be copied while they are in use, so a running node streams a backup to
//! whoever connects to a Unix socket in its data folder.

use std::io::{self, BufWriter};
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::sync::Arc;

use paxledger_store::{BackupWriter, StoreError};

use super::socket::{self, LocalSocket};
use crate::limits::BACKUP_TIMEOUT;
use crate::view::ChainView;

const NAME: &str = "backup.sock";

pub fn serve(data: &Path, chain: Arc<ChainView>) -> io::Result<LocalSocket> {
    socket::serve(data, NAME, "a backup was broken off", move |caller| stream(&chain, caller))
}

/// Asks the node that runs on the folder `data` for a backup, and gives the stream of its bytes. A stream can break
/// off, so check it with [`paxledger_store::BackupReader`] before you rely on it.
pub fn stream_backup(data: &Path) -> io::Result<UnixStream> {
    socket::connect(data, NAME)
}

fn stream(chain: &ChainView, caller: &UnixStream) -> io::Result<()> {
    caller.set_write_timeout(Some(BACKUP_TIMEOUT))?;
    let (genesis, last) = (chain.genesis, chain.height());
    let mut backup = BackupWriter::begin(BufWriter::new(caller), &genesis)?;
    for height in 1..=last {
        match chain.block(height).and_then(|block| block.ok_or(StoreError::DamagedBlock(height))) {
            Ok(settled) => backup.add(&settled)?,
            Err(cause) => {
                return backup.fail(&format!("{cause}; try again once it is ready, or back up another node"));
            }
        }
    }
    backup.finish()
}
