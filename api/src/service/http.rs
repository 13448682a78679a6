//! A [`Failure`] as an HTTP response.

use axum::extract::rejection::PathRejection;
use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};

use super::{Failure, Reason};
use crate::ErrorBody;

/// The reason's status, with an [`ErrorBody`] in JSON.
impl IntoResponse for Failure {
    fn into_response(self) -> Response {
        let reason = self.reason();
        let status = StatusCode::from_u16(reason.http_status()).expect("every reason has a valid status");
        let headers =
            [(header::CONTENT_TYPE, "application/json"), (header::X_CONTENT_TYPE_OPTIONS, "nosniff")];
        let body = serde_json::to_string(&ErrorBody::from(self)).expect("an error has a JSON form");
        let mut response = (status, headers, body).into_response();
        // Waiting brings no pruned block back.
        if reason.is_retryable() && reason != Reason::Pruned {
            response.headers_mut().insert(header::RETRY_AFTER, HeaderValue::from_static("1"));
        }
        if reason == Reason::Unauthorized {
            response.headers_mut().insert(header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
        }
        response
    }
}

impl From<PathRejection> for Failure {
    fn from(rejection: PathRejection) -> Self {
        Reason::InvalidParameter.because(rejection.body_text())
    }
}
