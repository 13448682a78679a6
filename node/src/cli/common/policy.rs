//! An asset's policy and its waiting issuer, and reserved prefixes, as people type and read them.

use paxledger_client::api::NextIssuer;
use paxledger_ledger::AssetPolicy;

use super::resolver::time;
use crate::spelling::normalized;

pub const POLICY: &str = "CODE[,seizable][,approved-holders-only]";

pub fn parse_policy(text: &str) -> Result<(String, AssetPolicy), String> {
    let (mut parts, mut policy) = (text.split(',').map(str::trim), AssetPolicy::default());
    let code = parts.next().unwrap_or_default();
    for power in parts {
        match power.replace('_', "-").as_str() {
            "seizable" => policy.seizable = true,
            "approved-holders-only" => policy.approved_holders_only = true,
            _ => return Err(format!("{power:?} is no part of a policy; write {POLICY}")),
        }
    }
    Ok((code.to_owned(), policy))
}

/// A prefix, and the registrar that it is reserved for.
pub fn parse_reservation(text: &str) -> Result<(String, String), &'static str> {
    let (prefix, registrar) = text.split_once(',').ok_or("write PREFIX,REGISTRAR, such as north/,north")?;
    Ok((normalized(prefix.trim()), registrar.trim().to_owned()))
}

/// `None` for the default, which gives the issuer no further power.
pub fn describe_policy(policy: AssetPolicy) -> Option<String> {
    let powers = [
        (policy.seizable, "the issuer may seize it"),
        (policy.approved_holders_only, "only approved holders may receive it"),
    ];
    let powers: Vec<_> = powers.into_iter().filter_map(|(is_set, words)| is_set.then_some(words)).collect();
    (!powers.is_empty()).then(|| powers.join(", and "))
}

pub fn describe_next_issuer(NextIssuer { issuer, due_at, .. }: &NextIssuer) -> String {
    let issuer = issuer.as_ref().map_or("none".to_owned(), ToString::to_string);
    format!("{issuer}, from {} or once the present issuer consents", time(*due_at))
}
