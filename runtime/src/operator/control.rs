//! The socket on which a running node takes its operator's commands. A request and its answer are each one JSON
//! value, which ends where its writer closes the stream.

use std::io::{self, Read};
use std::net::Shutdown;
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use crossbeam_channel::{RecvTimeoutError, Sender};
use serde::{Deserialize, Serialize};

use super::socket::{self, LocalSocket};
use crate::driver::Input;
use crate::limits::SYNC_POLL_INTERVAL;
use crate::view::ChainView;

const NAME: &str = "control.sock";
const MAX_REQUEST_BYTES: u64 = 4 << 10;
/// How long a caller may leave the node waiting for its request.
const REQUEST_TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
enum Request {
    /// `sender` is a name or a key.
    Clear { sender: Option<String> },
}

/// How many transactions the node has dropped, or why it has dropped none.
type Cleared = Result<usize, String>;

pub fn serve(data: &Path, chain: Arc<ChainView>, driver: Sender<Input>) -> io::Result<LocalSocket> {
    socket::serve(data, NAME, "an operator's command was broken off", move |caller: &UnixStream| {
        caller.set_read_timeout(Some(REQUEST_TIMEOUT))?;
        let answer = match serde_json::from_reader(caller.take(MAX_REQUEST_BYTES)) {
            Ok(Request::Clear { sender }) => clear(&chain, &driver, sender.as_deref()),
            Err(cause) => Err(format!("the node cannot read the request: {cause}")),
        };
        Ok(serde_json::to_writer(caller, &answer)?)
    })
}

fn clear(chain: &ChainView, driver: &Sender<Input>, sender: Option<&str>) -> Cleared {
    let state = chain.state();
    let key_of = |account: &str| {
        let key = account.parse().ok().or_else(|| state.key_of(account));
        key.filter(|key| state.account(key).is_some())
            .ok_or_else(|| format!("no account has the name or key {account:?}"))
    };
    let key = sender.map(key_of).transpose()?;
    let (reply, answer) = crossbeam_channel::bounded(1);

    let _ = driver.send(Input::ClearGapped(key, reply));
    // A driver that fails leaves the request in its queue, so no answer may ever come.
    let cleared = loop {
        match answer.recv_timeout(SYNC_POLL_INTERVAL) {
            Ok(cleared) => break cleared,
            Err(RecvTimeoutError::Timeout) if !chain.stop.is_cancelled() => {}
            Err(_) => return Err("the node is stopping; try again once it runs".to_owned()),
        }
    };
    tracing::info!(cleared, sender, "the operator has cleared transactions that waited behind nonce gaps");
    Ok(cleared)
}

/// Has the node that runs on the folder `data` drop what waits behind nonce gaps, and waits until that is on its disk.
/// `sender` is an account's name or key; `None` means all accounts.
///
/// The outer error says that no node answered. Inside is how many transactions it dropped, or why it refused.
pub fn clear_gapped(data: &Path, sender: Option<String>) -> io::Result<Result<usize, String>> {
    let node = socket::connect(data, NAME)?;
    serde_json::to_writer(&node, &Request::Clear { sender })?;
    node.shutdown(Shutdown::Write)?;
    Ok(serde_json::from_reader(&node)?)
}
