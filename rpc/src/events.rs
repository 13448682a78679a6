//! Server-Sent Events. A stream has no queue: it reads its next chunk only when the client has taken the last.

use std::convert::Infallible;
use std::sync::Arc;

use axum::body::Body;
use axum::http::{HeaderMap, header};
use axum::response::{IntoResponse, Response};
use futures::stream::{self, Stream, StreamExt};
use paxledger_crypto::PublicKey;
use paxledger_ledger::Height;
use schemars::JsonSchema;
use serde::Deserialize;

use crate::limits::{KEEP_ALIVE_INTERVAL, UNCHARGED_BYTES};
use crate::methods::Api;
use crate::response::to_json;
use crate::{Backend, Caller, Failure, Reason, Share};

const KEEP_ALIVE: &str = ": keep-alive\n\n";

/// Server-Sent Events: one `block` event for each height, with the height as its `id` and the block as its data.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Follow {
    /// The first height. The default is the next block, and a `Last-Event-ID` header overrides it.
    from: Option<Height>,
    /// Only the blocks that concern this account. The data gains `transactions`: its receipts, in block order.
    account: Option<String>,
}

struct Follower<B> {
    backend: Arc<B>,
    account: Option<PublicKey>,
    /// The height of the event that is being sent, or else the lowest height that the next one may have.
    height: Height,
    /// Set while an event is partly sent.
    cursor: Option<String>,
    _slot: Share,
}

pub(crate) async fn answer<B: Backend>(
    api: &Api<B>,
    caller: Caller,
    Follow { from, account }: Follow,
    headers: &HeaderMap,
) -> Result<Response, Failure> {
    let from = after_last_event(headers)?.or(from);
    // A budget counts only what is past the uncharged bytes, so this takes one slot.
    let slot = api.streams.take(caller, UNCHARGED_BYTES + 1).ok_or_else(|| {
        Reason::Overloaded
            .because("this node has too many streams of events open; close some, or ask another node")
    })?;
    let (height, account) = api.backend.follow(from, account.as_deref()).await?;
    let follower = Follower { backend: api.backend.clone(), account, height, cursor: None, _slot: slot };
    let headers = [
        (header::CONTENT_TYPE, "text/event-stream"),
        (header::CACHE_CONTROL, "no-store"),
        // Or nginx would hold the events back.
        (header::HeaderName::from_static("x-accel-buffering"), "no"),
    ];
    Ok((headers, Body::from_stream(follower.chunks().map(Ok::<_, Infallible>))).into_response())
}

fn after_last_event(headers: &HeaderMap) -> Result<Option<Height>, Failure> {
    let Some(id) = headers.get("last-event-id").filter(|id| !id.is_empty()) else { return Ok(None) };
    let last = id.to_str().ok().and_then(|id| id.trim().parse::<Height>().ok());
    let wrong = || Reason::InvalidParameter.because("Last-Event-ID: it must be the height of a block");
    Ok(Some(last.ok_or_else(wrong)?.saturating_add(1)))
}

impl<B: Backend> Follower<B> {
    /// A failure ends it. Clients drop an event that lacks its end, and resume after the last whole one.
    fn chunks(self) -> impl Stream<Item = String> {
        let rest =
            stream::unfold(self, async |mut follower| Some((follower.next_chunk().await.ok()?, follower)));
        // At once, since some proxies and clients wait for the first byte of a body.
        stream::iter([KEEP_ALIVE.to_owned()]).chain(rest)
    }

    async fn next_chunk(&mut self) -> Result<String, Failure> {
        let mut chunk = ",".to_owned();
        if self.cursor.is_none() {
            let next = self.backend.next_block(self.height, self.account);
            let Ok(block) = tokio::time::timeout(KEEP_ALIVE_INTERVAL, next).await else {
                return Ok(KEEP_ALIVE.to_owned());
            };
            let block = block?;
            self.height = block.height;
            chunk = format!("id: {}\nevent: block\ndata: {}", block.height, to_json(&block));
            if self.account.is_some() {
                chunk.replace_range(chunk.len() - "}".len().., r#","transactions":["#);
            }
        }
        if let Some(account) = self.account {
            let page = self.backend.receipts_in(self.height, account, self.cursor.take()).await?;
            chunk += &page.items.iter().map(to_json).collect::<Vec<_>>().join(",");
            self.cursor = page.next;
            if self.cursor.is_some() {
                return Ok(chunk);
            }
            chunk += "]}";
        }
        self.height += 1;
        Ok(chunk + "\n\n")
    }
}
