//! Reading a list of accounts to open, and the checks that need no node.

use std::collections::HashSet;
use std::path::Path;

use anyhow::{Context, Result, anyhow, ensure};
use paxledger_client::api::Opening;
use paxledger_crypto::PublicKey;
use rayon::prelude::*;

use crate::cli::common::table;
use crate::spelling::as_typed;

pub struct Row {
    pub place: String,
    pub opening: Opening,
}

pub fn read(file: &Path, names: &table::Columns, is_keyless: bool) -> Result<Vec<Row>> {
    let (columns, name_column) = if is_keyless { (["name", "key"], 0) } else { (["key", "name"], 1) };
    let row = |table::Row { place, cells, .. }: table::Row<2>| {
        let opening = opening(&cells[1 - name_column], &cells[name_column], is_keyless)
            .with_context(|| place.clone())?;
        Ok(Row { place, opening })
    };
    // Collected in two steps, so that the error is that of the first wrong row.
    let rows: Vec<Result<Row>> = table::read(file, columns, 1, names)?.into_par_iter().map(row).collect();
    let rows: Vec<Row> = rows.into_iter().collect::<Result<_>>()?;
    let (mut keys, mut names) = (HashSet::new(), HashSet::with_capacity(rows.len()));
    for Row { place, opening } in &rows {
        let is_new = opening.key.iter().all(|key| keys.insert(key))
            && opening.name.iter().all(|name| names.insert(name));
        ensure!(is_new, "{place}: its key or its name stands on an earlier line too");
    }
    Ok(rows)
}

fn opening(key: &str, name: &str, is_keyless: bool) -> Result<Opening> {
    let key = if is_keyless {
        ensure!(key.is_empty(), "it has a key, and --custodian opens accounts that have none");
        ensure!(!name.is_empty(), "it has no name, which an account with no key needs");
        None
    } else {
        Some(key.parse::<PublicKey>().map_err(|cause| anyhow!("key: {cause}"))?)
    };
    let opening = Opening::new(key, (!name.is_empty()).then(|| as_typed(name)));
    // Any custodian will do for a check of the form.
    super::action(is_keyless.then_some(PublicKey([0; 32])), [&opening]).check()?;
    Ok(opening)
}
