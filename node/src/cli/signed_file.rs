//! Signed transactions in a file, and `send`.

use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use paxledger_client::api::Wait;
use paxledger_crypto::{Hash, SignatureBatch};
use paxledger_genesis::decode_text;
use paxledger_ledger::{Transaction, TransactionJson};
use serde::{Deserialize, Serialize};

use super::output::{Fields, paragraphs};
use super::sending::{Patience, explain, require_success};
use super::target::Target;
use super::words::{Words, receipt_fields, time};
use crate::files::NewFile;

const FORMAT: u32 = 1;

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct SignedFile {
    format: u32,
    genesis_hash: Hash,
    transactions: Vec<TransactionJson>,
}

#[derive(clap::Args)]
pub struct Args {
    /// Files that `transfer --out` has written
    #[arg(required = true)]
    files: Vec<PathBuf>,
    /// Show what they would do, and send nothing
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    patience: Patience,
    #[command(flatten)]
    target: Target,
}

pub fn send(Args { files, dry_run, patience, target }: &Args) -> Result<()> {
    let client = patience.client(target)?;
    let (genesis, mut transactions) = (client.status()?.genesis_hash, Vec::new());
    for file in files {
        transactions.extend(SignedFile::read(file, genesis)?);
    }
    if *dry_run {
        let words = Words::of(client)?;
        return target.show(&SignedFile::new(genesis, &transactions), |_| {
            paragraphs("transactions", &transactions, |transaction| fields(transaction, &words))
        });
    }
    let results = client.deliver_all(&transactions, Wait::Final);
    let receipts: Vec<_> = results.iter().flatten().collect();
    target.show(&receipts, |all| paragraphs("receipts", all, |receipt| receipt_fields(receipt)))?;
    results.into_iter().zip(&transactions).try_for_each(|(result, transaction)| {
        let receipt = result.map_err(|cause| explain(cause, &client));
        receipt
            .and_then(|receipt| require_success(&receipt, &client))
            .with_context(|| format!("the transaction with nonce {}", transaction.intent().nonce))
    })
}

pub fn fields(transaction: &Transaction, words: &Words) -> Fields {
    let intent = transaction.intent();
    let mut fields = vec![("id", transaction.id().to_string()), ("sender", words.name(&intent.sender))];
    fields.extend((!transaction.is_universal()).then(|| ("nonce", intent.nonce.to_string())));
    fields.extend(words.action(&intent.action));
    fields.extend((!intent.memo.is_empty()).then(|| ("memo", intent.memo.clone())));
    fields.extend((intent.expires_at != 0).then(|| ("expires", time(intent.expires_at))));
    fields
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

    pub fn write(&self, file: NewFile) -> Result<()> {
        writeln!(file.draft(), "{}", serde_json::to_string_pretty(self)?)?;
        file.finish()
    }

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
