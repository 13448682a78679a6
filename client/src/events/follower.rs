//! Reading a stream of Server-Sent Events from whichever node has it.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use futures::io::{AsyncBufReadExt, AsyncReadExt, BufReader};
use paxledger_crypto::Hash;
use serde::de::DeserializeOwned;

use crate::client::AsyncClient;
use crate::error::ClientError;
use crate::transport::Body;

/// A node that hangs or is cut off keeps its stream open and silent, so each connection is replaced after this long.
const CONNECTION_LIFETIME: Duration = Duration::from_secs(10);
const MAX_CONNECTION_LIFETIME: Duration = Duration::from_secs(600);
const PAUSE: Duration = Duration::from_millis(100);
const MAX_EVENT_BYTES: u64 = 1 << 30;

/// One event, as it was sent.
#[derive(Default)]
pub(crate) struct Message {
    pub kind: String,
    pub id: String,
    data: Vec<u8>,
}

/// No correct node sends this now.
pub(crate) struct Unexpected;

impl Message {
    pub fn data<T: DeserializeOwned>(&self) -> Result<T, Unexpected> {
        serde_json::from_slice(&self.data).or(Err(Unexpected))
    }
}

/// One kind of stream, and a place in it.
pub(crate) trait Topic: Send + Sync + 'static {
    type Item;

    /// The query string that goes on from this place.
    fn query(&self) -> String;

    /// Moves the place on. It gives nothing for a repeat, or for a kind that a later release has added.
    fn take(&mut self, message: &Message) -> Result<Option<Self::Item>, Unexpected>;
}

pub(crate) struct Follower<T> {
    client: AsyncClient,
    topic: Box<dyn Topic<Item = T>>,
    /// The client's, or else that of the first node that has answered. A place means nothing on another ledger.
    genesis: Option<Hash>,
    stream: Option<Connection>,
    lifetime: Duration,
}

struct Connection {
    body: BufReader<Body>,
    node: usize,
    opened: Instant,
    has_given: bool,
}

/// Where a connection has ended.
enum Break {
    BetweenEvents,
    WithinAnEvent,
}

impl<T: 'static> Follower<T> {
    pub fn new(client: AsyncClient, topic: impl Topic<Item = T>) -> Self {
        Self {
            genesis: client.genesis,
            client,
            topic: Box::new(topic),
            stream: None,
            lifetime: CONNECTION_LIFETIME,
        }
    }

    /// Waits for the next item, failing over from node to node. After an error it can be called again.
    pub async fn next_event(&mut self) -> Result<T, ClientError> {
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
    async fn read(&mut self, node: usize) -> Result<Option<T>, ClientError> {
        let client = self.client.only(node);
        let mut stream = match self.stream.take() {
            Some(stream) => stream,
            None => self.connect(&client, node).await?,
        };
        let place = loop {
            let message = match stream.next_message().await {
                Ok(message) => message,
                Err(place) => break place,
            };
            if let Some(item) = self.topic.take(&message).map_err(|Unexpected| client.unexpected())? {
                self.stream = Some(Connection { has_given: true, ..stream });
                return Ok(Some(item));
            }
        };
        if stream.opened.elapsed() < self.lifetime {
            return Err(ClientError::unreachable(client.url(), "its stream of events has ended"));
        }
        if !stream.has_given {
            self.client.fail_over_from(node);
            // An event that was too large to arrive within one lifetime gets a longer one.
            if matches!(place, Break::WithinAnEvent) {
                self.lifetime = (self.lifetime * 2).min(MAX_CONNECTION_LIFETIME);
            }
        }
        Ok(None)
    }

    async fn connect(&mut self, client: &AsyncClient, node: usize) -> Result<Connection, ClientError> {
        let genesis = match self.genesis {
            Some(genesis) => genesis,
            None => *self.genesis.insert(reported_ledger(client).await?),
        };
        let (route, mut opened) = (format!("/v1/events?{}", self.topic.query()), Instant::now());
        let body = match client.stream(&format!("{route}&genesis_hash={genesis}"), self.lifetime).await {
            // A node of the first release does not know that parameter.
            Err(cause) if cause.reason() == Some("invalid_parameter") => {
                let reported = reported_ledger(client).await?;
                if reported != genesis {
                    let message = format!("this node runs the ledger {reported}, and not {genesis}");
                    return Err(ClientError::refused("other_ledger", message));
                }
                opened = Instant::now();
                client.stream(&route, self.lifetime).await?
            }
            body => body?,
        };
        Ok(Connection { body: BufReader::new(body), node, opened, has_given: false })
    }
}

async fn reported_ledger(node: &AsyncClient) -> Result<Hash, ClientError> {
    Ok(node.get::<paxledger_api::Status>("/v1/status", Duration::ZERO).await?.genesis_hash)
}

impl Connection {
    /// The next whole event. A keep-alive is one with no kind.
    async fn next_message(&mut self) -> Result<Message, Break> {
        let (mut message, mut line) = (Message::default(), Vec::new());
        let text = |value: &[u8]| String::from_utf8_lossy(value.trim_ascii()).into_owned();
        loop {
            line.clear();
            let room = MAX_EVENT_BYTES.saturating_sub(message.data.len() as u64);
            let read = (&mut self.body).take(room).read_until(b'\n', &mut line).await;
            if read.is_err() || !line.ends_with(b"\n") {
                return Err(if message.kind.is_empty() {
                    Break::BetweenEvents
                } else {
                    Break::WithinAnEvent
                });
            }
            if let Some(kind) = line.strip_prefix(b"event:") {
                message.kind = text(kind);
            } else if let Some(id) = line.strip_prefix(b"id:") {
                message.id = text(id);
            } else if let Some(part) = line.strip_prefix(b"data:") {
                message.data.extend(part);
            } else if line.trim_ascii().is_empty() {
                return Ok(message);
            }
        }
    }
}
