//! Following blocks as they come, from whichever node has them.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use futures::io::{AsyncBufReadExt, AsyncReadExt, BufReader};
use paxledger_api::{Block, Receipt};
use paxledger_ledger::Height;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde::Deserialize;

use crate::client::AsyncClient;
use crate::error::ClientError;
use crate::transport::Body;

/// A node that hangs or is cut off keeps its stream open and silent, so each connection is replaced after this long.
const CONNECTION_LIFETIME: Duration = Duration::from_secs(10);
const MAX_CONNECTION_LIFETIME: Duration = Duration::from_secs(600);
const PAUSE: Duration = Duration::from_millis(100);
const MAX_EVENT_BYTES: u64 = 1 << 30;

/// A new block, as a node reports it. No proof is checked.
#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
#[non_exhaustive]
pub struct Event {
    /// The block's header and certificate. Store its height in order to resume after it.
    #[serde(flatten)]
    pub block: Block,
    /// The account's receipts in this block, if one account is followed.
    #[serde(default)]
    pub transactions: Vec<Receipt>,
}

/// A position in the chain, and the connection from which the next block is read.
pub(crate) struct Follower {
    client: AsyncClient,
    account: Option<String>,
    next: Height,
    stream: Option<Connection>,
    lifetime: Duration,
}

struct Connection {
    body: BufReader<Body>,
    node: usize,
    opened: Instant,
    first: Height,
}

/// Where a connection has ended.
enum Break {
    BetweenEvents,
    WithinAnEvent,
}

impl Follower {
    pub fn new(client: AsyncClient, from: Height, account: Option<&str>) -> Self {
        Self {
            client,
            account: account.map(str::to_owned),
            next: from,
            stream: None,
            lifetime: CONNECTION_LIFETIME,
        }
    }

    /// Waits for the next block, failing over from node to node. After an error it can be called again.
    pub async fn next_event(&mut self) -> Result<Event, ClientError> {
        let (mut served, mut failures, mut pruned) = (Instant::now(), 0, BTreeSet::new());
        loop {
            let node = self.stream.as_ref().map_or(self.client.current_node(), |stream| stream.node);
            match self.read(node).await {
                Ok(Some(event)) => return Ok(event),
                Ok(None) => (served, failures) = (Instant::now(), 0),
                Err(cause) => {
                    self.client.fail_over_from(node);
                    self.client.transport.sleep(PAUSE).await;
                    failures += 1;
                    pruned.extend(cause.is_pruned().then_some(node));
                    let is_late =
                        failures >= self.client.node_count() && served.elapsed() >= self.client.timeout;
                    if is_late || pruned.len() == self.client.node_count() || !cause.is_retryable() {
                        return Err(cause);
                    }
                }
            }
        }
    }

    /// `None` if the connection has reached the end of its lifetime.
    async fn read(&mut self, node: usize) -> Result<Option<Event>, ClientError> {
        let client = self.client.only(node);
        let mut stream = match self.stream.take() {
            Some(stream) => stream,
            None => {
                let (opened, body) = (Instant::now(), client.stream(&self.route(), self.lifetime).await?);
                Connection { body: BufReader::new(body), node, opened, first: self.next }
            }
        };
        match stream.next_block().await {
            Ok(data) => {
                let follows = |Event { block, .. }: &Event| {
                    block.height == self.next || (block.height > self.next && self.account.is_some())
                };
                let event = serde_json::from_slice(&data).ok().filter(follows);
                let event = event.ok_or_else(|| client.unexpected())?;
                (self.next, self.stream) = (event.block.height.saturating_add(1), Some(stream));
                Ok(Some(event))
            }
            Err(_) if stream.opened.elapsed() < self.lifetime => {
                Err(ClientError::unreachable(client.url(), "its stream of events has ended"))
            }
            Err(place) => {
                if stream.first == self.next {
                    self.client.fail_over_from(node);
                    // An event that was too large to arrive within one lifetime gets a longer one.
                    if matches!(place, Break::WithinAnEvent) {
                        self.lifetime = (self.lifetime * 2).min(MAX_CONNECTION_LIFETIME);
                    }
                }
                Ok(None)
            }
        }
    }

    fn route(&self) -> String {
        let account = self.account.as_ref().map(|name| utf8_percent_encode(name, NON_ALPHANUMERIC));
        let account = account.map(|account| format!("&account={account}")).unwrap_or_default();
        format!("/v1/events?from={}{account}", self.next)
    }
}

impl Connection {
    /// The data of the next whole `block` event. Other kinds, which later releases may send, are skipped.
    async fn next_block(&mut self) -> Result<Vec<u8>, Break> {
        let (mut is_block, mut data, mut line) = (false, Vec::new(), Vec::new());
        loop {
            line.clear();
            let room = MAX_EVENT_BYTES.saturating_sub(data.len() as u64);
            let read = (&mut self.body).take(room).read_until(b'\n', &mut line).await;
            if read.is_err() || !line.ends_with(b"\n") {
                return Err(if is_block { Break::WithinAnEvent } else { Break::BetweenEvents });
            }
            if let Some(kind) = line.strip_prefix(b"event:") {
                is_block = kind.trim_ascii() == b"block";
            } else if let Some(part) = line.strip_prefix(b"data:") {
                data.extend(part);
            } else if line.trim_ascii().is_empty() {
                if is_block {
                    return Ok(data);
                }
                data.clear();
            }
        }
    }
}
