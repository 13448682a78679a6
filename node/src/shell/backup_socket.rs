//! sled's files cannot be copied while they are in use, so a running node streams a backup to
//! whoever connects to a Unix socket in its data folder.

use std::fs::{self, File, Permissions};
use std::io::{self, BufWriter};
use std::os::fd::AsRawFd;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::{SocketAddr, UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use paxledger_store::{BackupWriter, StoreError};

use super::limits::{BACKUP_PATIENCE, SYNC_POLL_INTERVAL};
use super::reports::Reports;

const NAME: &str = "backup.sock";

/// Deletes the socket when it is dropped.
pub struct BackupSocket(PathBuf);

impl Drop for BackupSocket {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.0);
    }
}

/// Serves one caller at a time. The caller must hold the folder's lock.
pub fn serve(data: &Path, reports: Arc<Reports>) -> io::Result<BackupSocket> {
    let socket = BackupSocket(data.join(NAME));
    // A kill leaves the last one behind.
    let _ = fs::remove_file(&socket.0);
    let listener = with_address(data, UnixListener::bind_addr)?;
    fs::set_permissions(&socket.0, Permissions::from_mode(0o600))?;
    std::thread::Builder::new().name("backups".into()).spawn(move || {
        for caller in listener.incoming() {
            if let Err(cause) = caller.and_then(|caller| stream(&reports, &caller)) {
                tracing::warn!(%cause, "a backup was broken off");
                std::thread::sleep(SYNC_POLL_INTERVAL);
            }
        }
    })?;
    Ok(socket)
}

pub fn connect(data: &Path) -> io::Result<UnixStream> {
    with_address(data, UnixStream::connect_addr)
}

/// A socket's path has about 100 bytes at most, so a deep folder is named by its descriptor.
fn with_address<T>(data: &Path, act: impl FnOnce(&SocketAddr) -> io::Result<T>) -> io::Result<T> {
    let folder = File::open(data)?;
    let by_descriptor = |_| SocketAddr::from_pathname(format!("/proc/self/fd/{}/{NAME}", folder.as_raw_fd()));
    act(&SocketAddr::from_pathname(data.join(NAME)).or_else(by_descriptor)?)
}

fn stream(reports: &Reports, caller: &UnixStream) -> io::Result<()> {
    caller.set_write_timeout(Some(BACKUP_PATIENCE))?;
    let (genesis, last) = {
        let books = reports.books();
        (books.last().genesis, books.last().header.height)
    };
    let mut backup = BackupWriter::begin(BufWriter::new(caller), &genesis)?;
    for height in 1..=last {
        match reports.block(height).and_then(|block| block.ok_or(StoreError::DamagedBlock(height))) {
            Ok(settled) => backup.add(&settled)?,
            Err(cause) => {
                return backup.fail(&format!("{cause}; try again once it is ready, or back up another node"));
            }
        }
    }
    backup.finish()
}
