//! Bare HTTP calls. The client crate would read each receipt in full, on cores that the validators need.

use std::time::Duration;

use anyhow::{Context, Result, bail};
use serde::de::DeserializeOwned;
use serde_json::{Value, json};
use ureq::Agent;

const RESPONSE_TIMEOUT: Duration = Duration::from_secs(330);
const CALLS_IN_BATCH: usize = 1_000;

pub struct Nodes {
    urls: Vec<String>,
    token: Option<String>,
}

/// One kept-alive connection to each node.
pub struct Connection<'a> {
    nodes: &'a Nodes,
    agent: Agent,
}

impl Nodes {
    pub fn new(urls: &[String], token: Option<String>) -> Self {
        let whole = |url: &String| {
            format!("{}{}", if url.contains("://") { "" } else { "http://" }, url.trim_end_matches('/'))
        };
        Self { urls: urls.iter().map(whole).collect(), token }
    }

    pub fn count(&self) -> usize {
        self.urls.len()
    }

    pub fn connect(&self) -> Connection<'_> {
        // With a timeout on the look-up too, ureq would start a thread for each call.
        let config =
            Agent::config_builder().http_status_as_error(false).timeout_recv_response(Some(RESPONSE_TIMEOUT));
        Connection { nodes: self, agent: config.max_idle_connections(self.count()).build().into() }
    }
}

impl Connection<'_> {
    /// Returns the answer's body, or `None` if the node says to try again later. `node` is taken modulo the
    /// number of nodes.
    pub fn post(&self, node: usize, route: &str, body: &[u8]) -> Result<Option<Vec<u8>>> {
        let url = &self.nodes.urls[node % self.nodes.count()];
        let mut request = self.agent.post(format!("{url}{route}")).content_type("application/json");
        if let Some(token) = &self.nodes.token {
            request = request.header("authorization", format!("Bearer {}", token.trim()));
        }
        let silent = || format!("no answer from the node at {url}");
        let mut answer = request.send(body).with_context(silent)?;
        let bytes = answer.body_mut().with_config().limit(u64::MAX).read_to_vec().with_context(silent)?;
        match answer.status().as_u16() {
            200 | 202 => Ok(Some(bytes)),
            429 | 503 => Ok(None),
            status => bail!("{url} answered with status {status}: {}", String::from_utf8_lossy(&bytes)),
        }
    }

    /// Calls one JSON-RPC method with each of `parameters`. What the node does not find is `None`.
    pub fn call_each<T: DeserializeOwned>(
        &self,
        node: usize,
        method: &str,
        parameters: &[Value],
    ) -> Result<Vec<Option<T>>> {
        let mut results = Vec::new();
        for part in parameters.chunks(CALLS_IN_BATCH) {
            let calls: Value = part
                .iter()
                .zip(0..)
                .map(|(params, id)| json!({ "jsonrpc": "2.0", "id": id, "method": method, "params": params }))
                .collect();
            let answer =
                self.post(node, "/rpc", calls.to_string().as_bytes())?.context("the node is overloaded")?;
            let mut answers: Vec<Value> = serde_json::from_slice(&answer)?;
            answers.sort_by_key(|answer| answer["id"].as_u64());
            for mut answer in answers {
                results.push(match answer["error"]["data"]["reason"].as_str() {
                    None => Some(serde_json::from_value(answer["result"].take())?),
                    Some("not_found") => None,
                    Some(_) => bail!("{method} failed: {}", answer["error"]["message"]),
                });
            }
        }
        Ok(results)
    }

    pub fn call<T: DeserializeOwned>(&self, node: usize, method: &str, parameters: Value) -> Result<T> {
        self.call_each(node, method, &[parameters])?
            .pop()
            .flatten()
            .with_context(|| format!("{method} found nothing"))
    }
}
