//! What an operator's commands use to reach a node that runs in another process, and to judge its clock.
//!
//! A running node listens on Unix sockets in its data folder. Only the folder's owner can connect.

mod backup;
mod control;
mod socket;

use std::path::Path;
use std::sync::Arc;

use crossbeam_channel::Sender;

pub(crate) use self::backup::stream_backup;
pub use self::control::clear_gapped;
use self::socket::LocalSocket;
pub use crate::clock::{chain_time_warning, seconds_ahead};
use crate::driver::Input;
use crate::view::ChainView;

/// Serves the sockets until the result is dropped. The node runs on without one that cannot be made.
pub(crate) fn serve(data: &Path, chain: &Arc<ChainView>, driver: &Sender<Input>) -> Vec<LocalSocket> {
    let backup = backup::serve(data, chain.clone()).inspect_err(
        |cause| tracing::warn!(%cause, "cannot make the backup socket, so a backup needs this node stopped"),
    );
    let control = control::serve(data, chain.clone(), driver.clone()).inspect_err(
        |cause| tracing::warn!(%cause, "cannot make the control socket, so `paxledger clear` cannot reach this node"),
    );
    backup.into_iter().flatten().chain(control).collect()
}
