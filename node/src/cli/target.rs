//! The flags of every command that talks to a node.

use std::path::PathBuf;

use anyhow::{Context, Result};
use paxledger_client::Client;
use serde::Serialize;

use super::WrongCall;
use super::node::access::{read_pem, read_secret};
use super::output::{Fields, print_fields, print_json};

pub const DEFAULT_URL: &str = "http://127.0.0.1:7200";

#[derive(clap::Args)]
pub struct Target {
    /// The node to ask, or several with commas between them, which stand in for each other [default: this machine's]
    #[arg(long, value_name = "URL", env = "PAXLEDGER_URL")]
    rpc: Option<String>,
    /// A file that holds a bearer token and nothing else
    #[arg(long, value_name = "FILE", env = "PAXLEDGER_TOKEN_FILE", hide_env_values = true)]
    token_file: Option<PathBuf>,
    /// The token itself, if there is no --token-file. Other users can see a flag, so prefer the variable
    #[arg(long, env = "PAXLEDGER_TOKEN", hide_env_values = true, allow_hyphen_values = true)]
    token: Option<String>,
    /// For https: trust the certificates in this PEM file, in place of the public authorities
    #[arg(long, value_name = "FILE", env = "PAXLEDGER_CA_FILE")]
    ca_file: Option<PathBuf>,
    /// Print the API's JSON, with amounts in base units
    #[arg(long)]
    pub json: bool,
}

impl Target {
    pub fn client(&self) -> Result<Client> {
        // `PAXLEDGER_RPC` is a setting of `node`, and says where this machine's node serves.
        let urls = self.rpc.clone().or_else(|| std::env::var("PAXLEDGER_RPC").ok());
        let mut client = Client::new(urls.as_deref().unwrap_or(DEFAULT_URL));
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
                client.with_token(token).map_err(|cause| WrongCall(format!("--token: {cause}")))?
            }
            (None, None) => client,
        })
    }

    /// Prints an answer as JSON or in words, as the user has asked.
    pub fn show<T: Serialize>(&self, answer: &T, in_words: impl FnOnce(&T) -> Fields) -> Result<()> {
        if self.json { print_json(answer) } else { print_fields(&in_words(answer)) }
    }
}
