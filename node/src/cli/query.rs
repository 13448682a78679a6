//! `status`, `account`, `tx` and `block`.

use std::path::PathBuf;

use anyhow::{Context, Result};
use paxledger_client::Client;
use paxledger_client::api::{Asset, BlockId, Receipt, Wait};
use paxledger_crypto::{Hash, PublicKey};
use paxledger_ledger::{Action, format_amount};

use super::WrongCall;
use super::node::access::{read_pem, read_secret};
use super::output::{print_fields, print_json, word};

pub const DEFAULT_URL: &str = "http://127.0.0.1:7200";

#[derive(clap::Args)]
pub struct Target {
    /// The node to ask
    #[arg(long, value_name = "URL", env = "PAXLEDGER_RPC", default_value = DEFAULT_URL)]
    rpc: String,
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
        let mut client = Client::new(&self.rpc);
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
}

#[derive(clap::Args)]
pub struct AccountArgs {
    /// A name or a public key
    account: String,
    #[command(flatten)]
    target: Target,
}

#[derive(clap::Args)]
pub struct TransactionArgs {
    /// The transaction's id
    id: Hash,
    #[command(flatten)]
    target: Target,
}

#[derive(clap::Args)]
pub struct BlockArgs {
    /// A height, a hash or "latest"
    #[arg(value_name = "HEIGHT")]
    block: BlockId,
    #[command(flatten)]
    target: Target,
}

pub fn status(target: &Target) -> Result<()> {
    let status = target.client()?.status()?;
    if target.json {
        return print_json(&status);
    }
    print_fields(&[
        ("chain", status.chain_id),
        ("genesis hash", status.genesis_hash.to_string()),
        ("node", format!("{} ({})", status.name.as_deref().unwrap_or("no name"), word(&status.role))),
        ("ready", status.not_ready_because.map_or("yes".to_owned(), |cause| format!("no: {cause}"))),
        ("peers", status.peers.to_string()),
        ("leader", format!("{} (view {})", status.leader, status.view)),
        ("height", status.height.to_string()),
        ("block hash", status.block_hash.to_string()),
        ("state root", status.state_root.to_string()),
    ])
}

fn money(base_units: u128, code: &str, assets: &[Asset]) -> String {
    match assets.iter().find(|asset| asset.code == code) {
        Some(asset) => format!("{} {code}", format_amount(base_units, asset.decimals)),
        None => format!("{base_units} base units of {code}"),
    }
}

pub fn account(AccountArgs { account, target }: &AccountArgs) -> Result<()> {
    let client = target.client()?;
    let account = client.account(account)?;
    if target.json {
        return print_json(&account);
    }
    let assets = client.assets()?;
    let mut fields: Vec<_> = account.name.map(|name| ("name", name)).into_iter().collect();
    fields.extend([("key", account.key.to_string()), ("next nonce", account.next_nonce.to_string())]);
    fields.extend(account.balances.iter().map(|(code, amount)| ("balance", money(amount.0, code, &assets))));
    print_fields(&fields)
}

pub fn receipt_fields(receipt: &Receipt) -> Vec<(&'static str, String)> {
    let mut fields = vec![("id", receipt.id.to_string()), ("status", word(&receipt.status))];
    fields.extend(receipt.reason.clone().map(|reason| ("reason", reason)));
    fields.extend(receipt.path.map(|path| ("path", word(&path))));
    fields.extend(receipt.block.map(|height| ("block", height.to_string())));
    fields
}

pub fn transaction(TransactionArgs { id, target }: &TransactionArgs) -> Result<()> {
    let client = target.client()?;
    let receipt = client.transaction(id, Wait::None)?;
    if target.json {
        return print_json(&receipt);
    }
    let name = |key: &PublicKey| {
        client.account(&key.to_string()).ok().and_then(|account| account.name).unwrap_or(key.to_string())
    };
    let mut fields = receipt_fields(&receipt);
    if let Some(transaction) = receipt.transaction {
        fields.extend([("sender", name(&transaction.sender)), ("nonce", transaction.nonce.to_string())]);
        if let Action::Transfer(legs) = &transaction.action {
            let assets = client.assets()?;
            fields.extend(legs.iter().map(|leg| {
                ("pays", format!("{} to {}", money(leg.amount, &leg.asset, &assets), name(&leg.to)))
            }));
        }
        if transaction.expires_at != 0 {
            let time = i64::try_from(transaction.expires_at)
                .ok()
                .and_then(|ms| jiff::Timestamp::from_millisecond(ms).ok());
            fields
                .push(("expires", time.map_or(transaction.expires_at.to_string(), |time| time.to_string())));
        }
        fields.extend((!transaction.memo.is_empty()).then_some(("memo", transaction.memo)));
    }
    print_fields(&fields)
}

pub fn block(BlockArgs { block, target }: &BlockArgs) -> Result<()> {
    let block = target.client()?.block(*block)?;
    if target.json {
        return print_json(&block);
    }
    let mut fields = vec![
        ("height", block.height.to_string()),
        ("hash", block.hash.to_string()),
        ("parent", block.parent.to_string()),
        ("time", block.time),
        ("state root", block.state_root.to_string()),
        ("transactions", format!("{} ({} on the fast path)", block.transaction_count, block.commuting_count)),
    ];
    fields.extend(block.certificate.map(|certificate| {
        let names: Vec<_> = certificate.signatures.into_iter().map(|signed| signed.name).collect();
        ("signed by", format!("{} (view {})", names.join(", "), certificate.view))
    }));
    print_fields(&fields)
}
