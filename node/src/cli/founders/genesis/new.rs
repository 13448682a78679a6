//! `genesis new`: builds a genesis file from members' cards, assets and opening balances.

use std::path::PathBuf;

use anyhow::{Context, Result, bail};
use paxledger_ledger::limits::MAX_DECIMALS;
use paxledger_ledger::{AssetPolicy, NEWEST_RULES};

use super::balances;
use super::draft::{Account, Admins, Asset, Draft, ReservedPrefix};
use super::summary::Summary;
use super::warnings::shared_address;
use crate::cli::common::policy::{POLICY, parse_policy, parse_reservation};
use crate::cli::common::usage_error::UsageError;
use crate::cli::founders::card::Card;
use crate::files::NewFile;
use crate::spelling::normalized;

#[derive(clap::Args)]
pub struct Args {
    /// Files that `paxledger card` has written. Each member gets a node and an account
    #[arg(value_name = "CARD", required = true)]
    cards: Vec<PathBuf>,
    /// The ledger's name
    #[arg(long, value_name = "NAME")]
    chain_id: String,
    /// An asset, and the account that may mint and freeze it; may be repeated
    #[arg(long, value_name = "CODE,DECIMALS[,ISSUER]", value_parser = parse_asset, required = true)]
    asset: Vec<Asset>,
    /// The further powers of an asset's issuer; may be repeated. Accounts that open with the asset count as approved
    #[arg(long, value_name = POLICY, value_parser = parse_policy)]
    policy: Vec<(String, AssetPolicy)>,
    /// Let only this registrar give names that begin with the prefix; may be repeated
    #[arg(long, value_name = "PREFIX,REGISTRAR", value_parser = parse_reservation)]
    reserve_prefix: Vec<(String, String)>,
    /// A CSV file with the columns name, asset and amount, and key for an account that has no card
    #[arg(long, value_name = "FILE")]
    balances: Option<PathBuf>,
    #[command(flatten)]
    columns: crate::cli::common::table::Columns,
    /// An account that may propose and approve changes; may be repeated [default: each validator's]
    #[arg(long, value_name = "ACCOUNT")]
    admin: Vec<String>,
    /// How many admins must approve a change [default: more than half]
    #[arg(long)]
    threshold: Option<u32>,
    /// An account that may open accounts; may be repeated [default: the admins]
    #[arg(long, value_name = "ACCOUNT")]
    registrar: Vec<String>,
    /// The time of block 0, with its zone, such as 2026-01-01T09:00:00+01:00 [default: now]
    #[arg(long)]
    time: Option<String>,
    /// The version of the rules to start with. Every member needs a release that knows it
    #[arg(long, value_name = "VERSION", default_value_t = NEWEST_RULES, value_parser = clap::value_parser!(u32).range(1..=i64::from(NEWEST_RULES)))]
    rules_version: u32,
    /// The file to write. It is never overwritten
    #[arg(long, value_name = "FILE", default_value = "genesis.json")]
    out: PathBuf,
    /// Print the hash, the summary and the warnings as JSON
    #[arg(long)]
    json: bool,
}

fn parse_asset(text: &str) -> Result<Asset> {
    let mut parts = text.splitn(3, ',').map(str::trim);
    let (code, decimals) =
        (parts.next().unwrap_or_default(), parts.next().and_then(|text| text.parse().ok()));
    let decimals = decimals.filter(|decimals| *decimals <= MAX_DECIMALS);
    let decimals =
        decimals.with_context(|| format!("give a code and 0 to {MAX_DECIMALS} decimals, such as USD,2"))?;
    Ok(Asset {
        code: normalized(code),
        decimals,
        issuer: parts.next().map(normalized),
        policy: AssetPolicy::default(),
    })
}

pub fn run(args: &Args) -> Result<()> {
    let file = NewFile::begin(&args.out)?;
    let (text, genesis) = args.draft()?.finish()?;
    if let Some(clash) = shared_address(&genesis) {
        bail!(clash);
    }
    file.publish(&text)?;
    Summary::of(&genesis).show(args.json)
}

impl Args {
    fn draft(&self) -> Result<Draft> {
        let time = self.time.clone().unwrap_or_else(|| format!("{:.0}", jiff::Timestamp::now()));
        let mut draft = Draft::new(&self.chain_id, time, self.rules_version);
        for path in &self.cards {
            let (card, source) = (Card::read(path)?, format!("the card {}", path.display()));
            draft.add_node(&card, source.clone());
            draft.accounts.push(Account::new(Some(card.name), card.account_key, source));
        }
        draft.assets = self.asset.clone();
        if let Some(path) = &self.balances {
            balances::add(path, &self.columns, &mut draft)?;
        }
        self.set_policies(&mut draft)?;
        let reserved = self.reserve_prefix.iter().cloned();
        draft.reserved_prefixes =
            reserved.map(|(prefix, registrar)| ReservedPrefix { prefix, registrar }).collect();
        let given_or = |given: &[String], usual| if given.is_empty() { usual } else { given.to_vec() };
        let admins = given_or(&self.admin, draft.validators.iter().map(|node| node.name.clone()).collect());
        draft.registrars = given_or(&self.registrar, admins.clone());
        let threshold = self.threshold.unwrap_or(admins.len() as u32 / 2 + 1);
        draft.admins = Some(Admins { threshold, accounts: admins });
        Ok(draft)
    }

    fn set_policies(&self, draft: &mut Draft) -> Result<()> {
        for (code, policy) in &self.policy {
            let asset = draft.assets.iter_mut().find(|asset| asset.code == normalized(code));
            let asset =
                asset.ok_or_else(|| UsageError(format!("--policy: no --asset has the code {code:?}")))?;
            if asset.policy != AssetPolicy::default() {
                bail!(UsageError(format!(
                    "--policy: {code} is given twice; list all of its powers in one flag"
                )));
            }
            asset.policy = *policy;
        }
        for asset in draft.assets.iter().filter(|asset| asset.policy.approved_holders_only) {
            for holder in
                draft.accounts.iter_mut().filter(|account| account.balances.contains_key(&asset.code))
            {
                holder.profile.get_or_insert_default().approved_for.insert(asset.code.clone());
            }
        }
        Ok(())
    }
}
