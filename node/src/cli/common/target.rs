//! The flags of every command that talks to a node.

use std::path::PathBuf;
use std::sync::Once;

use anyhow::{Context, Result};
use paxledger_client::Client;
use paxledger_client::api::BlockId;
use paxledger_client::query::GetBlock;
use paxledger_crypto::Hash;
use paxledger_ledger::{Height, Pin};
use serde::Serialize;

use super::output::{Fields, print_fields, print_json, print_stderr};
use super::usage_error::UsageError;
use crate::files::{read_pem, read_secret};

pub const DEFAULT_URL: &str = "http://127.0.0.1:7200";

#[derive(clap::Args)]
pub struct Target {
    /// The node to ask, or several separated by commas, which are tried in turn [default: this machine's node]
    #[arg(long, value_name = "URL", env = "PAXLEDGER_URL")]
    rpc: Option<String>,
    /// A file that holds a bearer token and nothing else
    #[arg(long, value_name = "FILE", env = "PAXLEDGER_TOKEN_FILE", hide_env_values = true)]
    token_file: Option<PathBuf>,
    /// The bearer token itself, if there is no --token-file. Other users can see a flag, so prefer the variable
    #[arg(long, env = "PAXLEDGER_TOKEN", hide_env_values = true, allow_hyphen_values = true)]
    token: Option<String>,
    /// For https: trust the certificates in this PEM file, in place of the public authorities
    #[arg(long, value_name = "FILE", env = "PAXLEDGER_CA_FILE")]
    ca_file: Option<PathBuf>,
    /// Print the API's JSON, with amounts in base units
    #[arg(long)]
    pub json: bool,
}

/// The flags of every command that checks what nodes say.
#[derive(clap::Args)]
pub struct Trust {
    /// The ledger's genesis hash [default: the one that most of the nodes report]
    #[arg(long, value_name = "HASH", env = "PAXLEDGER_GENESIS_HASH")]
    genesis_hash: Option<Hash>,
    /// A block that you know to be on the chain. Proofs signed by validators that had retired by then are refused
    #[arg(long, value_name = "HEIGHT:HASH", env = "PAXLEDGER_TRUST")]
    trust: Option<Pin>,
}

impl Trust {
    pub fn client(&self, target: &Target) -> Result<Client> {
        let client = self.genesis_hash.into_iter().fold(target.client()?, Client::with_genesis_hash);
        Ok(self.trust.into_iter().fold(client, Client::with_trust))
    }
}

/// The time of the node's newest block, in Unix milliseconds. `None` if the node does not say.
pub fn latest_block_time_ms(client: &Client) -> Option<u64> {
    let time: jiff::Timestamp = client.query(&GetBlock::new(BlockId::Latest)).ok()?.time.parse().ok()?;
    time.as_millisecond().try_into().ok()
}

fn warn_of_a_stale_answer(height: Option<Height>) {
    static WARNED: Once = Once::new();
    let block = height.map(|height| format!("; it is as of block {height}")).unwrap_or_default();
    WARNED.call_once(|| {
        print_stderr(&format!(
            "warning: no node that answered is level with a quorum, so this may be out of date{block}"
        ));
    });
}

impl Target {
    pub fn client(&self) -> Result<Client> {
        // `PAXLEDGER_RPC` is a setting of `node`, and says where this machine's node serves.
        let urls = self.rpc.clone().or_else(|| std::env::var("PAXLEDGER_RPC").ok());
        let mut client =
            Client::new(urls.as_deref().unwrap_or(DEFAULT_URL)).with_stale_notice(warn_of_a_stale_answer);
        if let Some(path) = &self.ca_file {
            client = client
                .with_ca(&read_pem("--ca-file", path)?)
                .with_context(|| format!("cannot use the CA file {}", path.display()))?;
        }
        Ok(match (&self.token_file, &self.token) {
            (Some(path), _) => client
                .with_token(&read_secret("--token-file", path)?)
                .with_context(|| format!("cannot use the token file {}", path.display()))?,
            (None, Some(token)) => {
                client.with_token(token).map_err(|cause| UsageError(format!("--token: {cause}")))?
            }
            (None, None) => client,
        })
    }

    /// Prints an answer as JSON if --json was given, and otherwise as labelled fields.
    pub fn show<T: Serialize>(&self, answer: &T, to_fields: impl FnOnce(&T) -> Fields) -> Result<()> {
        if self.json { print_json(answer) } else { print_fields(&to_fields(answer)) }
    }
}
