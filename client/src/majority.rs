//! Answers that no proof can give, taken from several nodes so that no single node decides.

use std::cmp::Reverse;

use paxledger_api::query::{GetAccount, Query};
use paxledger_api::{AsOf, FullAccount};
use paxledger_crypto::PublicKey;
use paxledger_ledger::Fact;
use serde::de::DeserializeOwned;

use crate::client::AsyncClient;
use crate::error::ClientError;
use crate::requests::QueryRequest;

impl AsyncClient {
    /// An account's next nonce, as the lower median of what the nodes report.
    ///
    /// So one liar cannot make it too high, which would leave a transaction waiting for ever. A nonce that is too low
    /// only gets the transaction superseded.
    pub async fn next_nonce(&self, account: &PublicKey) -> Result<u64, ClientError> {
        Ok(self.sender_state(account).await?.0)
    }

    /// A key's [next nonce](Self::next_nonce) and the nodes' reports on it.
    pub(crate) async fn sender_state(
        &self,
        account: &PublicKey,
    ) -> Result<(u64, Vec<FullAccount>), ClientError> {
        let state = |report: &FullAccount| (report.next_nonce, report.acts_for.is_some());
        let is_decided = |reports: &[&FullAccount]| {
            reports.len() > 2 || reports.iter().all(|report| state(report) == state(reports[0]))
        };
        let reports =
            self.fresh_answers(QueryRequest::of(&GetAccount::new(account.to_string())), is_decided).await?;
        let mut nonces: Vec<_> = reports.iter().map(|report| report.next_nonce).collect();
        nonces.sort_unstable();
        let median = nonces[(nonces.len() - 1) / 2];
        // With only two reports, the lower may be a lie. A proof gives a lower bound that cannot be one.
        if matches!(nonces[..], [lower, higher] if lower < higher)
            && let Ok((_, proven)) = self.account_proof(&account.to_string()).await
            && let Fact::Account(_, Some(proven)) = proven.fact
        {
            return Ok((median.max(proven.next_nonce), reports));
        }
        Ok((median, reports))
    }

    /// Asks all nodes at once, and returns the fresh answers of a majority, or of as many as answer in time.
    /// If none is fresh, it returns the one from the highest block. The answers are the nodes' word.
    pub async fn query_several<Q: Query<Answer: Send>>(
        &self,
        query: &Q,
    ) -> Result<Vec<Q::Answer>, ClientError> {
        self.fresh_answers(QueryRequest::of(query), |_| true).await
    }

    async fn fresh_answers<T: DeserializeOwned + Send + 'static>(
        &self,
        request: QueryRequest,
        is_decided: impl Fn(&[&T]) -> bool,
    ) -> Result<Vec<T>, ClientError> {
        let ask = move |node: Self| {
            let request = request.clone();
            async move { node.ask(&request).await }
        };
        let is_enough = |answers: &[AsOf<T>]| {
            let fresh: Vec<_> = answers.iter().filter(|each| !each.stale).map(|each| &each.answer).collect();
            self.is_majority(fresh.len()) && is_decided(&fresh)
        };
        let mut answers = self.ask_all(ask, is_enough).await?;
        answers.sort_by_key(|each| (each.stale, Reverse(each.height)));
        answers.truncate(answers.iter().filter(|each| !each.stale).count().max(1));
        Ok(answers.into_iter().map(|each| each.answer).collect())
    }
}
