//! Single requests to the current node. What they return is that node's word, unchecked.

use std::time::{Duration, Instant};

use futures::AsyncReadExt;
use paxledger_api::query::Query;
use paxledger_api::{ErrorBody, Receipt, Submitted, Wait};
use paxledger_crypto::Hash;
use paxledger_ledger::{Transaction, TransactionJson};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde::de::DeserializeOwned;
use ureq::http::StatusCode;

use crate::client::AsyncClient;
use crate::error::ClientError;
use crate::transport::{Body, Request};

const MAX_ANSWER_BYTES: u64 = 128 << 20;
const MAX_REFUSAL_BYTES: u64 = 10 << 20;
/// How long a node may hold back its answer to a query that has `after`.
const AFTER_WAIT: Duration = Duration::from_secs(10);

/// A query's route and query string.
pub(crate) fn route_of<Q: Query>(query: &Q) -> String {
    let (mut route, mut options) = (Q::ROUTE.to_owned(), Vec::new());
    let parameters = serde_json::to_value(query).expect("a query always has a JSON form");
    let given = parameters.as_object().into_iter().flatten().filter(|(_, value)| !value.is_null());
    // A list repeats its parameter.
    let repeated = given.flat_map(|(name, value)| {
        value
            .as_array()
            .map_or(std::slice::from_ref(value), Vec::as_slice)
            .iter()
            .map(move |value| (name, value))
    });
    for (name, value) in repeated {
        let text = value.as_str().map_or_else(|| value.to_string(), str::to_owned);
        let (place, text) = (format!("{{{name}}}"), utf8_percent_encode(&text, NON_ALPHANUMERIC).to_string());
        if route.contains(&place) {
            route = route.replace(&place, &text)
        } else {
            options.push(format!("{name}={text}"))
        }
    }
    format!("{route}?{}", options.join("&"))
}

/// A query, as it is sent.
#[derive(Clone)]
pub(crate) struct QueryRequest {
    pub route: String,
    body: Option<Vec<u8>>,
    waited: Duration,
}

impl QueryRequest {
    pub fn of<Q: Query>(query: &Q) -> Self {
        let body = Q::HAS_BODY.then(|| serde_json::to_vec(query).expect("a query always has a JSON form"));
        let route = if Q::HAS_BODY { Q::ROUTE.to_owned() } else { route_of(query) };
        Self { route, body, waited: wait_of(query) }
    }
}

/// How long a node may hold back its answer to this query.
pub(crate) fn wait_of(query: &impl Query) -> Duration {
    query.after().map_or(Duration::ZERO, |_| AFTER_WAIT)
}

impl AsyncClient {
    /// Submits a transaction, trying each node at most once. The result is that node's word, so never sign a payment
    /// again on the strength of it. [`Self::deliver`] keeps trying, and demands proof.
    pub async fn submit(&self, transaction: &Transaction, wait: Wait) -> Result<Receipt, ClientError> {
        self.submit_all(std::slice::from_ref(transaction), wait).await?.remove(0).into()
    }

    /// Like [`Self::submit`] for many transactions in one request, with an answer for each, in order.
    pub async fn submit_all(
        &self,
        transactions: &[Transaction],
        wait: Wait,
    ) -> Result<Vec<Submitted>, ClientError> {
        let body: Vec<_> = transactions.iter().map(TransactionJson::from).collect();
        let body = serde_json::to_vec(&body).expect("a transaction always has a JSON form");
        let route = format!("/v1/transactions?{}", self.wait_query(wait));
        let (mut node, mut spares) = (self.current_node(), self.node_count() - 1);
        loop {
            let asked = self.only(node);
            let answer = asked.post(&route, &body, self.timeout).await.and_then(|answers: Vec<Submitted>| {
                answers_match(&answers, transactions).then_some(answers).ok_or_else(|| asked.unexpected())
            });
            if spares == 0 || !answer.as_ref().is_err_and(ClientError::is_retryable) {
                return answer;
            }
            self.fail_over_from(node);
            (node, spares) = ((node + 1) % self.node_count(), spares - 1);
        }
    }

    /// What the current node says of a transaction.
    pub(crate) async fn claimed_receipt(&self, id: &Hash, wait: Wait) -> Result<Receipt, ClientError> {
        let waited = if wait == Wait::None { Duration::ZERO } else { self.timeout };
        let receipt: Receipt =
            self.get(&format!("/v1/transactions/{id}?{}", self.wait_query(wait)), waited).await?;
        (receipt.id == *id).then_some(receipt).ok_or_else(|| self.unexpected())
    }

    /// The error for an answer that can be read, but does not answer the question.
    pub(crate) fn unexpected(&self) -> ClientError {
        ClientError::Unexpected { url: self.url().to_owned(), status: 200 }
    }

    fn wait_query(&self, wait: Wait) -> String {
        format!("wait={}&timeout_ms={}", wait.as_str(), self.timeout.as_millis())
    }

    /// Asks the current node, which may hold its answer back for `waited`.
    pub(crate) async fn get<T: DeserializeOwned>(
        &self,
        path: &str,
        waited: Duration,
    ) -> Result<T, ClientError> {
        self.call(path, None, waited + self.grace).await
    }

    /// Puts a query to the current node.
    pub(crate) async fn ask<T: DeserializeOwned>(
        &self,
        QueryRequest { route, body, waited }: &QueryRequest,
    ) -> Result<T, ClientError> {
        match body {
            Some(body) => self.post(route, body, *waited).await,
            None => self.get(route, *waited).await,
        }
    }

    /// Like [`Self::get`], with a body of JSON.
    pub(crate) async fn post<T: DeserializeOwned>(
        &self,
        path: &str,
        body: &[u8],
        waited: Duration,
    ) -> Result<T, ClientError> {
        let (grace, started) = (self.cache().uplink.grace(body.len(), self.grace), Instant::now());
        let answer = self.call(path, Some(body), waited + grace).await;
        let took = started.elapsed();
        match &answer {
            Ok(_) => self.cache().uplink.note_answer(body.len(), took, self.grace),
            Err(_) if took >= waited + grace => self.cache().uplink.note_timeout(body.len(), grace),
            Err(_) => {}
        }
        answer
    }

    /// The body of an answer that has no end. Reading it fails once `lifetime` has passed.
    pub(crate) async fn stream(&self, path: &str, lifetime: Duration) -> Result<Body, ClientError> {
        Ok(self.open(self.url(), path, None, lifetime).await?.1)
    }

    async fn call<T: DeserializeOwned>(
        &self,
        path: &str,
        body: Option<&[u8]>,
        timeout: Duration,
    ) -> Result<T, ClientError> {
        let url = self.url();
        let answer = async {
            let (status, body) = self.open(url, path, body, timeout).await?;
            read_json(url, status, body, MAX_ANSWER_BYTES).await
        };
        let answer = answer.await;
        self.cache().set_unresponsive(url, matches!(answer, Err(ClientError::Unreachable { .. })));
        answer
    }

    /// Sends a request, and turns any status but a success into an error.
    async fn open(
        &self,
        url: &str,
        path: &str,
        body: Option<&[u8]>,
        timeout: Duration,
    ) -> Result<(StatusCode, Body), ClientError> {
        let request = Request {
            url: format!("{url}{path}"),
            authorization: self.authorization.as_ref(),
            body,
            timeout,
        };
        let (status, body) =
            self.transport.send(request).await.map_err(|cause| ClientError::unreachable(url, cause))?;
        if status.is_success() {
            return Ok((status, body));
        }
        let refusal: ErrorBody = read_json(url, status, body, MAX_REFUSAL_BYTES).await?;
        Err(ClientError::Refused(refusal.error))
    }
}

fn answers_match(answers: &[Submitted], transactions: &[Transaction]) -> bool {
    let matches = |(answer, transaction): (&Submitted, &Transaction)| match answer {
        Submitted::Receipt(receipt) => receipt.id == transaction.id(),
        Submitted::Refused(_) => true,
    };
    answers.len() == transactions.len() && answers.iter().zip(transactions).all(matches)
}

async fn read_json<T: DeserializeOwned>(
    url: &str,
    status: StatusCode,
    body: Body,
    limit: u64,
) -> Result<T, ClientError> {
    let mut bytes = Vec::new();
    // `read_to_end` zeroes the spare capacity anew after each wait, which takes quadratic time on a large answer.
    let copied = futures::io::copy(body.take(limit + 1), &mut bytes).await;
    copied.map_err(|cause| ClientError::unreachable(url, cause))?;
    if bytes.len() as u64 > limit {
        return Err(ClientError::unreachable(url, format!("its answer is larger than {limit} bytes")));
    }
    serde_json::from_slice(&bytes)
        .map_err(|_| ClientError::Unexpected { url: url.to_owned(), status: status.as_u16() })
}
