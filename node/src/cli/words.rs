//! Between what people type and read (names, decimals, times) and what the ledger holds.

mod actions;

use anyhow::{Context, Result, bail};
use paxledger_client::Client;
use paxledger_client::api::{Asset, Receipt};
use paxledger_client::query::ListAssets;
use paxledger_crypto::PublicKey;
use paxledger_genesis::Genesis;
use paxledger_ledger::{BaseUnits, Leg, State, format_amount, parse_amount};

pub use self::actions::signers;
use super::WrongCall;
use super::output::{Fields, word};

pub struct Words {
    pub client: Client,
    /// `None` if the node does not answer. Keys and base units are then shown as they are.
    assets: Option<Vec<Asset>>,
    /// Where names come from when no node is to be asked.
    genesis: Option<State>,
}

#[derive(clap::Args)]
pub struct Sum {
    /// With the asset's decimals, such as 10.50
    #[arg(long, allow_negative_numbers = true)]
    pub amount: String,
    /// The asset's code, such as USD
    #[arg(long)]
    pub asset: String,
}

#[derive(clap::Args)]
pub struct Payment {
    /// The recipient's name or public key
    #[arg(long, value_name = "ACCOUNT")]
    to: String,
    #[command(flatten)]
    pub sum: Sum,
}

impl Words {
    pub fn of(client: Client) -> Result<Self> {
        Ok(Self { assets: Some(client.list_all(ListAssets::new())?), client, genesis: None })
    }

    pub fn offline(client: Client) -> Self {
        Self { client, assets: None, genesis: None }
    }

    /// It knows only the names in the genesis file, which never change.
    pub fn without_a_node(genesis: &Genesis, assets: &[paxledger_ledger::Asset]) -> Self {
        let asset = |asset: &paxledger_ledger::Asset| Asset {
            code: asset.code.clone(),
            decimals: asset.decimals,
            issuer: asset.issuer,
            supply: BaseUnits(asset.supply),
            frozen_accounts: asset.frozen_accounts,
        };
        let (assets, genesis) =
            (Some(assets.iter().map(asset).collect()), Some(genesis.block().state.clone()));
        Self { client: Client::new(""), assets, genesis }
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

    /// In base units, and above zero.
    pub fn amount(&self, amount: &str, code: &str) -> Result<u128> {
        let wrong = |cause: &dyn std::fmt::Display| WrongCall(format!("the amount {amount:?}: {cause}"));
        match parse_amount(amount, self.asset(code)?.decimals).map_err(|cause| wrong(&cause))? {
            0 => bail!(wrong(&"it must be above zero")),
            base_units => Ok(base_units),
        }
    }

    /// Of an account that exists, if there is a node to ask.
    pub fn key(&self, account: &str) -> Result<PublicKey> {
        let Some(genesis) = &self.genesis else { return Ok(self.client.account(account)?.key) };
        let key = account.trim().parse().ok().or_else(|| genesis.key_of(account.trim()));
        key.with_context(|| format!("the genesis file has no account {account:?}; give its public key"))
    }

    pub fn leg(&self, Payment { to, sum: Sum { amount, asset } }: &Payment) -> Result<Leg> {
        let amount = self.amount(amount, asset)?;
        Ok(Leg { to: self.key(to).context("cannot find the recipient")?, asset: asset.clone(), amount })
    }

    pub fn money(&self, base_units: u128, code: &str) -> String {
        match self.asset(code) {
            Ok(asset) => format!("{} {code}", format_amount(base_units, asset.decimals)),
            Err(_) => format!("{base_units} base units of {code}"),
        }
    }

    pub fn name(&self, key: &PublicKey) -> String {
        if let Some(name) = self.genesis.as_ref().and_then(|genesis| genesis.account(key)?.name.as_ref()) {
            return name.to_string();
        }
        let account = self.is_online().then(|| self.client.account(&key.to_string()).ok()).flatten();
        account.and_then(|account| account.name).unwrap_or_else(|| key.to_string())
    }
}

pub fn receipt_fields(receipt: &Receipt) -> Fields {
    let mut fields = vec![("id", receipt.id.to_string()), ("status", word(&receipt.status))];
    fields.extend(receipt.reason.clone().map(|reason| ("reason", reason)));
    fields.extend(receipt.path.map(|path| ("path", word(&path))));
    fields.extend(receipt.block.map(|height| ("block", height.to_string())));
    fields
}

pub fn time(unix_ms: u64) -> String {
    let time = i64::try_from(unix_ms).ok().and_then(|ms| jiff::Timestamp::from_millisecond(ms).ok());
    time.map_or_else(|| format!("{unix_ms} ms after 1970"), |time| time.to_string())
}

/// A time to come, or how long until then, as Unix milliseconds.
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
