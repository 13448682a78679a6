//! Accounts and assets.

use std::collections::BTreeMap;
use std::fmt;

use paxledger_crypto::PublicKey;
use paxledger_ledger::{BaseUnits, Signers};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// An account's balances, and what it needs in order to send.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Account {
    /// The public key that identifies the account.
    pub key: PublicKey,
    /// Its name, which no other account has ever had. Null if it has none.
    pub name: Option<String>,
    /// The nonce of the next transaction that `key` signs.
    pub next_nonce: u64,
    /// What it can spend, in base units by asset code.
    pub balances: BTreeMap<String, BaseUnits>,
    /// What its open holds have set aside, in base units by asset code. This is not part of `balances`.
    pub held: BTreeMap<String, BaseUnits>,
    /// The codes of the assets that it cannot pay, since it is frozen for them.
    pub frozen: Vec<String>,
    /// Who signs for it. Null unless it is a joint account.
    pub signers: Option<Signers>,
}

/// An account or a node that an answer refers to.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Party {
    /// The public key that identifies it.
    pub key: PublicKey,
    /// Null if the ledger has no name for that key.
    pub name: Option<String>,
}

impl fmt::Display for Party {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.name {
            Some(name) => name.fmt(f),
            None => self.key.fmt(f),
        }
    }
}

/// A currency, or anything else of which accounts hold amounts.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Asset {
    /// The unique code by which transactions name it, such as `USD`.
    pub code: String,
    /// Its number of decimal places. With 2, an amount of 1050 base units is 10.50.
    pub decimals: u8,
    /// The account that may mint and burn it, and freeze accounts for it. Null if it has none.
    pub issuer: Option<PublicKey>,
    /// The total in all accounts, held amounts included, in base units.
    pub supply: BaseUnits,
    /// How many accounts are frozen for it.
    pub frozen_accounts: u64,
}
