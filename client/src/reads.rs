//! Queries whose answers are taken on a node's word.

use paxledger_api::query::{GetAccount, GetStatus, Limit, List, Query};
use paxledger_api::{Account, AsOf, Status};

use crate::client::AsyncClient;
use crate::error::ClientError;
use crate::failover::NotFound;
use crate::requests::QueryRequest;

/// A position in a list that is read a page at a time.
pub(crate) struct Pager<L> {
    /// The query for the next page, or `None` after the last page or an error.
    next: Option<L>,
    limit: Limit,
}

impl<L: List> Pager<L> {
    pub fn new(mut list: L, limit: Limit) -> Self {
        list.set_page(None, limit);
        Self { next: Some(list), limit }
    }

    pub async fn next_page(&mut self, client: &AsyncClient) -> Option<Result<Vec<L::Item>, ClientError>> {
        let mut list = self.next.take()?;
        Some(client.query(&list).await.map(|page| {
            if page.next.is_some() {
                list.set_page(page.next, self.limit);
                self.next = Some(list);
            }
            page.items
        }))
    }
}

impl AsyncClient {
    /// Runs a query from [`crate::query`]. It returns the first answer that is not stale, or else the one from the
    /// highest block. The answer is that node's word; [`Self::query_as_of`] also tells how fresh it is.
    pub async fn query<Q: Query>(&self, query: &Q) -> Result<Q::Answer, ClientError> {
        Ok(self.query_as_of(query).await?.answer)
    }

    /// Like [`Self::query`], with the answer's height and whether it is stale.
    pub async fn query_as_of<Q: Query>(&self, query: &Q) -> Result<AsOf<Q::Answer>, ClientError> {
        let request @ QueryRequest { route, .. } = &QueryRequest::of(query);
        let is_of_a_transaction =
            route.starts_with("/v1/proofs/transactions/") || route.starts_with("/v1/proofs/receipts/");
        let not_found = if is_of_a_transaction { NotFound::FromAllNodes } else { NotFound::FromTwoNodes };
        let ask = |node| async move { self.only(node).ask(request).await };
        let found = self.freshest(not_found, ask).await?;
        if let Some(notice) = self.on_stale.as_ref().filter(|_| found.stale) {
            notice(found.height);
        }
        Ok(found)
    }

    /// Fetches every page of a list, and returns all the items. For a long list, prefer [`Self::pages`].
    pub async fn list_all<L: List>(&self, list: L) -> Result<Vec<L::Item>, ClientError> {
        let (mut pager, mut items) = (Pager::new(list, Limit::MAX), Vec::new());
        while let Some(page) = pager.next_page(self).await {
            items.extend(page?);
        }
        Ok(items)
    }

    /// A list's pages, each fetched when it is asked for. The stream ends after the last page, or after an error.
    #[cfg(feature = "tokio")]
    pub fn pages<L: List>(
        &self,
        list: L,
        limit: Limit,
    ) -> impl futures::Stream<Item = Result<Vec<L::Item>, ClientError>> + Unpin + use<L> {
        let start = (Pager::new(list, limit), self.clone());
        Box::pin(futures::stream::unfold(start, |(mut pager, client)| async move {
            Some((pager.next_page(&client).await?, (pager, client)))
        }))
    }

    /// The height, role and readiness of the first node that answers.
    pub async fn status(&self) -> Result<Status, ClientError> {
        self.query(&GetStatus::new()).await
    }

    /// An account, by its name or its key, on a node's word. To pay a name, take its key from [`Self::key_of`].
    pub async fn account(&self, account: &str) -> Result<Account, ClientError> {
        self.query(&GetAccount::new(account)).await
    }
}
