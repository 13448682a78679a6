//! Answers that no proof can give, taken from several nodes so that no single node decides.

use std::cmp::Reverse;
use std::time::Duration;

use paxledger_api::query::{GetAccount, Query};
use paxledger_api::{Account, AsOf};
use paxledger_crypto::PublicKey;
use paxledger_ledger::Fact;
use serde::de::DeserializeOwned;

use crate::client::AsyncClient;
use crate::error::ClientError;
use crate::requests::{route_of, wait_of};

impl AsyncClient {
    /// An account's next nonce, as the lower median of what the nodes report.
    ///
    /// So one liar cannot make it too high, which would leave a transaction waiting for ever. A nonce that is too low
    /// only gets the transaction superseded.
    pub async fn next_nonce(&self, account: &PublicKey) -> Result<u64, ClientError> {
        let route = route_of(&GetAccount::new(account.to_string()));
        let is_decided = |reports: &[&Account]| {
            reports.len() > 2 || reports.iter().all(|report| report.next_nonce == reports[0].next_nonce)
        };
        let reports = self.fresh_answers(route, Duration::ZERO, is_decided).await?;
        let mut nonces: Vec<_> = reports.iter().map(|report| report.next_nonce).collect();
        nonces.sort_unstable();
        let median = nonces[(nonces.len() - 1) / 2];
        // With only two reports, the lower may be a lie. A proof gives a lower bound that cannot be one.
        if matches!(nonces[..], [lower, higher] if lower < higher)
            && let Ok((_, proven)) = self.account_proof(&account.to_string()).await
            && let Fact::Account(_, Some(proven)) = proven.fact
        {
            return Ok(median.max(proven.next_nonce));
        }
        Ok(median)
    }

    /// Asks all nodes at once, and returns the fresh answers of a majority, or of as many as answer in time.
    /// If none is fresh, it returns the one from the highest block. The answers are the nodes' word.
    pub async fn query_several<Q: Query<Answer: Send>>(
        &self,
        query: &Q,
    ) -> Result<Vec<Q::Answer>, ClientError> {
        self.fresh_answers(route_of(query), wait_of(query), |_| true).await
    }

    async fn fresh_answers<T: DeserializeOwned + Send + 'static>(
        &self,
        route: String,
        waited: Duration,
        is_decided: impl Fn(&[&T]) -> bool,
    ) -> Result<Vec<T>, ClientError> {
        let ask = move |node: Self| {
            let route = route.clone();
            async move { node.get(&route, waited).await }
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
