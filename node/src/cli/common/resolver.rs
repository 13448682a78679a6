//! Translating between what people type and read (names, decimal amounts, times) and what the ledger holds
//! (keys, base units, Unix milliseconds).

mod controllers;
mod describe;
mod suggest;

use anyhow::{Context, Result, anyhow, bail};
use paxledger_client::Client;
use paxledger_client::api::{Asset, Receipt};
use paxledger_client::query::ListAssets;
use paxledger_crypto::PublicKey;
use paxledger_genesis::Genesis;
use paxledger_ledger::{Account, BaseUnits, Fact, Leg, Signers, State, format_amount, parse_amount};

use super::args::{AmountArgs, PaymentArgs};
use super::output::{Fields, api_name};
use super::usage_error::UsageError;

/// Looks up account names and assets' decimals. Its constructor decides where they come from, and so how far
/// they can be trusted.
pub struct Resolver {
    pub client: Client,
    /// `None` if the node does not answer. Keys and base units are then shown as they are.
    assets: Option<Vec<Asset>>,
    /// Where names come from when no node is to be asked.
    genesis: Option<State>,
    /// Whether names and signers are taken from proofs, as they must be for anything that is to be signed.
    is_proven: bool,
}

fn as_listed(asset: &paxledger_ledger::Asset) -> Asset {
    Asset {
        code: asset.code.clone(),
        decimals: asset.decimals,
        issuer: asset.issuer,
        supply: BaseUnits(asset.supply),
        frozen_accounts: asset.frozen_accounts,
    }
}

impl Resolver {
    /// Trusts the node's answers. That is enough to show a result, but not to sign anything.
    pub fn unproven(client: Client) -> Result<Self> {
        Ok(Self {
            assets: Some(client.list_all(ListAssets::new())?),
            client,
            genesis: None,
            is_proven: false,
        })
    }

    /// Takes names and decimals from proofs, so that no node can change whom or how much a signature pays. Its
    /// client is bound to the genesis hash.
    pub fn proven(client: Client) -> Result<Self> {
        let genesis = client.genesis_hash()?;
        let client = client.with_genesis_hash(genesis);
        let assets = client.proven_assets()?.iter().map(as_listed).collect();
        Ok(Self { assets: Some(assets), client, genesis: None, is_proven: true })
    }

    /// For when no node answers. It shows keys and base units as they are.
    pub fn offline(client: Client) -> Self {
        Self { client, assets: None, genesis: None, is_proven: false }
    }

    /// Asks no node. It knows `assets`, and the names in the genesis file, which never pass to another account.
    pub fn from_genesis(genesis: &Genesis, assets: &[paxledger_ledger::Asset]) -> Self {
        let (assets, genesis) =
            (Some(assets.iter().map(as_listed).collect()), Some(genesis.block().state.clone()));
        Self { client: Client::new(""), assets, genesis, is_proven: false }
    }

    pub fn is_online(&self) -> bool {
        self.assets.is_some() && self.genesis.is_none()
    }

    pub fn asset(&self, code: &str) -> Result<&Asset> {
        let assets = self.assets.as_deref().unwrap_or_default();
        assets.iter().find(|asset| asset.code == code).with_context(|| {
            let codes: Vec<_> = assets.iter().map(|asset| asset.code.as_str()).collect();
            format!("the ledger has no asset {code:?} (unknown_asset); it has: {}", codes.join(", "))
        })
    }

    /// Parses an amount of the asset `code` into base units. Zero is refused.
    pub fn amount(&self, amount: &str, code: &str) -> Result<u128> {
        let wrong = |cause: &dyn std::fmt::Display| UsageError(format!("the amount {amount:?}: {cause}"));
        match parse_amount(amount, self.asset(code)?.decimals).map_err(|cause| wrong(&cause))? {
            0 => bail!(wrong(&"it must be above zero")),
            base_units => Ok(base_units),
        }
    }

    /// The key for a name or a key. If there is a node to ask, the account must exist.
    pub fn key(&self, account: &str) -> Result<PublicKey> {
        let Some(genesis) = &self.genesis else {
            return self.client.key_of(account).map_err(|cause| match cause.reason() {
                Some("not_found") => anyhow!("{cause}{}", self.suggestion(account)),
                _ => cause.into(),
            });
        };
        let key = account.trim().parse().ok().or_else(|| genesis.key_of(account.trim()));
        key.with_context(|| format!("the genesis file has no account {account:?}; give its public key"))
    }

    pub fn leg(&self, PaymentArgs { to, sum: AmountArgs { amount, asset } }: &PaymentArgs) -> Result<Leg> {
        let amount = self.amount(amount, asset)?;
        Ok(Leg { to: self.key(to).context("cannot find the recipient")?, asset: asset.clone(), amount })
    }

    pub fn money(&self, base_units: u128, code: &str) -> String {
        match self.asset(code) {
            Ok(asset) => format!("{} {code}", format_amount(base_units, asset.decimals)),
            Err(_) => format!("{base_units} base units of {code}"),
        }
    }

    /// The account's name, or its key if no name can be found.
    pub fn name(&self, key: &PublicKey) -> String {
        if let Some(name) = self.genesis.as_ref().and_then(|genesis| genesis.account(key)?.name.as_ref()) {
            return name.to_string();
        }
        let name = match self.is_online() {
            true if self.is_proven => {
                self.proven_account(key).and_then(|account| Some(account.name?.to_string()))
            }
            true => self.client.account(&key.to_string()).ok().and_then(|account| account.name),
            false => None,
        };
        name.unwrap_or_else(|| key.to_string())
    }

    /// A joint account's signers, from a proof. `None` for any other account, or if no node gives a proof.
    pub fn signers_of(&self, key: &PublicKey) -> Option<Signers> {
        self.is_online().then(|| self.proven_account(key)?.signers().cloned()).flatten()
    }

    fn proven_account(&self, key: &PublicKey) -> Option<Account> {
        let Fact::Account(_, account) = self.client.account_proof(&key.to_string()).ok()?.1.fact else {
            return None;
        };
        account
    }
}

pub fn receipt_fields(receipt: &Receipt) -> Fields {
    let mut fields = vec![("id", receipt.id.to_string()), ("status", api_name(&receipt.status))];
    fields.extend(receipt.reason.clone().map(|reason| ("reason", reason)));
    fields.extend(receipt.path.map(|path| ("path", api_name(&path))));
    fields.extend(receipt.block.map(|height| ("block", height.to_string())));
    fields
}

pub fn time(unix_ms: u64) -> String {
    let time = i64::try_from(unix_ms).ok().and_then(|ms| jiff::Timestamp::from_millisecond(ms).ok());
    time.map_or_else(|| format!("{unix_ms} ms after 1970"), |time| time.to_string())
}

/// Parses a future time, or a duration from now, into Unix milliseconds.
pub fn parse_deadline(text: &str) -> Result<u64, String> {
    let now = jiff::Timestamp::now();
    let after = |span: jiff::Span| {
        now.to_zoned_datetime(jiff::tz::TimeZone::UTC).checked_add(span).map(|then| then.timestamp())
    };
    match text.parse::<jiff::Timestamp>().or_else(|_| text.parse().and_then(after)) {
        Ok(time) if time > now => Ok(time.as_millisecond().unsigned_abs()),
        Ok(_) => Err("that time has passed".to_owned()),
        Err(_) => {
            Err("write how long, such as 30s, 2h or 7d, or a time such as 2027-01-31T17:00:00+01:00"
                .to_owned())
        }
    }
}
