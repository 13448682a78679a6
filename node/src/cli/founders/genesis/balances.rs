//! The CSV file of opening balances: a row for each account and asset.

use std::collections::HashMap;
use std::path::Path;

use anyhow::{Context, Result, anyhow, bail, ensure};
use paxledger_crypto::PublicKey;
use paxledger_ledger::format_amount;

use super::draft::{Account, Draft};
use crate::cli::common::table::{self, Amounts, Columns, Row};
use crate::spelling::{as_typed, normalized, suggestion};

const AMOUNT: usize = 2;

/// Each account's index in the draft, by name and by key.
#[derive(Default)]
struct AccountIndex {
    by_name: HashMap<String, usize>,
    by_key: HashMap<PublicKey, usize>,
}

pub fn add(path: &Path, columns: &Columns, draft: &mut Draft) -> Result<()> {
    let rows = table::read(path, ["name", "asset", "amount", "key"], 3, columns)?;
    ensure!(!rows.is_empty(), "{} has no rows below its header", path.display());
    let (amounts, mut known) = (Amounts::of(&rows, AMOUNT), AccountIndex::default());
    draft.accounts.iter().enumerate().for_each(|(place, account)| known.add(place, account));
    // Accounts first, so that any one of an account's rows may give its key.
    for row in &rows {
        known.open(row, &mut draft.accounts).with_context(|| row.place.clone())?;
    }
    rows.iter().try_for_each(|row| known.fund(row, &amounts, draft).with_context(|| row.place.clone()))
}

impl AccountIndex {
    fn add(&mut self, place: usize, account: &Account) {
        self.by_name.extend(account.name.clone().map(|name| (name, place)));
        self.by_key.insert(account.key, place);
    }

    fn open(&mut self, row: &Row<4>, accounts: &mut Vec<Account>) -> Result<()> {
        let [name, .., key] = &row.cells;
        if key.is_empty() {
            return Ok(());
        }
        let key: PublicKey = key.parse().map_err(|cause| anyhow!("key: {cause}"))?;
        let name = (!name.is_empty()).then(|| as_typed(name));
        match (self.by_key.get(&key), name.as_ref().map(|name| self.by_name.get(name))) {
            (Some(_), None) => {}
            (Some(by_key), Some(Some(by_name))) if by_key == by_name => {}
            (_, Some(Some(other))) => bail!("this name has another key in {}", accounts[*other].source),
            (Some(other), Some(None)) => bail!("this key has another name in {}", accounts[*other].source),
            (None, _) => {
                let account = Account::new(name, key, row.place.clone());
                self.add(accounts.len(), &account);
                accounts.push(account);
            }
        }
        Ok(())
    }

    fn fund(&self, row: &Row<4>, amounts: &Amounts, draft: &mut Draft) -> Result<()> {
        let [name, code, amount, key] = &row.cells;
        ensure!(!name.is_empty() || !key.is_empty(), "it has neither a name nor a key");
        let by_key = key.parse().ok().and_then(|key: PublicKey| self.by_key.get(&key));
        let place = *by_key
            .or_else(|| self.by_name.get(&normalized(name)).or_else(|| self.by_name.get(&as_typed(name))))
            .with_context(|| {
                let hint = suggestion(name, self.by_name.keys().map(String::as_str));
                format!("no card has the name {name:?}, and no row gives its key{hint}")
            })?;
        if code.is_empty() && amount.is_empty() {
            return Ok(());
        }
        let code = normalized(code);
        let asset = draft.assets.iter().find(|asset| asset.code == code).with_context(|| {
            let hint = suggestion(&code, draft.assets.iter().map(|asset| asset.code.as_str()));
            format!("no --asset has the code {code:?}{hint}")
        })?;
        let amount = format_amount(amounts.read(row, &asset.code, asset.decimals)?, asset.decimals);
        let earlier = draft.accounts[place].balances.insert(code, amount);
        ensure!(earlier.is_none(), "an earlier row gives this account its {}; join the two", asset.code);
        Ok(())
    }
}
