//! Requests to the nodes' HTTP API.

use serde_json::Value;

use super::{Network, PATIENCE, Transfer, eventually};

/// The route for a submission whose outcome the test needs. By default a node answers `pending` after 10 s.
pub const SUBMIT_AND_WAIT: &str = "/v1/transactions?timeout_ms=60000";

fn read(response: Result<ureq::http::Response<ureq::Body>, ureq::Error>) -> (u16, Vec<u8>) {
    let mut response = response.unwrap();
    (response.status().as_u16(), response.body_mut().with_config().limit(1 << 30).read_to_vec().unwrap())
}

fn parsed((code, body): (u16, Vec<u8>)) -> (u16, Value) {
    (code, if body.is_empty() { Value::Null } else { serde_json::from_slice(&body).unwrap() })
}

impl Network {
    /// `None` if the node does not answer.
    pub fn try_get(&self, node: usize, route: &str) -> Option<(u16, Value)> {
        Some(parsed(read(Ok(self.agent.get(format!("{}{route}", self.url(node))).call().ok()?))))
    }

    pub fn try_post(&self, node: usize, route: &str, body: &str) -> Option<(u16, Value)> {
        Some(parsed(read(Ok(self.agent.post(format!("{}{route}", self.url(node))).send(body).ok()?))))
    }

    pub fn get(&self, node: usize, route: &str) -> (u16, Value) {
        parsed(self.get_bytes(node, route))
    }

    pub fn get_bytes(&self, node: usize, route: &str) -> (u16, Vec<u8>) {
        read(self.agent.get(format!("{}{route}", self.url(node))).call())
    }

    pub fn post(&self, node: usize, route: &str, body: &str) -> (u16, Value) {
        parsed(self.post_bytes(node, route, body))
    }

    pub fn post_bytes(&self, node: usize, route: &str, body: &str) -> (u16, Vec<u8>) {
        read(
            self.agent.post(format!("{}{route}", self.url(node))).content_type("application/json").send(body),
        )
    }

    pub fn status(&self, node: usize) -> Value {
        self.get(node, "/v1/status").1
    }

    pub fn height(&self, node: usize) -> u64 {
        self.status(node)["height"].as_u64().unwrap()
    }

    /// Waits for the first block of the set that a proposal has brought in, and returns its height.
    pub fn wait_for_new_set(&self, node: usize, proposal: &Value) -> u64 {
        let first = proposal["block"].as_u64().unwrap() + 2;
        eventually("the new set has made a block", || self.height(node) >= first);
        first
    }

    pub fn sign(&self, transfer: &Transfer) -> Value {
        transfer.sign(&self.genesis_hash).1
    }

    pub fn id(&self, transfer: &Transfer) -> String {
        transfer.sign(&self.genesis_hash).0
    }

    pub fn submit(&self, node: usize, transfer: &Transfer, wait: &str) -> Value {
        let route = format!("/v1/transactions?wait={wait}&timeout_ms={}", PATIENCE.as_millis());
        let (code, receipt) = self.post(node, &route, &self.sign(transfer).to_string());
        assert_eq!(code, if receipt["status"] == "pending" { 202 } else { 200 }, "{receipt}");
        assert_eq!(receipt["id"], self.id(transfer));
        receipt
    }

    pub fn submit_all(&self, node: usize, transfers: &[Transfer], wait: &str) -> Vec<Value> {
        let body: Value = transfers.iter().map(|transfer| self.sign(transfer)).collect();
        let (code, receipts) = self.post(
            node,
            &format!("/v1/transactions?wait={wait}&timeout_ms={}", PATIENCE.as_millis()),
            &body.to_string(),
        );
        assert_eq!(code, 200, "{receipts}");
        receipts.as_array().unwrap().clone()
    }

    pub fn receipt(&self, node: usize, transfer: &Transfer, wait: &str) -> Value {
        self.get(
            node,
            &format!(
                "/v1/transactions/{}?wait={wait}&timeout_ms={}",
                self.id(transfer),
                PATIENCE.as_millis()
            ),
        )
        .1
    }

    pub fn balance(&self, node: usize, account: &str) -> u128 {
        self.get(node, &format!("/v1/accounts/{account}")).1["balances"]["USD"]
            .as_str()
            .unwrap()
            .parse()
            .unwrap()
    }

    /// Waits until the nodes are at one height, and checks that they have the same chain. Returns its hashes.
    pub fn assert_same_chain(&self, nodes: &[usize]) -> Vec<Value> {
        let mut heights = Vec::new();
        eventually("the nodes are at one height", || {
            heights = nodes.iter().map(|node| self.height(*node)).collect();
            heights.iter().all(|height| *height == heights[0])
        });
        let chain = |node: usize| -> Vec<Value> {
            (0..=heights[0])
                .map(|height| self.get(node, &format!("/v1/blocks/{height}")).1["hash"].clone())
                .collect()
        };
        let first = chain(nodes[0]);
        assert!(first.iter().all(Value::is_string));
        nodes.iter().for_each(|node| assert_eq!(chain(*node), first));
        first
    }
}
