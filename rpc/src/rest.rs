//! The router: every route, its handler, and the layers around them.

use std::sync::Arc;

use axum::body::Body;
use axum::extract::rejection::PathRejection;
use axum::extract::{Path, RawQuery, State};
use axum::http::{HeaderMap, Method, StatusCode, Uri, header};
use axum::middleware::{from_fn_with_state, map_response_with_state};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Extension, Router};
use paxledger_api::ReceiptStatus;
use serde::de::DeserializeOwned;

use crate::body::{self, is_large};
use crate::cors::Origin;
use crate::methods::{Api, MethodName, held_bytes};
use crate::principal::Principal;
use crate::queries::{Endpoint, Parameters, Prepare, PreparedQuery};
use crate::response::{json_response, ok, refuse_call, to_json};
use crate::tokens::Tokens;
use crate::{
    Backend, Failure, Reason, access, answer, certificates, cors, events, json, jsonrpc, openapi, statement,
    timing,
};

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
        if endpoint.has_body {
            let answer = async move |api, principal, query, body| {
                posted_query(&*prepare, api, principal, query, body).await
            };
            return router.route(endpoint.route, post(answer));
        }
        let answer = async move |State(api): Shared<B>,
                                 Extension(principal): Extension<Principal>,
                                 names: Result<Path<Vec<(String, String)>>, PathRejection>,
                                 query: RawQuery|
                    -> Answer {
            let PreparedQuery { after, answer } = prepare(Parameters::Form(&form(names?.0, query)))?;
            if after.is_some() {
                api.wait_for(after, &api.reserve(principal.caller, 0)?).await?;
            }
            Ok(json_response(StatusCode::OK, answer.await?))
        };
        router.route(endpoint.route, get(answer))
    };
    api.endpoints
        .iter()
        .fold(Router::new(), add)
        .route("/rpc", post(rpc))
        .route("/v1/transactions", post(submit))
        .route("/v1/transactions/{id}", get(transaction))
        .route("/v1/certificates", post(certify))
        .route("/v1/events", get(follow))
        .route(statement::route::ROUTE, get(download_statement))
        .route("/openapi.json", get(async move || json_response(StatusCode::OK, specification)))
        .route("/metrics", get(metrics))
        .route("/healthz", get(async || ok(&serde_json::json!({ "alive": true }))))
        .route("/readyz", get(ready))
        .fallback(async |uri: Uri| Reason::NotFound.because(format!("there is no route {:?}", uri.path())))
        .method_not_allowed_fallback(wrong_method)
        .layer(map_response_with_state(api.answers.clone(), answer::charge))
        .layer(from_fn_with_state(Arc::new(tokens), access::authenticate))
        // Outside the token check, since a browser sends none. It holds nothing of the ledger.
        .route("/docs", get(async move || reference).fallback(wrong_method))
        .merge(crate::explorer::router())
        .layer(from_fn_with_state(Arc::new(origins), cors::answer))
        .layer(from_fn_with_state(api.clone(), timing::note))
        .with_state(api)
}

async fn wrong_method(method: Method) -> Failure {
    Reason::MethodNotAllowed.because(format!("this route does not take {method}"))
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

/// The body keeps its share of memory until the query has been answered, since that holds about as much.
async fn posted_query<B: Backend>(
    prepare: &Prepare,
    State(api): Shared<B>,
    Extension(principal): Extension<Principal>,
    query: RawQuery,
    body: Body,
) -> Answer {
    let body = body::read(body, api.bodies.empty_share(principal.caller)).await?;
    if !form(Vec::new(), query).is_empty() {
        return Err(Reason::InvalidParameter.because("this route takes its parameters in the body"));
    }
    let parse = || prepare(Parameters::Json(json::document(&body.bytes)?));
    let PreparedQuery { answer, .. } = json::block_in_place_if(is_large(&body.bytes), parse)?;
    Ok(json_response(StatusCode::OK, answer.await?))
}

async fn rpc<B: Backend>(
    State(api): Shared<B>,
    Extension(principal): Extension<Principal>,
    body: Body,
) -> Response {
    let answer = async {
        let body = body::read(body, api.bodies.empty_share(principal.caller)).await?;
        jsonrpc::answer(&api, principal, body).await
    };
    match answer.await {
        Ok(Some(text)) => json_response(StatusCode::OK, text),
        Ok(None) => StatusCode::NO_CONTENT.into_response(),
        Err(jsonrpc::Refused { id, failure }) => refuse_call(&id, failure),
    }
}

async fn follow<B: Backend>(
    State(api): Shared<B>,
    Extension(principal): Extension<Principal>,
    query: RawQuery,
    headers: HeaderMap,
) -> Answer {
    events::answer(&api, principal.caller, options(query)?, &headers).await
}

async fn download_statement<B: Backend>(
    State(api): Shared<B>,
    Extension(principal): Extension<Principal>,
    names: Result<Path<Vec<(String, String)>>, PathRejection>,
    query: RawQuery,
) -> Answer {
    statement::route::answer(&api, principal.caller, Parameters::Form(&form(names?.0, query)).read()?).await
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
    Extension(principal): Extension<Principal>,
    query: RawQuery,
    body: Body,
) -> Answer {
    principal.authorize(MethodName::SubmitTransaction.required_scope())?;
    let body = body::read(body, api.bodies.empty_share(principal.caller)).await?;
    let options = options(query)?;
    let document = json::block_in_place_if(is_large(&body.bytes), || json::document(&body.bytes))?;
    if json::is_array(document) {
        let parsed = api.parse_transactions(document)?;
        drop(body);
        let reservation = api.reserve(principal.caller, held_bytes(&parsed))?;
        return Ok(ok(&api.submit_transactions(parsed, &options, &reservation).await?));
    }
    let transaction = api.parse_transaction(document)?;
    drop(body);
    let reservation = api.reserve(principal.caller, transaction.size())?;
    let receipt = api.submit_transaction(transaction, &options, &reservation).await?;
    let status = if receipt.status == ReceiptStatus::Pending { StatusCode::ACCEPTED } else { StatusCode::OK };
    Ok(json_response(status, to_json(&receipt)))
}

async fn certify<B: Backend>(
    State(api): Shared<B>,
    Extension(principal): Extension<Principal>,
    query: RawQuery,
    body: Body,
) -> Answer {
    principal.authorize(MethodName::CertifyReceipts.required_scope())?;
    let body = body::read(body, api.bodies.empty_share(principal.caller)).await?;
    let options = options(query)?;
    let subjects =
        api.parse_subjects(json::block_in_place_if(is_large(&body.bytes), || json::document(&body.bytes))?)?;
    drop(body);
    let reservation = api.reserve(principal.caller, certificates::held_bytes(&subjects))?;
    Ok(ok(&api.certify_receipts(subjects, options, &reservation).await?))
}

async fn transaction<B: Backend>(
    State(api): Shared<B>,
    Extension(principal): Extension<Principal>,
    id: Name,
    query: RawQuery,
) -> Answer {
    principal.authorize(MethodName::GetTransaction.required_scope())?;
    Ok(ok(&api.get_transaction(&id?.0, &options(query)?, &api.reserve(principal.caller, 0)?).await?))
}
