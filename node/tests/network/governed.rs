//! A network whose admin, registrar and issuer is `a19`, driven by the command line.

use std::process::Output;

use paxledger_crypto::Signer;
use paxledger_ledger::{Intent, TransactionJson};
use serde_json::{Value, json};

use crate::harness::{Network, path, paxledger, secret_key, text};

pub const ADMIN: &str = "a19";

pub fn governed(genesis: &mut Value) {
    genesis["admins"] = json!({ "threshold": 1, "accounts": [ADMIN] });
    genesis["registrars"] = json!([ADMIN]);
    genesis["assets"][0]["issuer"] = json!(ADMIN);
    genesis["parameters"] = json!({ "block_interval_ms": 100, "view_timeout_ms": 1_000 });
}

impl Network {
    /// Any action, from its JSON.
    pub fn sign_action(&self, sender: &str, nonce: u64, action: Value) -> Value {
        let key = secret_key(sender);
        let intent = Intent {
            sender: key.public_key(),
            nonce,
            expires_at: 0,
            memo: String::new(),
            action: serde_json::from_value(action).unwrap(),
        };
        json!(TransactionJson::from(&intent.sign(&self.genesis_hash.parse().unwrap(), &key).unwrap()))
    }

    /// Runs a command that sends, with `account`'s key. Its words are split at spaces.
    pub fn act(&self, node: usize, account: &str, command: &str) -> Output {
        let (key, url) = (self.key_file(account), self.url(node));
        let flags = ["--key", path(&key), "--rpc", &url, "--json", "--timeout-ms", "60000"];
        paxledger(&command.split(' ').chain(flags).collect::<Vec<_>>())
    }

    /// The receipt of a command that must succeed.
    #[track_caller]
    pub fn must_store(&self, node: usize, account: &str, command: &str) -> Value {
        let id = self.must(node, account, command)["id"].as_str().unwrap().to_owned();
        self.get(node, &format!("/v1/transactions/{id}?wait=block&timeout_ms=60000")).1
    }

    #[track_caller]
    pub fn must(&self, node: usize, account: &str, command: &str) -> Value {
        let output = self.act(node, account, command);
        assert!(output.status.success(), "{command}: {}", text(&output.stderr));
        serde_json::from_slice(&output.stdout).unwrap()
    }
}
