//! sled's files cannot be copied while they are in use, so a running node streams a backup to
//! whoever connects to a Unix socket in its data folder.

use std::io::{self, BufWriter, Write};
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use borsh::BorshDeserialize;
use paxledger_ledger::{CommittedBlock, Height, Snapshot, encode};
use paxledger_store::{BackupStart, BackupWriter, StoreError};

use super::socket::{self, LocalSocket};
use crate::limits::{BACKUP_COLD_PATIENCE, BACKUP_TIMEOUT, SYNC_POLL_INTERVAL};
use crate::view::ChainView;

/// The caller sends the height after which it wants the blocks, or `None` for a full backup.
const NAME: &str = "backup-2.sock";
/// The first release's socket. The caller sends nothing, and gets the whole chain in format 1.
const FORMAT_1_NAME: &str = "backup.sock";
const BROKEN_OFF: &str = "a backup was broken off";

pub fn serve(data: &Path, chain: Arc<ChainView>) -> io::Result<[LocalSocket; 2]> {
    let for_format_1 = chain.clone();
    Ok([
        socket::serve(data, NAME, BROKEN_OFF, move |caller| stream(&chain, caller))?,
        socket::serve(data, FORMAT_1_NAME, BROKEN_OFF, move |caller| stream_format_1(&for_format_1, caller))?,
    ])
}

/// Asks the node that runs on the folder `data` for a full backup, or for the blocks `after` a height, and gives the
/// stream of its bytes. Check it with [`paxledger_store::BackupReader`] before you rely on it: it can break off, and
/// it begins at another height if the node does not have that one, or is of the first release.
pub fn stream_backup(data: &Path, after: Option<Height>) -> io::Result<UnixStream> {
    match socket::connect(data, NAME) {
        Ok(mut node) => node.write_all(&encode(&after)).map(|()| node),
        Err(_) => socket::connect(data, FORMAT_1_NAME),
    }
}

fn stream(chain: &ChainView, mut caller: &UnixStream) -> io::Result<()> {
    caller.set_read_timeout(Some(BACKUP_TIMEOUT))?;
    caller.set_write_timeout(Some(BACKUP_TIMEOUT))?;
    let after = Option::<Height>::deserialize_reader(&mut caller)?;
    let begin = |start| BackupWriter::begin_at(BufWriter::new(caller), &chain.genesis, start);
    // Otherwise the oldest blocks could go before they have been sent.
    let _held = chain.archive.hold_pruning();
    let last = chain.last();
    let start = match start_of(chain, &last, after) {
        Ok(start) => start,
        Err(cause) => return give_up(begin(&BackupStart::Genesis)?, &cause),
    };
    let mut backup = begin(&start)?;
    if let BackupStart::Pruned(_) = start {
        backup.add_state(&last.state)?;
    }
    let heights = start.first_height()..=last.header.height;
    // An old state costs memory for each account that changes while it is held.
    drop(last);
    add_blocks(backup, chain, heights)
}

fn start_of(chain: &ChainView, last: &Snapshot, after: Option<Height>) -> Result<BackupStart, StoreError> {
    let head = |height| chain.header(height)?.ok_or(StoreError::DamagedBlock(height));
    let oldest_height = chain.archive.oldest_height();
    Ok(match after.map(|height| height.max(oldest_height - 1)) {
        None if oldest_height == 1 => BackupStart::Genesis,
        None => {
            let (header, certificate) = head(last.header.height)?;
            BackupStart::pruned(oldest_height, chain.handovers(header.height)?, header, certificate)
        }
        Some(height) if height < last.header.height => {
            BackupStart::After { height, hash: head(height + 1)?.0.parent }
        }
        Some(_) => BackupStart::After { height: last.header.height, hash: last.hash },
    })
}

fn stream_format_1(chain: &ChainView, caller: &UnixStream) -> io::Result<()> {
    caller.set_write_timeout(Some(BACKUP_TIMEOUT))?;
    add_blocks(BackupWriter::begin(BufWriter::new(caller), &chain.genesis)?, chain, 1..=chain.height())
}

fn add_blocks(
    mut backup: BackupWriter<impl Write>,
    chain: &ChainView,
    heights: impl Iterator<Item = Height>,
) -> io::Result<()> {
    for (added, height) in heights.enumerate() {
        // A backup that has hardly begun loses nothing by failing at once.
        let patience = if added == 0 { Duration::ZERO } else { BACKUP_COLD_PATIENCE };
        match read_block(chain, height, patience) {
            Ok(committed) => backup.add(&committed)?,
            Err(cause) => return give_up(backup, &cause),
        }
    }
    backup.finish()
}

fn read_block(
    chain: &ChainView,
    height: Height,
    patience: Duration,
) -> Result<Arc<CommittedBlock>, StoreError> {
    let began = Instant::now();
    loop {
        match chain.block(height) {
            Err(StoreError::ColdStorage(_)) if began.elapsed() < patience && !chain.stop.is_cancelled() => {
                std::thread::sleep(SYNC_POLL_INTERVAL)
            }
            read => return read?.ok_or(StoreError::DamagedBlock(height)),
        }
    }
}

fn give_up(backup: BackupWriter<impl Write>, cause: &StoreError) -> io::Result<()> {
    let cure = match cause {
        StoreError::Pruned { .. } => "use the node's own release of `paxledger`",
        _ => "try again once it is ready",
    };
    backup.fail(&format!("{cause}; {cure}, or back up another node"))
}
