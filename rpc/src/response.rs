//! Results and failures as HTTP responses.

use axum::http::{HeaderValue, StatusCode, Uri, header};
use axum::response::{IntoResponse, Response};
use paxledger_client::api::ErrorBody;
use serde::Serialize;
use serde_json::value::RawValue;

use crate::{Failure, Reason, jsonrpc};

pub(crate) fn json_response(status: StatusCode, text: String) -> Response {
    let headers = [(header::CONTENT_TYPE, "application/json"), (header::X_CONTENT_TYPE_OPTIONS, "nosniff")];
    (status, headers, text).into_response()
}

pub(crate) fn to_json(value: &impl Serialize) -> String {
    serde_json::to_string(value).expect("every API type has a JSON form")
}

pub(crate) fn ok(value: &impl Serialize) -> Response {
    json_response(StatusCode::OK, to_json(value))
}

fn refusal(reason: Reason, text: String) -> Response {
    let mut response = json_response(reason.http_status(), text);
    if reason.is_retryable() {
        response.headers_mut().insert(header::RETRY_AFTER, HeaderValue::from_static("1"));
    }
    if reason == Reason::Unauthorized {
        response.headers_mut().insert(header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
    }
    response
}

/// For a JSON-RPC request that fails as a whole: REST's status, with JSON-RPC's error.
pub(crate) fn refuse_call(id: &RawValue, failure: Failure) -> Response {
    refusal(failure.reason, jsonrpc::response(id, Err(failure)))
}

/// For the layers around the routes, which must fail in the form that the route's clients read.
pub(crate) fn refuse_at(uri: &Uri, failure: Failure) -> Response {
    if uri.path() == "/rpc" { refuse_call(RawValue::NULL, failure) } else { failure.into_response() }
}

impl IntoResponse for Failure {
    fn into_response(self) -> Response {
        refusal(self.reason, to_json(&ErrorBody::from(self)))
    }
}
