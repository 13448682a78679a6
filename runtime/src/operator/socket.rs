//! A Unix socket in the data folder, to which only the folder's owner can connect.

use std::fs::{self, File, Permissions};
use std::io;
use std::net::Shutdown;
use std::os::fd::AsRawFd;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::{SocketAddr, UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use tokio::task::AbortHandle;

use crate::limits::SYNC_POLL_INTERVAL;

/// Dropping it deletes the socket, and hangs up on the caller that is being served.
pub struct LocalSocket {
    path: PathBuf,
    server: AbortHandle,
}

impl Drop for LocalSocket {
    fn drop(&mut self) {
        self.server.abort();
        let _ = fs::remove_file(&self.path);
    }
}

/// Ends a blocking read or write on the stream when it is dropped.
struct HangUp(UnixStream);

impl Drop for HangUp {
    fn drop(&mut self) {
        let _ = self.0.shutdown(Shutdown::Both);
    }
}

/// Serves one caller at a time, and logs `warning` when `answer`, which may block, fails. The node must hold the
/// folder's lock.
pub fn serve(
    data: &Path,
    name: &str,
    warning: &'static str,
    answer: impl Fn(&UnixStream) -> io::Result<()> + Send + Sync + 'static,
) -> io::Result<LocalSocket> {
    let path = data.join(name);
    // A kill leaves the last one behind.
    let _ = fs::remove_file(&path);
    let listener = with_address(data, name, UnixListener::bind_addr)?;
    fs::set_permissions(&path, Permissions::from_mode(0o600))?;
    listener.set_nonblocking(true)?;
    let (listener, answer) = (tokio::net::UnixListener::from_std(listener)?, Arc::new(answer));
    let server = tokio::spawn(async move {
        loop {
            if let Err(cause) = serve_one(&listener, answer.clone()).await {
                tracing::warn!(%cause, "{warning}");
                tokio::time::sleep(SYNC_POLL_INTERVAL).await;
            }
        }
    });
    Ok(LocalSocket { path, server: server.abort_handle() })
}

async fn serve_one(
    listener: &tokio::net::UnixListener,
    answer: Arc<impl Fn(&UnixStream) -> io::Result<()> + Send + Sync + 'static>,
) -> io::Result<()> {
    let caller = listener.accept().await?.0.into_std()?;
    caller.set_nonblocking(false)?;
    let _hang_up = HangUp(caller.try_clone()?);
    tokio::task::spawn_blocking(move || answer(&caller)).await?
}

pub fn connect(data: &Path, name: &str) -> io::Result<UnixStream> {
    with_address(data, name, UnixStream::connect_addr)
}

/// A socket's path has about 100 bytes at most, so a deep folder is named by its descriptor.
fn with_address<T>(data: &Path, name: &str, act: impl FnOnce(&SocketAddr) -> io::Result<T>) -> io::Result<T> {
    let folder = File::open(data)?;
    let by_descriptor = |_| SocketAddr::from_pathname(format!("/proc/self/fd/{}/{name}", folder.as_raw_fd()));
    act(&SocketAddr::from_pathname(data.join(name)).or_else(by_descriptor)?)
}
