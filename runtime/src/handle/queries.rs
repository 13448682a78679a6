//! The node's queries for callers in this process: typed, with no JSON in between.

use std::any::{Any, TypeId};
use std::collections::HashMap;
use std::future::ready;
use std::sync::Arc;

use futures::FutureExt;
use futures::future::BoxFuture;
use paxledger_api::AsOf;
use paxledger_api::query::{self, Full, GetStatus, HasFullAnswer, Query};
use paxledger_api::service::{Failure, QueryTable, Reason, Scheduler};
use paxledger_ledger::Height;

use crate::Service;
use crate::service::AtHeight;

type Handler<Q> =
    Arc<dyn Fn(Arc<Service>, Q) -> BoxFuture<'static, AtHeight<<Q as Query>::Answer>> + Send + Sync>;

/// A [`Handler`] for each type of query.
#[derive(Default)]
pub struct LocalQueries {
    handlers: HashMap<TypeId, Box<dyn Any + Send + Sync>>,
    scheduler: Scheduler,
}

impl LocalQueries {
    pub fn all() -> Self {
        // Over HTTP, each of these is one query with its full form.
        Service::list_queries(Self::default())
            .with_async(|node, _: GetStatus| ready(Ok(node.get_status().status)))
            .with_plain::<query::GetAccount>()
            .with_plain::<query::ListAccounts>()
            .with_plain::<query::GetAsset>()
            .with_plain::<query::ListAssets>()
            .with_plain::<query::ListAssetHolders>()
            .with_plain::<query::GetHold>()
            .with_plain::<query::ListAccountHolds>()
            .with_plain::<query::ListAnchors>()
            .with_plain::<query::GetGovernance>()
    }

    fn with_plain<Q: HasFullAnswer<Answer: Send, FullAnswer: Send>>(self) -> Self {
        let full = self.handler::<Full<Q>>().expect("the node lists the full form").clone();
        self.with_state(move |node, query: Q| {
            full(node, Full(query)).map(|result| result.map(|(height, answer)| (height, Q::plain(answer))))
        })
    }

    fn handler<Q: Query>(&self) -> Option<&Handler<Q>> {
        self.handlers.get(&TypeId::of::<Q>())?.downcast_ref()
    }

    pub async fn answer<Q: Query>(&self, service: Arc<Service>, query: Q) -> Result<AsOf<Q::Answer>, Failure>
    where
        Q::Answer: Send,
    {
        let handler = self
            .handler::<Q>()
            .ok_or_else(|| Reason::UnknownMethod.because(format!("a node has no query {}", Q::METHOD)))?;
        if let Some(time) = query.time() {
            paxledger_api::service::Backend::reach(&*service, time).await?;
        }
        let was_fresh = service.freshness.is_fresh();
        let answered = self.scheduler.clone().run(Q::SCHEDULING, handler(service, query)).await;
        let (height, answer) = answered.map_err(|failure| failure.doubted_unless(was_fresh))?;
        Ok(AsOf::new(answer, height, !was_fresh))
    }
}

impl QueryTable<Service> for LocalQueries {
    fn with_async<Q: Query, A>(self, answer: impl Fn(Arc<Service>, Q) -> A + Send + Sync + 'static) -> Self
    where
        A: Future<Output = Result<Q::Answer, Failure>> + Send + 'static,
        Q::Answer: Send,
    {
        self.with_state(move |service, query| answer(service, query).map(|answer| Ok((None, answer?))))
    }

    fn with_state<Q: Query, A>(
        mut self,
        answer: impl Fn(Arc<Service>, Q) -> A + Send + Sync + 'static,
    ) -> Self
    where
        A: Future<Output = Result<(Option<Height>, Q::Answer), Failure>> + Send + 'static,
        Q::Answer: Send,
    {
        let handler: Handler<Q> = Arc::new(move |service, query| answer(service, query).boxed());
        self.handlers.insert(TypeId::of::<Q>(), Box::new(handler));
        self
    }
}
