//! `status`, `account`, `asset`, `tx` and `block`: each asks a node one question and prints the answer.

use anyhow::{Context, Result, anyhow};
use paxledger_client::api::{BlockId, FullStatus, Wait};
use paxledger_client::query::{GetAccount, GetAsset, GetBlock, GetFullStatus, Query};

use crate::cli::common::args::{AccountArgs, IdArgs};
use crate::cli::common::output::{Fields, api_name, print_stderr};
use crate::cli::common::resolver::{Resolver, receipt_fields, time};
use crate::cli::common::sending::UNREADABLE;
use crate::cli::common::target::{Target, Trust};

#[derive(clap::Args)]
pub struct AssetArgs {
    /// The asset's code, such as USD
    code: String,
    #[command(flatten)]
    target: Target,
}

#[derive(clap::Args)]
pub struct TransactionArgs {
    #[command(flatten)]
    subject: IdArgs,
    /// Require the validators' proof of a success too. Any other outcome is never reported without proof
    #[arg(long)]
    verify: bool,
    #[command(flatten)]
    trust: Trust,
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
    target.show(
        &target.client()?.query(&GetFullStatus::new())?,
        |FullStatus { status, oldest_height, .. }| {
            vec![
                ("chain", status.chain_id.clone()),
                ("genesis hash", status.genesis_hash.to_string()),
                (
                    "node",
                    format!("{} ({})", status.name.as_deref().unwrap_or("no name"), api_name(&status.role)),
                ),
                (
                    "ready",
                    status
                        .not_ready_because
                        .as_ref()
                        .map_or("yes".to_owned(), |cause| format!("no: {cause}")),
                ),
                ("peers", status.peers.to_string()),
                ("leader", format!("{} (view {})", status.leader, status.view)),
                ("height", status.height.to_string()),
                ("block hash", status.block_hash.to_string()),
                ("state root", status.state_root.to_string()),
                ("oldest height", oldest_height.to_string()),
                ("release", format!("{} (protocol version {})", status.version, status.protocol_version)),
                (
                    "rules",
                    format!(
                        "version {} (this node knows up to {})",
                        status.rules_version, status.newest_rules_version
                    ),
                ),
            ]
        },
    )
}

/// Asks about the ledger's state, and prints the answer with its height.
fn show_state<Q: Query>(
    query: &Q,
    target: &Target,
    fields: impl FnOnce(&Q::Answer, &Resolver) -> Fields,
) -> Result<()> {
    let client = target.client()?;
    let found = client.query_as_of(query)?;
    // `stale` is set only after a few seconds, and never by a node of an older release, so check readiness too.
    if !found.stale
        && let Some(cause) = client.status()?.not_ready_because
    {
        print_stderr(&format!("warning: the node is not ready, so this may be out of date: {cause}"));
    }
    let resolver = Resolver::unproven(client)?;
    target.show(&found, |found| {
        let height = found.height.map(|height| ("as of block", height.to_string()));
        fields(&found.answer, &resolver).into_iter().chain(height).collect()
    })
}

pub fn account(AccountArgs { account, after, target }: &AccountArgs) -> Result<()> {
    let mut query = GetAccount::new(account);
    query.after = *after;
    show_state(&query, target, |account, resolver| {
        let mut fields = Vec::from_iter(account.name.clone().map(|name| ("name", name)));
        fields.extend([("key", account.key.to_string()), ("next nonce", account.next_nonce.to_string())]);
        fields.extend(
            account.balances.iter().map(|(code, amount)| ("balance", resolver.money(amount.0, code))),
        );
        fields.extend(account.held.iter().map(|(code, amount)| ("held", resolver.money(amount.0, code))));
        fields.extend(account.frozen.iter().map(|code| ("frozen for", code.clone())));
        fields.extend(account.signers.iter().flat_map(|joint| resolver.signers(joint)));
        fields
    })
}

pub fn asset(AssetArgs { code, target }: &AssetArgs) -> Result<()> {
    show_state(&GetAsset::new(code), target, |asset, resolver| {
        vec![
            ("code", asset.code.clone()),
            ("decimals", asset.decimals.to_string()),
            ("issuer", asset.issuer.map_or("none".to_owned(), |issuer| resolver.name(&issuer))),
            ("supply", resolver.money(asset.supply.0, &asset.code)),
            ("frozen accounts", asset.frozen_accounts.to_string()),
        ]
    })
}

pub fn transaction(
    TransactionArgs { subject: IdArgs { id, target }, verify, trust }: &TransactionArgs,
) -> Result<()> {
    let client = trust.client(target)?;
    // With --verify the user wants to be sure of the payment, so its names and decimals are proven too.
    let resolver =
        if *verify { Resolver::proven(client.with_verification())? } else { Resolver::unproven(client)? };
    let receipt = resolver.client.transaction(id, Wait::None).map_err(|cause| match cause.reason() {
        Some("not_found" | "pruned") => anyhow!("{cause}; that does not show that it will never run"),
        _ => cause.into(),
    })?;
    let transaction = receipt.transaction.as_ref().context(UNREADABLE)?;
    target.show(&receipt, |receipt| {
        let mut fields = receipt_fields(receipt);
        fields.extend([
            ("sender", resolver.name(&transaction.sender)),
            ("nonce", transaction.nonce.to_string()),
        ]);
        fields.extend(resolver.action(&transaction.action));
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
