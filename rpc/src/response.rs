//! Results and failures as HTTP responses.

use axum::http::{StatusCode, Uri, header};
use axum::response::{IntoResponse, Response};
use paxledger_api::ErrorBody;
use serde::Serialize;
use serde_json::value::RawValue;

use crate::{Failure, Reason};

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

/// One call's JSON-RPC response object. `result` is JSON already.
pub(crate) fn rpc_answer(id: &RawValue, result: Result<String, Failure>) -> String {
    let failure = match result {
        // `format!` would leave up to twice the room that it needs.
        Ok(result) => return [r#"{"jsonrpc":"2.0","id":"#, id.get(), r#","result":"#, &result, "}"].concat(),
        Err(failure) => failure,
    };
    let code = match failure.reason() {
        Reason::MalformedJson => -32700,
        Reason::InvalidRequest => -32600,
        Reason::UnknownMethod => -32601,
        Reason::InvalidParameter | Reason::MalformedTransaction => -32602,
        _ => -32000,
    };
    let data = ErrorBody::from(failure).error;
    let error = serde_json::json!({ "code": code, "message": data.message, "data": data });
    format!(r#"{{"jsonrpc":"2.0","id":{id},"error":{error}}}"#)
}

/// For a JSON-RPC request that fails as a whole: REST's status, with JSON-RPC's error.
pub(crate) fn refuse_call(id: &RawValue, failure: Failure) -> Response {
    let body = rpc_answer(id, Err(failure.clone()));
    failure.into_response().map(|_| body.into())
}

/// For the layers around the routes, which must fail in the form that the route's clients read.
pub(crate) fn refuse_at(uri: &Uri, failure: Failure) -> Response {
    if uri.path() == "/rpc" { refuse_call(RawValue::NULL, failure) } else { failure.into_response() }
}
