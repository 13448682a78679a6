//! `status`, `tx` and `block`: each asks a node one question and prints the answer.

use anyhow::{Context, Result, anyhow};
use paxledger_client::api::{BlockId, FullStatus, Receipt, Wait};
use paxledger_client::query::{GetBlock, GetFullStatus};

use crate::cli::common::args::IdArgs;
use crate::cli::common::output::{Fields, api_name};
use crate::cli::common::resolver::{Resolver, receipt_fields, time};
use crate::cli::common::sending::UNREADABLE;
use crate::cli::common::target::{Target, Trust};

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
    receipt.transaction.as_ref().context(UNREADABLE)?;
    target.show(&receipt, |receipt| transaction_fields(receipt, &resolver))
}

/// A receipt, and its transaction if this release can read that.
pub fn transaction_fields(receipt: &Receipt, resolver: &Resolver) -> Fields {
    let mut fields = receipt_fields(receipt);
    if let Some(transaction) = &receipt.transaction {
        fields.extend([
            ("sender", resolver.signer_name(&transaction.sender)),
            ("nonce", transaction.nonce.to_string()),
        ]);
        fields.extend(resolver.action(&transaction.action));
        fields.extend((transaction.expires_at != 0).then(|| ("expires", time(transaction.expires_at))));
        fields.extend((!transaction.memo.is_empty()).then(|| ("memo", transaction.memo.clone())));
    }
    fields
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
