use std::time::Duration;

use paxledger_crypto::Hash;
use paxledger_ledger::{Transaction, TransactionJson};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde::Serialize;
use serde::de::DeserializeOwned;
use ureq::http::{HeaderValue, Response, header};
use ureq::tls::{PemItem, RootCerts, TlsConfig, parse_pem};
use ureq::{Agent, Body, RequestBuilder};

use crate::api::{Account, ApiError, ErrorBody, Receipt, Status, Submitted, Wait};
use crate::query::{GetAccount, GetStatus, Limit, List, Query};

const DEFAULT_WAIT: Duration = Duration::from_secs(10);
/// How long a node may take on top of the wait that it was asked for.
const PATIENCE: Duration = Duration::from_secs(30);
const MAX_ANSWER_BYTES: u64 = 128 << 20;

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ClientError {
    /// A submission may have arrived all the same. Sending the same transaction again never pays twice.
    #[error("no answer from the node at {url}: {cause}")]
    Unreachable { url: String, cause: String },
    #[error(transparent)]
    Refused(ApiError),
    #[error("{url} answered with status {status}, and not as a paxledger node does")]
    Unexpected { url: String, status: u16 },
    #[error("a token is one word of letters, digits and signs")]
    MalformedToken,
    #[error("it holds no certificate in PEM form")]
    NoCertificate,
}

/// A connection to one node.
#[derive(Clone)]
pub struct Client {
    url: String,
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
    /// `url` is like `http://127.0.0.1:7200`. The scheme may be left out, unless it is `https`.
    pub fn new(url: &str) -> Self {
        let url = url.trim_end_matches('/').trim_end_matches("/rpc");
        let url = if url.contains("://") { url.to_owned() } else { format!("http://{url}") };
        Self { url, agent: agent(RootCerts::WebPki), timeout: DEFAULT_WAIT, authorization: None }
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

    /// Sets how long the node waits before it answers `pending`.
    pub fn with_timeout(self, timeout: Duration) -> Self {
        Self { timeout, ..self }
    }

    pub fn url(&self) -> &str {
        &self.url
    }

    pub fn query<Q: Query>(&self, query: &Q) -> Result<Q::Answer, ClientError> {
        self.get(&route_of(query))
    }

    /// The items of every page.
    pub fn list_all<L: List>(&self, mut list: L) -> Result<Vec<L::Item>, ClientError> {
        let (mut items, mut cursor) = (Vec::new(), None);
        loop {
            list.set_page(cursor, Limit::MAX);
            let page = self.query(&list)?;
            items.extend(page.items);
            cursor = page.next;
            if cursor.is_none() {
                return Ok(items);
            }
        }
    }

    pub fn status(&self) -> Result<Status, ClientError> {
        self.query(&GetStatus::new())
    }

    /// By name or by key.
    pub fn account(&self, account: &str) -> Result<Account, ClientError> {
        self.query(&GetAccount::new(account))
    }

    pub fn transaction(&self, id: &Hash, wait: Wait) -> Result<Receipt, ClientError> {
        self.get(&format!("/v1/transactions/{id}?{}", self.wait_query(wait)))
    }

    pub fn submit(&self, transaction: &Transaction, wait: Wait) -> Result<Receipt, ClientError> {
        self.post(&TransactionJson::from(transaction), wait)
    }

    pub fn submit_all(
        &self,
        transactions: &[Transaction],
        wait: Wait,
    ) -> Result<Vec<Submitted>, ClientError> {
        self.post(&transactions.iter().map(TransactionJson::from).collect::<Vec<_>>(), wait)
    }

    fn wait_query(&self, wait: Wait) -> String {
        let wait = match wait {
            Wait::None => "none",
            Wait::Final => "final",
            Wait::Block => "block",
        };
        format!("wait={wait}&timeout_ms={}", self.timeout.as_millis())
    }

    fn prepare<B>(&self, mut request: RequestBuilder<B>) -> RequestBuilder<B> {
        if let Some(authorization) = &self.authorization {
            request = request.header(header::AUTHORIZATION, authorization);
        }
        request.config().timeout_global(Some(self.timeout + PATIENCE)).build()
    }

    fn get<T: DeserializeOwned>(&self, path: &str) -> Result<T, ClientError> {
        self.read(self.prepare(self.agent.get(format!("{}{path}", self.url))).call())
    }

    fn post<T: DeserializeOwned>(&self, body: &impl Serialize, wait: Wait) -> Result<T, ClientError> {
        let body = serde_json::to_vec(body).expect("a transaction always has a JSON form");
        let request = self.agent.post(format!("{}/v1/transactions?{}", self.url, self.wait_query(wait)));
        self.read(self.prepare(request).content_type("application/json").send(body))
    }

    fn read<T: DeserializeOwned>(
        &self,
        response: Result<Response<Body>, ureq::Error>,
    ) -> Result<T, ClientError> {
        let unreachable =
            |cause: ureq::Error| ClientError::Unreachable { url: self.url.clone(), cause: cause.to_string() };
        let mut response = response.map_err(unreachable)?;
        let status = response.status();
        let body =
            response.body_mut().with_config().limit(MAX_ANSWER_BYTES).read_to_vec().map_err(unreachable)?;
        let unexpected = |_| ClientError::Unexpected { url: self.url.clone(), status: status.as_u16() };
        if status.is_success() {
            serde_json::from_slice(&body).map_err(unexpected)
        } else {
            Err(ClientError::Refused(serde_json::from_slice::<ErrorBody>(&body).map_err(unexpected)?.error))
        }
    }
}
