//! The table of queries, from which both the JSON-RPC methods and the REST routes are served.

use std::sync::Arc;

use futures::FutureExt;
use futures::future::BoxFuture;
use paxledger_client::query::Query;
use serde::de::DeserializeOwned;
use serde_json::value::RawValue;
use tokio::runtime::Handle;
use tokio::sync::Semaphore;

use crate::limits::MAX_HEAVY_QUERIES;
use crate::openapi::{self, Schemas};
use crate::response::to_json;
use crate::{Backend, Failure, Reason, json};

/// A query that has been read, and runs when it is awaited.
pub(crate) type Unanswered = BoxFuture<'static, Result<String, Failure>>;

pub(crate) enum Parameters<'a> {
    Json(&'a RawValue),
    /// As in a query string.
    Form(&'a str),
}

impl Parameters<'_> {
    pub fn read<T: DeserializeOwned>(&self) -> Result<T, Failure> {
        match self {
            Self::Json(object) => json::object(object, "params", Reason::InvalidParameter),
            Self::Form(form) => {
                let pairs = serde_urlencoded::Deserializer::new(form_urlencoded::parse(form.as_bytes()));
                serde_path_to_error::deserialize(pairs)
                    .map_err(|cause| Reason::InvalidParameter.because(cause))
            }
        }
    }
}

type Prepare = dyn Fn(Parameters<'_>) -> Result<Unanswered, Failure> + Send + Sync;

#[derive(Clone)]
pub(crate) struct Endpoint {
    pub method: &'static str,
    pub route: &'static str,
    pub prepare: Arc<Prepare>,
    /// As an OpenAPI operation.
    pub describe: fn(&mut Schemas) -> serde_json::Value,
}

/// The queries that a node of type `B` answers.
pub struct Queries<B> {
    pub(crate) backend: Arc<B>,
    pub(crate) endpoints: Vec<Endpoint>,
    heavy_turns: Arc<Semaphore>,
}

fn is_heavy(method: &str) -> bool {
    method.starts_with("list_") || method.ends_with("_proof") || method == "search"
}

/// Off the async threads, which also carry the messages of consensus.
async fn aside(query: Unanswered, turns: Arc<Semaphore>) -> Result<String, Failure> {
    let (turn, runtime) = (turns.acquire_owned().await, Handle::current());
    // The turn goes along, since the work goes on if the client hangs up.
    let answered = tokio::task::spawn_blocking(move || {
        let _turn = turn;
        runtime.block_on(query)
    });
    answered.await.map_err(|_| Reason::Unavailable.because("the node is stopping"))?
}

impl<B: Backend> Queries<B> {
    pub fn of(backend: Arc<B>) -> Self {
        Self { backend, endpoints: Vec::new(), heavy_turns: Arc::new(Semaphore::new(MAX_HEAVY_QUERIES)) }
    }

    /// Adds a query that is answered from memory.
    pub fn with<Q: Query>(self, answer: fn(&B, Q) -> Result<Q::Answer, Failure>) -> Self {
        self.with_async(move |backend, query| async move { answer(&backend, query) })
    }

    pub fn with_async<Q: Query, A>(mut self, answer: impl Fn(Arc<B>, Q) -> A + Send + Sync + 'static) -> Self
    where
        A: Future<Output = Result<Q::Answer, Failure>> + Send + 'static,
    {
        let (backend, turns) = (self.backend.clone(), self.heavy_turns.clone());
        let prepare = move |parameters: Parameters<'_>| {
            let was_caught_up = backend.is_caught_up();
            let conclude = move |answer: Result<Q::Answer, Failure>| {
                Ok(to_json(&answer.map_err(|failure| failure.doubted_unless(was_caught_up))?))
            };
            let unanswered = answer(backend.clone(), parameters.read()?).map(conclude).boxed();
            Ok(if is_heavy(Q::METHOD) { aside(unanswered, turns.clone()).boxed() } else { unanswered })
        };
        self.endpoints.push(Endpoint {
            method: Q::METHOD,
            route: Q::ROUTE,
            prepare: Arc::new(prepare),
            describe: openapi::query::<Q>,
        });
        self
    }
}
