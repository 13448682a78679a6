//! `GET /v1/statements/{account}`. The file is made as the client reads it, so it may have any length.

use axum::body::Body;
use axum::http::header;
use axum::response::{IntoResponse, Response};
use futures::stream::{self, StreamExt};
use paxledger_api::Posting;
use paxledger_api::query::{GetStatement, Moment};
use paxledger_api::service::Batches;
use schemars::JsonSchema;
use serde::Deserialize;

use super::{Format, Writer};
use crate::events::take_slot;
use crate::methods::Api;
use crate::{Backend, Caller, Failure};

pub(crate) const ROUTE: &str = "/v1/statements/{account}";

/// An account's statement in one asset, as a file.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Download {
    /// The account's name or key.
    account: String,
    /// The asset's code, such as `USD`.
    asset: String,
    /// The period's first moment. The default is the genesis.
    from: Option<Moment>,
    /// The period ends just before this time. The default is just after the last block.
    to: Option<Moment>,
    /// The default is `csv`.
    #[serde(default)]
    format: Format,
}

pub(crate) async fn answer<B: Backend>(
    api: &Api<B>,
    caller: Caller,
    download: Download,
) -> Result<Response, Failure> {
    let Download { account, asset, from, to, format } = download;
    let (slot, mut query) = (take_slot(api, caller)?, GetStatement::new(account, asset));
    (query.from, query.to) = (from, to);
    let (statement, postings) = api.backend.clone().statement(query).await?;
    let (writer, head) = Writer::begin(statement, format);
    // An error breaks the connection off, so that no client takes a part for the whole.
    let body = stream::iter([Ok(head)]).chain(stream::try_unfold(Some((writer, postings)), next_piece));
    let body = body.inspect(move |_| _ = &slot);
    let (media_type, disposition) = match format {
        Format::Csv => ("text/csv; charset=utf-8", r#"attachment; filename="statement.csv""#),
        Format::Camt053 => ("application/xml", r#"attachment; filename="statement.xml""#),
    };
    let headers = [
        (header::CONTENT_TYPE, media_type),
        (header::CONTENT_DISPOSITION, disposition),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::CACHE_CONTROL, "no-store"),
    ];
    Ok((headers, Body::from_stream(body)).into_response())
}

/// `None` once the file's end has been written.
type Unwritten = Option<(Writer, Batches<Posting>)>;

async fn next_piece(unwritten: Unwritten) -> Result<Option<(String, Unwritten)>, axum::BoxError> {
    let Some((mut writer, mut postings)) = unwritten else { return Ok(None) };
    Ok(Some(match postings.next().await {
        Some(batch) => (writer.rows(&batch?)?, Some((writer, postings))),
        None => (writer.finish()?, None),
    }))
}
