//! `status`, `account`, `asset`, `tx` and `block`.

use anyhow::{Context, Result};
use paxledger_client::api::{BlockId, Wait};
use paxledger_client::query::{GetAsset, GetBlock};
use paxledger_crypto::Hash;

use super::output::{tell, word};
use super::target::Target;
use super::words::{Words, receipt_fields, signers, time};

#[derive(clap::Args)]
pub struct AccountArgs {
    /// A name or a public key
    pub account: String,
    #[command(flatten)]
    pub target: Target,
}

#[derive(clap::Args)]
pub struct AssetArgs {
    /// The asset's code, such as USD
    code: String,
    #[command(flatten)]
    target: Target,
}

#[derive(clap::Args)]
pub struct IdArgs {
    /// 64 hex digits
    pub id: Hash,
    #[command(flatten)]
    pub target: Target,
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
    target.show(&target.client()?.status()?, |status| {
        vec![
            ("chain", status.chain_id.clone()),
            ("genesis hash", status.genesis_hash.to_string()),
            ("node", format!("{} ({})", status.name.as_deref().unwrap_or("no name"), word(&status.role))),
            (
                "ready",
                status.not_ready_because.as_ref().map_or("yes".to_owned(), |cause| format!("no: {cause}")),
            ),
            ("peers", status.peers.to_string()),
            ("leader", format!("{} (view {})", status.leader, status.view)),
            ("height", status.height.to_string()),
            ("block hash", status.block_hash.to_string()),
            ("state root", status.state_root.to_string()),
            ("release", format!("{} (protocol version {})", status.version, status.protocol_version)),
            (
                "rules",
                format!(
                    "version {} (this node knows up to {})",
                    status.rules_version, status.newest_rules_version
                ),
            ),
        ]
    })
}

/// Such a node answers from the blocks that it has so far.
fn warn_unless_ready(words: &Words) -> Result<()> {
    if let Some(cause) = words.client.status()?.not_ready_because {
        tell(&format!("warning: the node is not ready, so this may be out of date: {cause}"));
    }
    Ok(())
}

pub fn account(AccountArgs { account, target }: &AccountArgs) -> Result<()> {
    let words = Words::of(target.client()?)?;
    warn_unless_ready(&words)?;
    target.show(&words.client.account(account)?, |account| {
        let mut fields = Vec::from_iter(account.name.clone().map(|name| ("name", name)));
        fields.extend([("key", account.key.to_string()), ("next nonce", account.next_nonce.to_string())]);
        fields.extend(account.balances.iter().map(|(code, amount)| ("balance", words.money(amount.0, code))));
        fields.extend(account.held.iter().map(|(code, amount)| ("held", words.money(amount.0, code))));
        fields.extend(account.frozen.iter().map(|code| ("frozen for", code.clone())));
        fields.extend(account.signers.iter().flat_map(|joint| signers(joint, &words)));
        fields
    })
}

pub fn asset(AssetArgs { code, target }: &AssetArgs) -> Result<()> {
    let words = Words::of(target.client()?)?;
    warn_unless_ready(&words)?;
    target.show(&words.client.query(&GetAsset::new(code))?, |asset| {
        vec![
            ("code", asset.code.clone()),
            ("decimals", asset.decimals.to_string()),
            ("issuer", asset.issuer.map_or("none".to_owned(), |issuer| words.name(&issuer))),
            ("supply", words.money(asset.supply.0, &asset.code)),
            ("frozen accounts", asset.frozen_accounts.to_string()),
        ]
    })
}

pub const UNREADABLE: &str = "this release cannot read the transaction; use one as new as the node's";

pub fn transaction(IdArgs { id, target }: &IdArgs) -> Result<()> {
    let words = Words::of(target.client()?)?;
    let receipt = words.client.transaction(id, Wait::None)?;
    let transaction = receipt.transaction.as_ref().context(UNREADABLE)?;
    target.show(&receipt, |receipt| {
        let mut fields = receipt_fields(receipt);
        fields
            .extend([("sender", words.name(&transaction.sender)), ("nonce", transaction.nonce.to_string())]);
        fields.extend(words.action(&transaction.action));
        fields.extend((transaction.expires_at != 0).then(|| ("expires", time(transaction.expires_at))));
        fields.extend((!transaction.memo.is_empty()).then(|| ("memo", transaction.memo.clone())));
        fields
    })
}

pub fn block(BlockArgs { block, target }: &BlockArgs) -> Result<()> {
    target.show(&target.client()?.query(&GetBlock::new(*block))?, |block| {
        let mut fields = vec![
            ("height", block.height.to_string()),
            ("hash", block.hash.to_string()),
            ("parent", block.parent.to_string()),
            ("time", block.time.clone()),
            ("state root", block.state_root.to_string()),
            (
                "transactions",
                format!("{} ({} on the fast path)", block.transaction_count, block.commuting_count),
            ),
        ];
        fields.extend(block.certificate.iter().map(|certificate| {
            let names: Vec<_> = certificate.signatures.iter().map(|signed| signed.name.as_str()).collect();
            ("signed by", format!("{} (view {})", names.join(", "), certificate.view))
        }));
        fields
    })
}
