//! Server-Sent Events. A stream has no queue of events: it reads its next chunk only when the client has taken the last.
//! A failure ends it. Clients drop an event that lacks its end, and resume after the last id that they have had.

mod blocks;
mod subscriptions;

use std::convert::Infallible;

use axum::body::Body;
use axum::http::{HeaderMap, header};
use axum::response::{IntoResponse, Response};
use futures::stream::{self, StreamExt};
use paxledger_api::query::{AccountList, ListPostings};
use paxledger_api::service::Subscription;
use paxledger_crypto::Hash;
use paxledger_ledger::Height;
use schemars::JsonSchema;
use serde::Deserialize;

use crate::limits::UNCHARGED_BYTES;
use crate::methods::Api;
use crate::{Backend, Caller, Failure, Reason, Share};

const KEEP_ALIVE: &str = ": keep-alive\n\n";

/// Server-Sent Events: each block, each final receipt of some accounts, or each posting.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Follow {
    /// What to send. The default is `block`.
    #[serde(default)]
    on: On,
    /// The first height. The default is the next block, and a `Last-Event-ID` header overrides it.
    from: Option<Height>,
    /// Only what concerns these accounts. `block` takes one, and its data gains `transactions`. `final` needs at least one.
    account: Option<AccountList>,
    /// With `posting`, only those in the asset with this code.
    asset: Option<String>,
    /// With `posting`, only those of the accounts that this registrar has opened.
    opened_by: Option<String>,
    /// With `posting`, go on after the one with this id. A `Last-Event-ID` header overrides it.
    cursor: Option<String>,
    /// Refuse unless the node runs this ledger. Give it whenever you resume.
    genesis_hash: Option<Hash>,
}

#[derive(Default, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[schemars(inline)]
enum On {
    #[default]
    Block,
    Final,
    #[serde(alias = "postings")]
    Posting,
}

/// One of the places for long answers, which is given back when the answer ends.
pub(crate) fn take_slot<B: Backend>(api: &Api<B>, caller: Caller) -> Result<Share, Failure> {
    // A budget counts only what is past the uncharged bytes, so this takes one slot.
    api.streams.take(caller, UNCHARGED_BYTES + 1).ok_or_else(|| {
        Reason::Overloaded.because("this node has too many streams open; close some, or ask another node")
    })
}

pub(crate) async fn answer<B: Backend>(
    api: &Api<B>,
    caller: Caller,
    follow: Follow,
    headers: &HeaderMap,
) -> Result<Response, Failure> {
    let (Follow { on, from, account, asset, opened_by, cursor, genesis_hash }, backend) =
        (follow, api.backend.clone());
    Failure::unless_same_ledger(genesis_hash, backend.genesis_hash())?;
    let wrong = |cause| Reason::InvalidParameter.because(cause);
    if on != On::Posting && [&asset, &opened_by, &cursor].iter().any(|given| given.is_some()) {
        return Err(wrong("asset, opened_by and cursor go only with on=posting"));
    }
    let last_id = headers
        .get("last-event-id")
        .filter(|id| !id.is_empty())
        .map(|id| id.to_str().unwrap_or_default().trim());
    let first_height = || match last_id.map(str::parse::<Height>) {
        Some(last) => last
            .map(|last| Some(last.saturating_add(1)))
            .map_err(|_| wrong("Last-Event-ID: it must be the height of a block")),
        None => Ok(from),
    };
    let slot = take_slot(api, caller)?;
    let chunks = match on {
        On::Block if account.as_ref().is_some_and(|accounts| accounts.len() > 1) => {
            return Err(wrong("account: on=block takes one; use on=final or on=posting for several"));
        }
        On::Block => {
            let account = account.as_ref().and_then(|accounts| accounts.first());
            blocks::chunks(backend, first_height()?, account.map(String::as_str)).await?.boxed()
        }
        On::Final => {
            let accounts = account.ok_or_else(|| wrong("account: on=final needs at least one"))?;
            subscriptions::chunks(backend.subscribe(Subscription::Finals(accounts, first_height()?)).await?)
                .boxed()
        }
        On::Posting => {
            let mut list = ListPostings::new();
            (list.from, list.account, list.asset, list.opened_by) = (from, account, asset, opened_by);
            list.cursor = last_id.map(str::to_owned).or(cursor);
            subscriptions::chunks(backend.subscribe(Subscription::Postings(Box::new(list))).await?).boxed()
        }
    };
    let headers = [
        (header::CONTENT_TYPE, "text/event-stream"),
        (header::CACHE_CONTROL, "no-store"),
        // Or nginx would hold the events back.
        (header::HeaderName::from_static("x-accel-buffering"), "no"),
    ];
    // The first is sent at once, since some proxies and clients wait for the first byte of a body.
    let body = stream::iter([KEEP_ALIVE.to_owned()]).chain(chunks).map(move |chunk| {
        let _held = &slot;
        Ok::<_, Infallible>(chunk)
    });
    Ok((headers, Body::from_stream(body)).into_response())
}
