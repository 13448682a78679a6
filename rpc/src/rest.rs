//! The routes.

use std::sync::Arc;

use axum::body::Body;
use axum::extract::rejection::PathRejection;
use axum::extract::{Path, RawQuery, State};
use axum::http::{HeaderMap, Method, StatusCode, Uri, header};
use axum::middleware::{from_fn_with_state, map_response_with_state};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Extension, Router};
use paxledger_client::api::ReceiptStatus;
use serde::de::DeserializeOwned;

use crate::access::{self, Pass};
use crate::body::{self, is_large};
use crate::methods::{Api, held_bytes};
use crate::queries::{Endpoint, Parameters};
use crate::response::{json_response, ok, refuse_call, to_json};
use crate::{Backend, Failure, Origin, Reason, Tokens, answer, cors, events, json, jsonrpc, openapi, timing};

type Shared<B> = State<Arc<Api<B>>>;
type Name = Result<Path<String>, PathRejection>;
type Answer = Result<Response, Failure>;

pub(crate) fn router<B: Backend>(api: Api<B>, tokens: Option<Tokens>, origins: Vec<Origin>) -> Router {
    let api = Arc::new(api);
    let specification = openapi::document(&api.endpoints);
    let reference = openapi::page::response(openapi::page::render(&specification));
    let specification = specification.to_string();
    let add = |router: Router<_>, endpoint: &Endpoint| {
        let prepare = endpoint.prepare.clone();
        let answer = async move |names: Result<Path<Vec<(String, String)>>, PathRejection>,
                                 query: RawQuery|
                    -> Answer {
            let unanswered = prepare(Parameters::Form(&form(names?.0, query)))?;
            Ok(json_response(StatusCode::OK, unanswered.await?))
        };
        router.route(endpoint.route, get(answer))
    };
    api.endpoints
        .iter()
        .fold(Router::new(), add)
        .route("/rpc", post(rpc))
        .route("/v1/transactions", post(submit))
        .route("/v1/transactions/{id}", get(transaction))
        .route("/v1/events", get(follow))
        .route("/openapi.json", get(async move || json_response(StatusCode::OK, specification)))
        .route("/metrics", get(metrics))
        .route("/healthz", get(async || ok(&serde_json::json!({ "alive": true }))))
        .route("/readyz", get(ready))
        .fallback(async |uri: Uri| Reason::NotFound.because(format!("there is no route {:?}", uri.path())))
        .method_not_allowed_fallback(wrong_method)
        .layer(map_response_with_state(api.answers.clone(), answer::charge))
        .layer(from_fn_with_state(Arc::new(tokens), access::authenticate))
        // Past the token check, since a browser sends none. It holds nothing of the ledger.
        .route("/docs", get(async move || reference).fallback(wrong_method))
        .merge(crate::explorer::router())
        .layer(from_fn_with_state(Arc::new(origins), cors::answer))
        .layer(from_fn_with_state(api.clone(), timing::note))
        .with_state(api)
}

async fn wrong_method(method: Method) -> Failure {
    Reason::MethodNotAllowed.because(format!("this route does not take {method}"))
}

impl From<PathRejection> for Failure {
    fn from(rejection: PathRejection) -> Self {
        Reason::InvalidParameter.because(rejection.body_text())
    }
}

/// The parameters in the path and in the query string. One with no value is one that was left out.
fn form(in_path: Vec<(String, String)>, RawQuery(query): RawQuery) -> String {
    let query = query.unwrap_or_default();
    let given = form_urlencoded::parse(query.as_bytes()).filter(|(_, value)| !value.is_empty());
    let in_path = in_path.iter().map(|(name, value)| (name, value.trim()));
    form_urlencoded::Serializer::new(String::new()).extend_pairs(in_path).extend_pairs(given).finish()
}

fn options<T: DeserializeOwned>(query: RawQuery) -> Result<T, Failure> {
    Parameters::Form(&form(Vec::new(), query)).read()
}

async fn rpc<B: Backend>(State(api): Shared<B>, Extension(pass): Extension<Pass>, body: Body) -> Response {
    let answer = async {
        let body = body::read(body, api.bodies.empty_share(pass.caller)).await?;
        jsonrpc::answer(&api, pass, body).await
    };
    match answer.await {
        Ok(Some(text)) => json_response(StatusCode::OK, text),
        Ok(None) => StatusCode::NO_CONTENT.into_response(),
        Err(jsonrpc::Refused { id, failure }) => refuse_call(&id, failure),
    }
}

async fn follow<B: Backend>(
    State(api): Shared<B>,
    Extension(pass): Extension<Pass>,
    query: RawQuery,
    headers: HeaderMap,
) -> Answer {
    events::answer(&api, pass.caller, options(query)?, &headers).await
}

async fn metrics<B: Backend>(State(api): Shared<B>) -> Response {
    (
        [(header::CONTENT_TYPE, "application/openmetrics-text; version=1.0.0; charset=utf-8")],
        api.backend.metrics(),
    )
        .into_response()
}

async fn ready<B: Backend>(State(api): Shared<B>) -> Answer {
    match api.backend.not_ready_because() {
        None => Ok(ok(&serde_json::json!({ "ready": true }))),
        Some(cause) => Err(Reason::Unavailable.because(cause)),
    }
}

async fn submit<B: Backend>(
    State(api): Shared<B>,
    Extension(pass): Extension<Pass>,
    query: RawQuery,
    body: Body,
) -> Answer {
    pass.check_may_submit()?;
    let body = body::read(body, api.bodies.empty_share(pass.caller)).await?;
    let options = options(query)?;
    let document = json::heavy_if(is_large(&body.bytes), || json::document(&body.bytes))?;
    if json::is_array(document) {
        let parsed = api.parse_transactions(document)?;
        drop(body);
        let stay = api.stay(pass.caller, held_bytes(&parsed))?;
        return Ok(ok(&api.submit_transactions(parsed, &options, &stay).await?));
    }
    let transaction = api.parse_transaction(document)?;
    drop(body);
    let stay = api.stay(pass.caller, transaction.size())?;
    let receipt = api.submit_transaction(transaction, &options, &stay).await?;
    let status = if receipt.status == ReceiptStatus::Pending { StatusCode::ACCEPTED } else { StatusCode::OK };
    Ok(json_response(status, to_json(&receipt)))
}

async fn transaction<B: Backend>(
    State(api): Shared<B>,
    Extension(pass): Extension<Pass>,
    id: Name,
    query: RawQuery,
) -> Answer {
    Ok(ok(&api.get_transaction(&id?.0, &options(query)?, &api.stay(pass.caller, 0)?).await?))
}
