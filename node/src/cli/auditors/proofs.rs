//! `proof`: saves a proof from a node, or checks a saved one with no node.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use paxledger_client::api::Wait;
use paxledger_client::{Client, Proof};
use paxledger_crypto::Hash;
use paxledger_genesis::{Genesis, decode_text};
use paxledger_ledger::{
    Account, BaseUnits, Entry, Fact, FinalReceipt, FinalStatus, Header, Pin, Proven, Transaction,
    TransactionJson, TransactionStatus,
};
use serde_json::{Map, Value, json};

use crate::cli::common::outcome::explain_failure;
use crate::cli::common::output::{Fields, print_fields, print_json};
use crate::cli::common::resolver::{Resolver, time};
use crate::cli::common::target::{Target, Trust};
use crate::files::{NewFile, read_genesis};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Save a proof of a transaction and its outcome, as soon as it is final
    #[command(after_help = "Example:\n  paxledger proof tx ID --out rent.proof")]
    Tx {
        /// The transaction's id
        id: Hash,
        /// Wait until a block holds the transaction, so that the proof names a block and a time. A superseded or expired one has no such proof
        #[arg(long)]
        wait_for_block: bool,
        #[command(flatten)]
        saving: Saving,
    },
    /// Save a proof of an account's state at the newest block, or that a key has no account
    #[command(after_help = "Example:\n  paxledger proof account alice --out alice.proof")]
    Account {
        /// The account's name or public key
        account: String,
        /// Wait until a block holds the transaction with this id, so that the proof includes it
        #[arg(long, value_name = "ID")]
        after: Option<Hash>,
        #[command(flatten)]
        saving: Saving,
    },
    /// Check a proof against the genesis file, and say what it proves. It needs no node
    #[command(after_help = "Example:\n  paxledger proof check rent.proof --genesis genesis.json")]
    Check {
        /// The proof file
        file: PathBuf,
        /// Your own copy of the ledger's genesis file
        #[arg(long, value_name = "FILE")]
        genesis: PathBuf,
        /// A block that you know to be on the chain. Save the proof with the same --trust
        #[arg(long, value_name = "HEIGHT:HASH", env = "PAXLEDGER_TRUST")]
        trust: Option<Pin>,
        /// Print JSON, with amounts in base units
        #[arg(long)]
        json: bool,
    },
}

#[derive(clap::Args)]
pub struct Saving {
    /// The file to write. It is never overwritten
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
    #[command(flatten)]
    target: Target,
    #[command(flatten)]
    trust: Trust,
}

pub fn run(command: &Command) -> Result<()> {
    match command {
        Command::Tx { id, wait_for_block, saving } => {
            let wait = if *wait_for_block { Wait::Block } else { Wait::Final };
            saving.save(saving.client()?.transaction_proof(id, wait)?)
        }
        Command::Account { account, after, saving } => saving.save(match after {
            Some(id) => saving.client()?.account_proof_after(account, id)?,
            None => saving.client()?.account_proof(account)?,
        }),
        Command::Check { file, genesis, trust, json } => {
            let genesis = read_genesis(genesis)?;
            let proven = check(file, &genesis, trust.as_ref());
            let proven = proven.with_context(|| format!("{} proves nothing", file.display()))?;
            if *json { print_json(&as_json(&proven)) } else { print_fields(&to_fields(&proven, &genesis)) }
        }
    }
}

impl Saving {
    fn client(&self) -> Result<Client> {
        self.trust.client(&self.target)
    }

    fn save(&self, (proof, proven): (Proof, Proven)) -> Result<()> {
        NewFile::begin(&self.out)?.write_json(&proof)?;
        let (saved, block) = (self.out.display().to_string(), block_of(&proven).map(|header| header.height));
        self.target.show(&json!({ "saved": saved, "block": block }), |_| {
            let block =
                block.map_or("none; validators have signed its outcome".to_owned(), |it| it.to_string());
            vec![("saved", saved.clone()), ("block", block)]
        })
    }
}

/// The block that a proof is about. A receipt proof has none.
fn block_of(proven: &Proven) -> Option<&Header> {
    (!matches!(proven.fact, Fact::Receipt(..))).then_some(&proven.header)
}

/// The transaction that a proof is about, and its outcome.
fn outcome_in(Proven { header, fact, .. }: &Proven) -> Option<(&Transaction, FinalReceipt)> {
    match fact {
        Fact::Transaction(Entry { transaction, outcome }) => {
            let standing =
                TransactionStatus::Stored { height: header.height, commuting: false, outcome: *outcome };
            Some((transaction, FinalReceipt::of(transaction.id(), standing)?))
        }
        Fact::Receipt(transaction, receipt) => Some((transaction, receipt.clone())),
        _ => None,
    }
}

fn describe_outcome(receipt: &FinalReceipt) -> String {
    match receipt.status {
        FinalStatus::Succeeded => "this transaction succeeded".to_owned(),
        FinalStatus::Failed => {
            format!(
                "this transaction FAILED, and paid nothing: {}",
                explain_failure(receipt.reason.as_deref())
            )
        }
        FinalStatus::NeverRuns => {
            "this transaction NEVER RUNS, and paid nothing: it was superseded or has expired".to_owned()
        }
        _ => "an outcome that this release cannot show".to_owned(),
    }
}

fn check(file: &Path, genesis: &Genesis, pin: Option<&Pin>) -> Result<Proven> {
    let proof: Proof =
        serde_json::from_str(&decode_text(&std::fs::read(file)?)).context("it is not a proof")?;
    Ok(proof.check_pinned(&genesis.hash(), pin)?)
}

fn to_fields(proven: &Proven, genesis: &Genesis) -> Fields {
    let Proven { header, assets, fact, .. } = proven;
    let resolver = Resolver::from_genesis(genesis, assets);
    let (proves, details) = match (outcome_in(proven), fact) {
        (Some((transaction, receipt)), _) => (describe_outcome(&receipt), resolver.transaction(transaction)),
        (_, Fact::Account(key, None)) => {
            ("this key had no account after this block".to_owned(), vec![("key", key.to_string())])
        }
        (_, Fact::Account(key, Some(account))) => {
            let mut fields = vec![("key", key.to_string())];
            fields.extend(account.name.as_deref().map(|name| ("name", name.to_owned())));
            fields.push(("next nonce", account.next_nonce.to_string()));
            for (asset, id) in assets.iter().zip(0..) {
                let (code, held) = (&asset.code, account.held(id));
                fields.push(("balance", resolver.money(account.balance(id), code)));
                fields.extend((held > 0).then(|| ("held", resolver.money(held, code))));
                fields.extend(account.is_frozen(id).then(|| ("frozen for", code.clone())));
            }
            fields.extend(account.signers().into_iter().flat_map(|joint| resolver.signers(joint)));
            ("this account stood so after this block".to_owned(), fields)
        }
        _ => ("a fact that this release cannot show".to_owned(), Vec::new()),
    };
    let when = format!("{}, of {}", header.height, time(header.time_ms));
    let block = match block_of(proven) {
        Some(header) => vec![("block", when), ("block hash", header.hash().to_string())],
        None => vec![("signed by", format!("the validators as of block {when}"))],
    };
    let ledger = ("ledger", format!("{} {}", genesis.registry().chain_id, genesis.hash()));
    [vec![("proves", proves)], details, block, vec![ledger]].concat()
}

fn as_json(proven: &Proven) -> Value {
    let (Proven { assets, fact, .. }, block) = (proven, block_of(proven));
    let by_asset = |value: &dyn Fn(u32) -> Value| -> Map<_, _> {
        assets.iter().zip(0..).map(|(asset, id)| (asset.code.clone(), value(id))).collect()
    };
    let mut shown = json!({
        "block": block.map(|header| header.height),
        "block_hash": block.map(Header::hash),
        "time": block.map(|header| time(header.time_ms)),
        "decimals": by_asset(&|id| json!(assets[id as usize].decimals)),
    });
    let describe = |account: &Account| {
        let frozen = assets.iter().zip(0..).filter(|(_, id)| account.is_frozen(*id));
        json!({
            "name": account.name.as_deref(),
            "next_nonce": account.next_nonce,
            "balances": by_asset(&|id| json!(BaseUnits(account.balance(id)))),
            "held": by_asset(&|id| json!(BaseUnits(account.held(id)))),
            "frozen": frozen.map(|(asset, _)| &asset.code).collect::<Vec<_>>(),
            "signers": account.signers(),
        })
    };
    if let Some((transaction, FinalReceipt { id, status, reason, .. })) = outcome_in(proven) {
        (shown["id"], shown["status"], shown["reason"]) = (json!(id), json!(status), json!(reason));
        shown["transaction"] = json!(TransactionJson::from(transaction));
    } else if let Fact::Account(key, account) = fact {
        (shown["key"], shown["account"]) = (json!(key), json!(account.as_ref().map(describe)));
    }
    shown
}
