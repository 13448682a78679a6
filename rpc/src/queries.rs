//! The table of queries, from which both the JSON-RPC methods and the REST routes are served.

use std::sync::Arc;

use futures::FutureExt;
use futures::future::BoxFuture;
use paxledger_api::query::Query;
use paxledger_api::service::{QueryTable, Scheduler};
use paxledger_api::{AsOf, Wait};
use paxledger_crypto::Hash;
use paxledger_ledger::Height;
use schemars::JsonSchema;
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::value::RawValue;

use crate::response::to_json;
use crate::schemas::Schemas;
use crate::{Backend, Failure, Reason, json};

type Answer = BoxFuture<'static, Result<String, Failure>>;

/// A query whose parameters have been parsed, and that has yet to run.
pub(crate) struct PreparedQuery {
    /// What to wait for first.
    pub after: Option<(Hash, Wait)>,
    /// It runs when it is awaited.
    pub answer: Answer,
}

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
                let pairs = serde_html_form::Deserializer::from_bytes(form.as_bytes());
                serde_path_to_error::deserialize(pairs)
                    .map_err(|cause| Reason::InvalidParameter.because(cause))
            }
        }
    }
}

pub(crate) type Prepare = dyn Fn(Parameters<'_>) -> Result<PreparedQuery, Failure> + Send + Sync;

/// One query's row in the table.
#[derive(Clone)]
pub(crate) struct Endpoint {
    pub method: &'static str,
    pub route: &'static str,
    pub has_body: bool,
    pub prepare: Arc<Prepare>,
    /// The JSON Schemas of its parameters and its answer, for the OpenAPI document.
    pub parameters_schema: fn(&mut Schemas) -> serde_json::Value,
    pub answer_schema: fn(&mut Schemas) -> serde_json::Value,
}

/// The queries that a node of type `B` answers. Each one that is added becomes a JSON-RPC method, a REST route and an
/// OpenAPI entry, and runs as its [`Query::SCHEDULING`] says. Add each query only once.
pub struct Queries<B> {
    pub(crate) backend: Arc<B>,
    pub(crate) endpoints: Vec<Endpoint>,
    scheduler: Scheduler,
}

impl<B: Backend> Queries<B> {
    /// An empty table. Submissions, receipts and events need no entry, since [`Backend`] provides them.
    pub fn of(backend: Arc<B>) -> Self {
        Self { backend, endpoints: Vec::new(), scheduler: Scheduler::default() }
    }

    /// Adds a query that is answered from memory. `answer` must not block.
    pub fn with<Q: Query>(self, answer: fn(&B, Q) -> Result<Q::Answer, Failure>) -> Self {
        self.with_async(move |backend, query| async move { answer(&backend, query) })
    }

    /// Adds a query whose answer may have to wait, as for the disk.
    pub fn with_async<Q: Query, A>(self, answer: impl Fn(Arc<B>, Q) -> A + Send + Sync + 'static) -> Self
    where
        A: Future<Output = Result<Q::Answer, Failure>> + Send + 'static,
    {
        self.add(move |backend, query, _| answer(backend, query))
    }

    /// Adds a query about the ledger's state, whose answer says how fresh it is. With the answer goes the last block
    /// that it includes, unless it has a field `height` of its own.
    pub fn with_state<Q: Query, A>(self, answer: impl Fn(Arc<B>, Q) -> A + Send + Sync + 'static) -> Self
    where
        A: Future<Output = Result<(Option<Height>, Q::Answer), Failure>> + Send + 'static,
    {
        self.add(move |backend, query, is_fresh| {
            answer(backend, query)
                .map(move |result| result.map(|(height, answer)| AsOf::new(answer, height, !is_fresh)))
        })
    }

    /// `answer` is told whether the node was caught up when it began.
    fn add<Q: Query, T: Serialize + JsonSchema, A>(
        mut self,
        answer: impl Fn(Arc<B>, Q, bool) -> A + Send + Sync + 'static,
    ) -> Self
    where
        A: Future<Output = Result<T, Failure>> + Send + 'static,
    {
        let (backend, scheduler, answer) = (self.backend.clone(), self.scheduler.clone(), Arc::new(answer));
        let prepare = move |parameters: Parameters<'_>| {
            let (query, backend, answer): (Q, _, _) = (parameters.read()?, backend.clone(), answer.clone());
            let (after, time, waiter, scheduler) =
                (query.after(), query.time(), backend.clone(), scheduler.clone());
            let answer = async move {
                let was_caught_up = backend.is_caught_up();
                let result = answer(backend, query, was_caught_up).await;
                Ok(to_json(&result.map_err(|failure| failure.doubted_unless(was_caught_up))?))
            };
            let answer = async move {
                if let Some(time) = time {
                    waiter.reach(time).await?;
                }
                scheduler.run(Q::SCHEDULING, answer).await
            };
            Ok(PreparedQuery { after, answer: answer.boxed() })
        };
        self.endpoints.push(Endpoint {
            method: Q::METHOD,
            route: Q::ROUTE,
            has_body: Q::HAS_BODY,
            prepare: Arc::new(prepare),
            parameters_schema: Schemas::parameters::<Q>,
            answer_schema: Schemas::answer::<T>,
        });
        self
    }
}

impl<B: Backend> QueryTable<B> for Queries<B> {
    fn with_async<Q: Query, A>(self, answer: impl Fn(Arc<B>, Q) -> A + Send + Sync + 'static) -> Self
    where
        A: Future<Output = Result<Q::Answer, Failure>> + Send + 'static,
    {
        Queries::with_async(self, answer)
    }

    fn with_state<Q: Query, A>(self, answer: impl Fn(Arc<B>, Q) -> A + Send + Sync + 'static) -> Self
    where
        A: Future<Output = Result<(Option<Height>, Q::Answer), Failure>> + Send + 'static,
    {
        Queries::with_state(self, answer)
    }
}
