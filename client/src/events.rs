//! Following blocks as they come, from whichever node has them.

use std::io::{BufRead, BufReader, Read};
use std::time::{Duration, Instant};

use paxledger_ledger::Height;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde::Deserialize;

use crate::api::{Block, Receipt};
use crate::{Client, ClientError};

/// A node that hangs or is cut off keeps its stream open and silent, so each stream is left after this long.
const STREAM_LIFE: Duration = Duration::from_secs(10);
const MAX_STREAM_LIFE: Duration = Duration::from_secs(600);
const PAUSE: Duration = Duration::from_millis(100);
const MAX_EVENT_BYTES: u64 = 1 << 30;

#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
#[non_exhaustive]
pub struct Event {
    #[serde(flatten)]
    pub block: Block,
    /// The account's receipts in this block, if one account is followed.
    #[serde(default)]
    pub transactions: Vec<Receipt>,
}

/// Blocks in order, with no gap or repeat, across lost connections and nodes. It never ends.
///
/// It gives an error when a node refuses it, or none has served it for the client's timeout.
/// Asked again after that, it goes on where it was.
pub struct Events {
    client: Client,
    account: Option<String>,
    next: Height,
    stream: Option<Stream>,
    stream_life: Duration,
}

struct Stream {
    body: BufReader<Box<dyn Read + Send>>,
    node: usize,
    opened: Instant,
    first: Height,
}

enum Break {
    BetweenEvents,
    WithinAnEvent,
}

impl Client {
    /// Every block from height `from` on, or with `account` only those that concern it.
    pub fn events(&self, from: Height, account: Option<&str>) -> Events {
        let account = account.map(str::to_owned);
        Events { client: self.clone(), account, next: from, stream: None, stream_life: STREAM_LIFE }
    }
}

impl Iterator for Events {
    type Item = Result<Event, ClientError>;

    fn next(&mut self) -> Option<Self::Item> {
        let (mut served, mut failures) = (Instant::now(), 0);
        loop {
            let node = self.stream.as_ref().map_or(self.client.current_node(), |stream| stream.node);
            match self.read(node) {
                Ok(Some(event)) => return Some(Ok(event)),
                Ok(None) => (served, failures) = (Instant::now(), 0),
                Err(cause) => {
                    self.client.pass_over(node);
                    std::thread::sleep(PAUSE);
                    failures += 1;
                    let is_late =
                        failures >= self.client.node_count() && served.elapsed() >= self.client.timeout();
                    if is_late || !cause.is_retryable() {
                        return Some(Err(cause));
                    }
                }
            }
        }
    }
}

impl Events {
    /// `None` if the stream has had its time.
    fn read(&mut self, node: usize) -> Result<Option<Event>, ClientError> {
        let client = self.client.only(node);
        let mut stream = match self.stream.take() {
            Some(stream) => stream,
            None => {
                let (opened, body) = (Instant::now(), client.stream(&self.route(), self.stream_life)?);
                Stream { body: BufReader::new(body), node, opened, first: self.next }
            }
        };
        match stream.next_block() {
            Ok(data) => {
                let follows = |Event { block, .. }: &Event| {
                    block.height == self.next || (block.height > self.next && self.account.is_some())
                };
                let event = serde_json::from_slice(&data).ok().filter(follows);
                let event =
                    event.ok_or_else(|| ClientError::Unexpected { url: client.url().into(), status: 200 })?;
                (self.next, self.stream) = (event.block.height.saturating_add(1), Some(stream));
                Ok(Some(event))
            }
            Err(_) if stream.opened.elapsed() < self.stream_life => {
                let cause = "its stream of events has ended".to_owned();
                Err(ClientError::Unreachable { url: client.url().into(), cause })
            }
            Err(place) => {
                if stream.first == self.next {
                    self.client.pass_over(node);
                    if matches!(place, Break::WithinAnEvent) {
                        self.stream_life = (self.stream_life * 2).min(MAX_STREAM_LIFE);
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

impl Stream {
    /// The data of the next whole `block` event. Other kinds, which later releases may send, are passed over.
    fn next_block(&mut self) -> Result<Vec<u8>, Break> {
        let (mut is_block, mut data, mut line) = (false, Vec::new(), Vec::new());
        loop {
            line.clear();
            let room = MAX_EVENT_BYTES.saturating_sub(data.len() as u64);
            if self.body.by_ref().take(room).read_until(b'\n', &mut line).is_err() || !line.ends_with(b"\n") {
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
