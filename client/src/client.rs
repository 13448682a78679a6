use std::io::Read;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use paxledger_crypto::Hash;
use paxledger_ledger::{Transaction, TransactionJson};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde::de::DeserializeOwned;
use ureq::http::{HeaderValue, Response, header};
use ureq::tls::{PemItem, RootCerts, TlsConfig, parse_pem};
use ureq::{Agent, Body, RequestBuilder};

use crate::ClientError;
use crate::api::{Account, ErrorBody, Receipt, Status, Submitted, Wait};
use crate::query::{GetAccount, GetStatus, Limit, List, Query};

const DEFAULT_WAIT: Duration = Duration::from_secs(10);
/// How long a node may take on top of the wait that it was asked for.
const PATIENCE: Duration = Duration::from_secs(30);
/// The same, where another node can take over.
const PATIENCE_WITH_SPARES: Duration = Duration::from_secs(5);
const MAX_TIMEOUT: Duration = Duration::from_secs(365 * 24 * 3_600);
const MAX_ANSWER_BYTES: u64 = 128 << 20;

/// A connection to a ledger, through one node or several. Clones share their connections.
///
/// A call goes to the node that answered last, and to each other node in turn while the error
/// [is retryable](ClientError::is_retryable).
#[derive(Clone)]
pub struct Client {
    urls: Arc<[String]>,
    current: Arc<AtomicUsize>,
    patience: Duration,
    agent: Agent,
    timeout: Duration,
    authorization: Option<HeaderValue>,
}

fn agent(roots: RootCerts) -> Agent {
    let tls = TlsConfig::builder().root_certs(roots).build();
    Agent::config_builder().http_status_as_error(false).tls_config(tls).build().into()
}

/// A query's route and query string.
fn route_of<Q: Query>(query: &Q) -> String {
    let (mut route, mut options) = (Q::ROUTE.to_owned(), Vec::new());
    let parameters = serde_json::to_value(query).expect("a query always has a JSON form");
    for (name, value) in parameters.as_object().into_iter().flatten().filter(|(_, value)| !value.is_null()) {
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

impl Client {
    /// `urls` is one like `http://127.0.0.1:7200`, or several with commas between them. The scheme may be
    /// left out, unless it is `https`.
    pub fn new(urls: &str) -> Self {
        let complete = |url: &str| {
            let url = url.trim().trim_end_matches('/').trim_end_matches("/rpc");
            if url.contains("://") { url.to_owned() } else { format!("http://{url}") }
        };
        let urls: Arc<[_]> = urls.trim().trim_matches(',').split(',').map(complete).collect();
        Self {
            patience: if urls.len() > 1 { PATIENCE_WITH_SPARES } else { PATIENCE },
            urls,
            current: Arc::default(),
            agent: agent(RootCerts::WebPki),
            timeout: DEFAULT_WAIT,
            authorization: None,
        }
    }

    /// Sends a bearer token with each request.
    pub fn with_token(self, token: &str) -> Result<Self, ClientError> {
        let token = token.trim();
        let is_word = !token.is_empty() && token.bytes().all(|byte| byte.is_ascii_graphic());
        let value = HeaderValue::try_from(format!("Bearer {token}")).ok().filter(|_| is_word);
        let mut value = value.ok_or(ClientError::MalformedToken)?;
        value.set_sensitive(true);
        Ok(Self { authorization: Some(value), ..self })
    }

    /// Trusts the certificates in `pem`, in place of the public authorities.
    pub fn with_ca(self, pem: &str) -> Result<Self, ClientError> {
        let certificate = |item| match item {
            Ok(PemItem::Certificate(certificate)) => Some(certificate),
            _ => None,
        };
        let roots: Vec<_> =
            parse_pem(pem.as_bytes()).take_while(Result::is_ok).filter_map(certificate).collect();
        if roots.is_empty() {
            return Err(ClientError::NoCertificate);
        }
        Ok(Self { agent: agent(RootCerts::new_with_certs(&roots)), ..self })
    }

    /// Sets how long a call waits for an outcome before it answers `pending`. The default is 10 s.
    pub fn with_timeout(self, timeout: Duration) -> Self {
        Self { timeout: timeout.min(MAX_TIMEOUT), ..self }
    }

    /// Of the node that the next call goes to.
    pub fn url(&self) -> &str {
        &self.urls[self.current_node()]
    }

    pub(crate) fn timeout(&self) -> Duration {
        self.timeout
    }

    pub(crate) fn node_count(&self) -> usize {
        self.urls.len()
    }

    pub(crate) fn current_node(&self) -> usize {
        self.current.load(Ordering::Relaxed)
    }

    /// Moves on to the next node, unless another caller already has.
    pub(crate) fn pass_over(&self, node: usize) {
        let next = (node + 1) % self.urls.len();
        let _ = self.current.compare_exchange(node, next, Ordering::Relaxed, Ordering::Relaxed);
    }

    pub(crate) fn only(&self, node: usize) -> Self {
        Self { urls: Arc::new([self.urls[node].clone()]), current: Arc::default(), ..self.clone() }
    }

    pub fn query<Q: Query>(&self, query: &Q) -> Result<Q::Answer, ClientError> {
        self.get(&route_of(query), Duration::ZERO)
    }

    /// The items of every page.
    pub fn list_all<L: List>(&self, list: L) -> Result<Vec<L::Item>, ClientError> {
        self.pages(list, Limit::MAX).try_fold(Vec::new(), |mut items, page| {
            items.extend(page?);
            Ok(items)
        })
    }

    /// Fetches each page when it is asked for. It ends after the last page, or an error.
    pub fn pages<L: List>(
        &self,
        mut list: L,
        limit: Limit,
    ) -> impl Iterator<Item = Result<Vec<L::Item>, ClientError>> {
        let mut next = Some(None);
        std::iter::from_fn(move || {
            list.set_page(next.take()?, limit);
            Some(self.query(&list).map(|page| {
                next = page.next.map(Some);
                page.items
            }))
        })
    }

    pub fn status(&self) -> Result<Status, ClientError> {
        self.query(&GetStatus::new())
    }

    /// By name or by key.
    pub fn account(&self, account: &str) -> Result<Account, ClientError> {
        self.query(&GetAccount::new(account))
    }

    pub fn transaction(&self, id: &Hash, wait: Wait) -> Result<Receipt, ClientError> {
        let waited = if wait == Wait::None { Duration::ZERO } else { self.timeout };
        self.get(&format!("/v1/transactions/{id}?{}", self.wait_query(wait)), waited)
    }

    /// One request, with no second try at a node. [`Self::deliver`] keeps trying.
    pub fn submit(&self, transaction: &Transaction, wait: Wait) -> Result<Receipt, ClientError> {
        self.submit_all(std::slice::from_ref(transaction), wait)?.remove(0).into()
    }

    pub fn submit_all(
        &self,
        transactions: &[Transaction],
        wait: Wait,
    ) -> Result<Vec<Submitted>, ClientError> {
        let body: Vec<_> = transactions.iter().map(TransactionJson::from).collect();
        let body = serde_json::to_vec(&body).expect("a transaction always has a JSON form");
        let fits = |(answer, transaction): (&Submitted, &Transaction)| match answer {
            Submitted::Receipt(receipt) => receipt.id == transaction.id(),
            Submitted::Refused(_) => true,
        };
        self.at_any_node(|url| {
            let request = self.agent.post(format!("{url}/v1/transactions?{}", self.wait_query(wait)));
            let request = self.prepare(request, self.timeout).content_type("application/json");
            let answers: Vec<Submitted> = read(url, request.send(&body))?;
            let is_whole = answers.len() == transactions.len() && answers.iter().zip(transactions).all(fits);
            is_whole
                .then_some(answers)
                .ok_or_else(|| ClientError::Unexpected { url: url.to_owned(), status: 200 })
        })
    }

    fn wait_query(&self, wait: Wait) -> String {
        let wait = match wait {
            Wait::None => "none",
            Wait::Final => "final",
            Wait::Block => "block",
        };
        format!("wait={wait}&timeout_ms={}", self.timeout.as_millis())
    }

    fn prepare<B>(&self, mut request: RequestBuilder<B>, waited: Duration) -> RequestBuilder<B> {
        if let Some(authorization) = &self.authorization {
            request = request.header(header::AUTHORIZATION, authorization);
        }
        request.config().timeout_global(Some(waited + self.patience)).build()
    }

    fn get<T: DeserializeOwned>(&self, path: &str, waited: Duration) -> Result<T, ClientError> {
        self.at_any_node(|url| read(url, self.prepare(self.agent.get(format!("{url}{path}")), waited).call()))
    }

    /// The body of an answer that goes on. It breaks off after `life`.
    pub(crate) fn stream(&self, path: &str, life: Duration) -> Result<Box<dyn Read + Send>, ClientError> {
        let url = self.url();
        let request = self.prepare(self.agent.get(format!("{url}{path}")), Duration::ZERO).config();
        let request = request.timeout_global(Some(life)).build();
        match request.call() {
            Ok(response) if response.status().is_success() => {
                Ok(Box::new(response.into_body().into_reader()))
            }
            Ok(response) => Err(refusal(url, response)),
            Err(cause) => Err(unreachable(url, &cause)),
        }
    }

    fn at_any_node<T>(&self, call: impl Fn(&str) -> Result<T, ClientError>) -> Result<T, ClientError> {
        let (first, mut tried) = (self.current_node(), 0);
        loop {
            let node = (first + tried) % self.urls.len();
            let answer = call(&self.urls[node]);
            tried += 1;
            if !answer.as_ref().is_err_and(ClientError::is_retryable) || tried == self.urls.len() {
                return answer;
            }
            self.pass_over(node);
        }
    }
}

fn unreachable(url: &str, cause: &ureq::Error) -> ClientError {
    ClientError::Unreachable { url: url.to_owned(), cause: cause.to_string() }
}

fn read<T: DeserializeOwned>(
    url: &str,
    response: Result<Response<Body>, ureq::Error>,
) -> Result<T, ClientError> {
    let mut response = response.map_err(|cause| unreachable(url, &cause))?;
    let status = response.status();
    if !status.is_success() {
        return Err(refusal(url, response));
    }
    let body = response.body_mut().with_config().limit(MAX_ANSWER_BYTES).read_to_vec();
    serde_json::from_slice(&body.map_err(|cause| unreachable(url, &cause))?)
        .map_err(|_| ClientError::Unexpected { url: url.to_owned(), status: status.as_u16() })
}

fn refusal(url: &str, mut response: Response<Body>) -> ClientError {
    match response.body_mut().read_to_vec().map(|body| serde_json::from_slice::<ErrorBody>(&body)) {
        Ok(Ok(body)) => ClientError::Refused(body.error),
        Ok(Err(_)) => ClientError::Unexpected { url: url.to_owned(), status: response.status().as_u16() },
        Err(cause) => unreachable(url, &cause),
    }
}
