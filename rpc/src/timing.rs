//! Timing requests by route, for the metrics.

use std::sync::Arc;
use std::time::Instant;

use axum::extract::{Request, State};
use axum::middleware::Next;
use axum::response::Response;

use crate::Backend;
use crate::methods::Api;

/// The routes that are timed, but are not in the table of queries.
const OTHER_ROUTES: [&str; 4] =
    ["/rpc", "/v1/transactions/{id}", "/v1/events", crate::statement::route::ROUTE];

fn fits(route: &str, path: &str) -> bool {
    let (parts, given) = (route.split('/'), path.split('/'));
    parts.clone().count() == given.clone().count()
        && parts.zip(given).all(|(part, given)| part == given || part.starts_with('{'))
}

/// The label is never the path itself, so clients cannot add to the metrics.
pub(crate) async fn note<B: Backend>(
    State(api): State<Arc<Api<B>>>,
    request: Request,
    next: Next,
) -> Response {
    let mut routes = OTHER_ROUTES.into_iter().chain(api.endpoints.iter().map(|endpoint| endpoint.route));
    let route = match routes.find(|route| fits(route, request.uri().path())) {
        Some("/v1/transactions") if request.method() == "POST" => "POST /v1/transactions",
        route => route.unwrap_or("other"),
    };
    let began = Instant::now();
    let response = next.run(request).await;
    api.backend.note_request(route, response.status().as_u16(), began.elapsed());
    response
}
