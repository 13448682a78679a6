//! A proposal's changes, from flags.

use anyhow::{Context, Result, ensure};
use paxledger_client::api::Member;
use paxledger_client::query::{GetGovernance, GetValidators};
use paxledger_genesis::parse_address;
use paxledger_ledger::{AssetPolicy, Change, NewMember, NewParameters};

use crate::cli::common::policy::{POLICY, parse_policy, parse_reservation};
use crate::cli::common::resolver::Resolver;
use crate::cli::common::usage_error::UsageError;
use crate::spelling::normalized;

const MEMBER: &str = "NAME,KEY[,ADDRESS...]";

#[derive(clap::Args)]
#[command(next_help_heading = "Changes (any number of each)")]
pub struct Changes {
    /// Add a node that follows the chain and does not vote. A new validator should start as one
    #[arg(long, value_name = MEMBER, value_parser = parse_member)]
    add_observer: Vec<NewMember>,
    /// Remove an observer, by its name or key
    #[arg(long, value_name = "NODE")]
    remove_observer: Vec<String>,
    /// Make an observer a validator, by its name or key
    #[arg(long, value_name = "NODE")]
    promote: Vec<String>,
    /// Add a validator. With --remove-validator of the same name, this replaces a validator's key
    #[arg(long, value_name = MEMBER, value_parser = parse_member)]
    add_validator: Vec<NewMember>,
    /// Remove a validator, by its name or key
    #[arg(long, value_name = "NODE")]
    remove_validator: Vec<String>,
    /// Add an asset, with a supply of zero
    #[arg(long, value_name = "CODE,DECIMALS[,ISSUER]")]
    add_asset: Vec<String>,
    /// Set the further powers of an asset's issuer, beside --add-asset or while the supply is zero
    #[arg(long, value_name = POLICY, value_parser = parse_policy)]
    policy: Vec<(String, AssetPolicy)>,
    /// Give an asset another issuer, or none. That waits for the present issuer's consent, or for 30 days
    #[arg(long, value_name = "CODE[,ISSUER]")]
    set_issuer: Vec<String>,
    /// Let an account open accounts
    #[arg(long, value_name = "ACCOUNT")]
    add_registrar: Vec<String>,
    /// Stop an account from opening accounts
    #[arg(long, value_name = "ACCOUNT")]
    remove_registrar: Vec<String>,
    /// Let only this registrar give names that begin with the prefix
    #[arg(long, value_name = "PREFIX,REGISTRAR", value_parser = parse_reservation)]
    reserve_prefix: Vec<(String, String)>,
    /// Let any registrar give names that begin with the prefix again
    #[arg(long, value_name = "PREFIX")]
    free_prefix: Vec<String>,
    /// Stop an account, and those in its custody, from doing anything. It can still be paid
    #[arg(long, value_name = "ACCOUNT")]
    suspend: Vec<String>,
    /// Lift an account's suspension
    #[arg(long, value_name = "ACCOUNT")]
    resume: Vec<String>,
    /// Give any account another name
    #[arg(long, value_name = "ACCOUNT,NAME")]
    rename: Vec<String>,
    /// Replace all the admins with those given
    #[arg(long, value_name = "ACCOUNT,...", value_delimiter = ',')]
    admins: Vec<String>,
    /// How many admins must approve from then on
    #[arg(long)]
    threshold: Option<u32>,
    /// Set block_interval_ms, min_block_gap_ms, view_timeout_ms or lane_window_bytes
    #[arg(long, value_name = "PARAMETER=NUMBER")]
    set: Vec<String>,
    /// Switch to the next version of the rules at that height. Naming the current version cancels a planned switch
    #[arg(long, value_name = "VERSION,HEIGHT", value_parser = parse_rules)]
    set_rules: Option<Change>,
}

fn parse_rules(text: &str) -> Result<Change, &'static str> {
    let change = |(version, height): (&str, &str)| {
        Some(Change::SetRules {
            version: version.trim().parse().ok()?,
            from_height: height.trim().parse().ok()?,
        })
    };
    text.split_once(',').and_then(change).ok_or("write VERSION,HEIGHT as two whole numbers, such as 2,150000")
}

fn parse_member(text: &str) -> Result<NewMember, String> {
    let mut parts = text.split(',').map(str::trim);
    let (name, key) = parts.next().zip(parts.next()).ok_or(format!("write {MEMBER}"))?;
    let addresses = parts.map(|address| parse_address(address).map(|address| address.to_string()));
    Ok(NewMember {
        name: name.to_owned(),
        key: key.parse().map_err(|cause| format!("its key: {cause}"))?,
        addresses: addresses.collect::<Result<_, _>>().map_err(|cause| cause.to_string())?,
    })
}

fn find<'a>(node: &str, members: &'a [Member], role: &str) -> Result<&'a Member> {
    let found =
        members.iter().find(|member| member.name == node || node.parse().is_ok_and(|key| member.key == key));
    found.with_context(|| format!("no {role} has the name or key {node:?} (unknown_member)"))
}

impl Changes {
    /// Removals come first, so that a name or a key can pass from one member to another.
    pub fn read(&self, resolver: &Resolver) -> Result<Vec<Change>> {
        let mut changes = self.of_members(resolver)?;
        let issuer = |account: Option<&str>| account.map(|account| resolver.key(account)).transpose();
        for asset in &self.add_asset {
            let mut parts = asset.splitn(3, ',').map(str::trim);
            let given = parts.next().zip(parts.next().and_then(|decimals| decimals.parse().ok()));
            let (code, decimals) = given
                .ok_or_else(|| UsageError(format!("--add-asset {asset:?}: write CODE,DECIMALS[,ISSUER]")))?;
            changes.push(Change::AddAsset { code: code.to_owned(), decimals, issuer: issuer(parts.next())? });
        }
        for (asset, policy) in &self.policy {
            changes.push(Change::SetAssetPolicy { asset: asset.clone(), policy: *policy });
        }
        for asset in &self.set_issuer {
            let (code, account) =
                asset.split_once(',').map_or((&**asset, None), |(code, account)| (code, Some(account)));
            changes.push(Change::SetIssuer { asset: code.trim().to_owned(), issuer: issuer(account)? });
        }
        for account in &self.remove_registrar {
            changes.push(Change::RemoveRegistrar { account: resolver.key(account)? });
        }
        for account in &self.add_registrar {
            changes.push(Change::AddRegistrar { account: resolver.key(account)? });
        }
        changes.extend(self.of_names(resolver)?);
        // Around the change of admins, so that enough of them can act after each step.
        let suspension = |account: &String, suspended| {
            Ok(Change::SetSuspended { account: resolver.key(account)?, suspended })
        };
        changes.extend(
            self.resume.iter().map(|account| suspension(account, false)).collect::<Result<Vec<_>>>()?,
        );
        changes.extend(self.of_admins(resolver)?);
        changes.extend(
            self.suspend.iter().map(|account| suspension(account, true)).collect::<Result<Vec<_>>>()?,
        );
        changes.extend(self.of_parameters()?);
        changes.extend(self.set_rules.clone());
        ensure!(!changes.is_empty(), UsageError("give at least one change; --help lists them".into()));
        Ok(changes)
    }

    fn of_members(&self, resolver: &Resolver) -> Result<Vec<Change>> {
        let listed = resolver.client.query(&GetValidators::new())?;
        let validators = listed.next.map_or(listed.validators, |next| next.validators);
        let mut changes = Vec::new();
        for node in &self.remove_validator {
            changes.push(Change::RemoveValidator { key: find(node, &validators, "validator")?.key });
        }
        for node in &self.remove_observer {
            changes.push(Change::RemoveObserver { key: find(node, &listed.observers, "observer")?.key });
        }
        for node in &self.promote {
            let Member { name, key, .. } = find(node, &listed.observers, "observer")?;
            changes.push(Change::AddValidator(NewMember {
                name: name.clone(),
                key: *key,
                addresses: Vec::new(),
            }));
        }
        changes.extend(self.add_validator.iter().cloned().map(Change::AddValidator));
        changes.extend(self.add_observer.iter().cloned().map(Change::AddObserver));
        Ok(changes)
    }

    fn of_names(&self, resolver: &Resolver) -> Result<Vec<Change>> {
        let free = |prefix: &String| Change::ReservePrefix { prefix: normalized(prefix), registrar: None };
        let mut changes: Vec<_> = self.free_prefix.iter().map(free).collect();
        for (prefix, registrar) in &self.reserve_prefix {
            changes.push(Change::ReservePrefix {
                prefix: prefix.clone(),
                registrar: Some(resolver.key(registrar)?),
            });
        }
        for renaming in &self.rename {
            let (account, name) = renaming
                .split_once(',')
                .ok_or_else(|| UsageError(format!("--rename {renaming:?}: write ACCOUNT,NAME")))?;
            changes.push(Change::RenameAccount {
                account: resolver.key(account)?,
                name: normalized(name.trim()),
            });
        }
        Ok(changes)
    }

    fn of_admins(&self, resolver: &Resolver) -> Result<Option<Change>> {
        if self.admins.is_empty() && self.threshold.is_none() {
            return Ok(None);
        }
        let present = resolver.client.query(&GetGovernance::new())?;
        let accounts = match self.admins.is_empty() {
            true => present.admins.iter().map(|admin| admin.key).collect(),
            false => self.admins.iter().map(|admin| resolver.key(admin)).collect::<Result<_>>()?,
        };
        Ok(Some(Change::SetAdmins { threshold: self.threshold.unwrap_or(present.threshold), accounts }))
    }

    fn of_parameters(&self) -> Result<Option<Change>> {
        let mut given = serde_json::Map::new();
        for setting in &self.set {
            let parts = setting
                .split_once('=')
                .and_then(|(name, value)| Some((name.trim(), value.trim().parse::<u64>().ok()?)));
            let (name, value) =
                parts.ok_or_else(|| UsageError(format!("--set {setting:?}: write PARAMETER=NUMBER")))?;
            given.insert(name.to_owned(), value.into());
        }
        let parameters: NewParameters =
            serde_json::from_value(given.into()).map_err(|cause| UsageError(format!("--set: {cause}")))?;
        Ok((!self.set.is_empty()).then_some(Change::SetParameters(parameters)))
    }
}
