//! CORS: which web pages a browser allows to read the API's answers.

use std::str::FromStr;
use std::sync::Arc;

use axum::extract::{Request, State};
use axum::http::{HeaderValue, Method, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};

use crate::Reason;

/// A web origin that may call the API. Parse it from text such as `https://pay.example`, or `*` for any.
pub struct Origin(String);

impl FromStr for Origin {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let origin = text.trim().trim_end_matches('/').to_ascii_lowercase();
        let is_plain = |part: &str| {
            !part.is_empty()
                && part.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._:[]".contains(&byte))
        };
        // Browsers leave out the usual port.
        let usual_port = match origin.split_once("://") {
            None if origin == "*" => "",
            Some(("http", host)) if is_plain(host) => ":80",
            Some(("https", host)) if is_plain(host) => ":443",
            _ => return Err(format!("{text:?} is neither an origin, such as https://pay.example, nor *")),
        };
        Ok(Self(origin.strip_suffix(usual_port).unwrap_or(&origin).to_owned()))
    }
}

/// It comes before the token check: a preflight has no token, and a page must be able to read a 401.
pub(crate) async fn answer(
    State(allowed): State<Arc<Vec<Origin>>>,
    request: Request,
    next: Next,
) -> Response {
    let is_allowed =
        |origin: &&HeaderValue| allowed.iter().any(|Origin(known)| known == "*" || *origin == known);
    let origin = request.headers().get(header::ORIGIN).filter(is_allowed).cloned();
    let is_preflight = request.method() == Method::OPTIONS
        && request.headers().contains_key(header::ACCESS_CONTROL_REQUEST_METHOD);
    let mut response = match (is_preflight, &origin) {
        (false, _) => next.run(request).await,
        (true, None) => {
            Reason::Forbidden.because("this origin is not among the node's --cors-origin").into_response()
        }
        (true, Some(_)) => {
            let headers = [
                (header::ACCESS_CONTROL_ALLOW_METHODS, "GET, POST"),
                (header::ACCESS_CONTROL_ALLOW_HEADERS, "authorization, content-type, last-event-id"),
                (header::ACCESS_CONTROL_MAX_AGE, "600"),
            ];
            (StatusCode::NO_CONTENT, headers).into_response()
        }
    };
    let headers = response.headers_mut();
    if !allowed.is_empty() {
        headers.insert(header::VARY, HeaderValue::from_static("origin"));
    }
    if let Some(origin) = origin {
        headers.insert(header::ACCESS_CONTROL_ALLOW_ORIGIN, origin);
        headers.insert(header::ACCESS_CONTROL_EXPOSE_HEADERS, HeaderValue::from_static("retry-after"));
    }
    response
}
