//! The file of signed transactions, which `transfer --out` writes, `send` reads, and the outbox uses.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use paxledger_crypto::{Hash, SignatureBatch};
use paxledger_genesis::decode_text;
use paxledger_ledger::{Transaction, TransactionJson};
use serde::{Deserialize, Serialize};

const FORMAT: u32 = 1;

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct SignedFile {
    format: u32,
    genesis_hash: Hash,
    transactions: Vec<TransactionJson>,
}

/// The transaction, if its signatures hold on this ledger.
fn verified(json: TransactionJson, genesis: &Hash) -> Result<Transaction> {
    let (transaction, mut signatures) = (json.into_transaction(genesis)?, SignatureBatch::default());
    transaction.add_signatures_to(genesis, &mut signatures);
    ensure!(signatures.all_valid(), "a transaction in it has been changed since it was signed");
    Ok(transaction)
}

impl SignedFile {
    pub fn new(genesis_hash: Hash, transactions: &[Transaction]) -> Self {
        Self { format: FORMAT, genesis_hash, transactions: transactions.iter().map(Into::into).collect() }
    }

    /// Fails unless the file is for the ledger `genesis`, and every signature in it holds.
    pub fn read(path: &Path, genesis: Hash) -> Result<Vec<Transaction>> {
        let read = || {
            let Self { format, genesis_hash, transactions } =
                serde_json::from_str(&decode_text(&std::fs::read(path)?))?;
            ensure!(format == FORMAT, "it has format {format}, and this release reads {FORMAT}");
            ensure!(
                genesis_hash == genesis,
                "it is for the ledger {genesis_hash}, and this node runs {genesis}"
            );
            transactions.into_iter().map(|json| verified(json, &genesis)).collect::<Result<_>>()
        };
        read().with_context(|| format!("cannot use {} as signed transactions", path.display()))
    }
}
