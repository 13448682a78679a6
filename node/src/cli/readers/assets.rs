//! `asset` and `assets`.

use anyhow::Result;
use paxledger_client::api::FullAsset;
use paxledger_client::query::{Full, GetAsset, ListAssets};

use super::state::show_state;
use crate::cli::common::output::{Fields, paragraphs};
use crate::cli::common::policy::{describe_next_issuer, describe_policy};
use crate::cli::common::resolver::Resolver;
use crate::cli::common::target::Target;

#[derive(clap::Args)]
pub struct Args {
    /// The asset's code, such as USD
    code: String,
    #[command(flatten)]
    target: Target,
}

pub fn show(Args { code, target }: &Args) -> Result<()> {
    show_state(&Full(GetAsset::new(code)), target, fields)
}

pub fn list(target: &Target) -> Result<()> {
    let resolver = Resolver::unproven(target.client()?)?;
    let assets = resolver.client.list_all(Full(ListAssets::new()))?;
    target.show(&assets, |assets| paragraphs("assets", assets, |asset| fields(asset, &resolver)))
}

fn fields(asset: &FullAsset, resolver: &Resolver) -> Fields {
    let mut fields = vec![
        ("code", asset.code.clone()),
        ("decimals", asset.decimals.to_string()),
        ("issuer", asset.issuer.map_or("none".to_owned(), |issuer| resolver.name(&issuer))),
    ];
    fields.extend(asset.next_issuer.iter().map(|next| ("next issuer", describe_next_issuer(next))));
    fields.extend([
        ("policy", describe_policy(asset.policy).unwrap_or_else(|| "none".to_owned())),
        ("supply", resolver.money(asset.supply.0, &asset.code)),
        ("frozen accounts", asset.frozen_accounts.to_string()),
    ]);
    fields
}
