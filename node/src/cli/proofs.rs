//! `proof`: saving one, and checking it with no node.

use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use paxledger_client::Proof;
use paxledger_client::api::{Receipt, ReceiptStatus, Wait};
use paxledger_client::query::{GetAccountProof, GetTransactionProof};
use paxledger_crypto::{Hash, PublicKey};
use paxledger_genesis::{Genesis, decode_text};
use paxledger_ledger::{Account, BaseUnits, Entry, Fact, Found, Outcome, Proven, Standing, TransactionJson};
use serde_json::{Map, Value, json};

use super::output::{Fields, print_fields, print_json, word};
use super::signed_file;
use super::target::Target;
use super::words::{Words, signers, time};
use crate::files::{NewFile, read_genesis};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Save a proof that a transaction, with its outcome, is in a final block
    #[command(after_help = "Example:\n  paxledger proof tx ID --out rent.proof")]
    Tx {
        id: Hash,
        #[command(flatten)]
        saving: Saving,
    },
    /// Save a proof of an account's state at the newest block, or that a key has no account
    #[command(after_help = "Example:\n  paxledger proof account alice --out alice.proof")]
    Account {
        /// A name or a public key
        account: String,
        #[command(flatten)]
        saving: Saving,
    },
    /// Check a proof against the genesis file, and say what it proves. It needs no node
    #[command(after_help = "Example:\n  paxledger proof check rent.proof --genesis genesis.json")]
    Check {
        file: PathBuf,
        /// Your own copy of the ledger's genesis file
        #[arg(long, value_name = "FILE")]
        genesis: PathBuf,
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
}

pub fn run(command: &Command) -> Result<()> {
    match command {
        Command::Tx { id, saving } => {
            let client = saving.target.client()?;
            let status = client.transaction(id, Wait::None)?.status;
            ensure!(
                !matches!(status, ReceiptStatus::Superseded | ReceiptStatus::Expired),
                "no block holds the transaction: its status is {}",
                word(&status)
            );
            client.transaction(id, Wait::Block)?;
            let is_asked_for =
                |fact: &Fact| matches!(fact, Fact::Transaction(it) if it.transaction.id() == *id);
            saving.save(&client.query(&GetTransactionProof::new(*id))?, is_asked_for)
        }
        Command::Account { account, saving } => {
            let is_asked_for = |fact: &Fact| match (fact, account.trim().parse::<PublicKey>()) {
                (Fact::Account(key, _), Ok(asked)) => *key == asked,
                (Fact::Account(_, Some(found)), Err(_)) => found.name.as_deref() == Some(account.trim()),
                _ => false,
            };
            saving.save(&saving.target.client()?.query(&GetAccountProof::new(account))?, is_asked_for)
        }
        Command::Check { file, genesis, json } => {
            let genesis = read_genesis(genesis)?;
            let proven =
                check(file, &genesis).with_context(|| format!("{} proves nothing", file.display()))?;
            if *json { print_json(&as_json(&proven)) } else { print_fields(&in_words(&proven, &genesis)) }
        }
    }
}

impl Saving {
    fn save(&self, proof: &Proof, is_asked_for: impl Fn(&Fact) -> bool) -> Result<()> {
        // This finds a broken proof. Only `check` can tell that it is of the right ledger.
        let proven =
            proof.check(&proof.genesis_hash).context("the node has sent a proof that does not hold")?;
        ensure!(is_asked_for(&proven.fact), "the node has sent a proof of something else");
        let file = NewFile::begin(&self.out)?;
        writeln!(file.draft(), "{}", serde_json::to_string_pretty(proof)?)?;
        file.finish()?;
        let (saved, block) = (self.out.display().to_string(), proven.header.height);
        self.target.show(&json!({ "saved": saved, "block": block }), |_| {
            vec![("saved", saved.clone()), ("block", block.to_string())]
        })
    }
}

fn check(file: &Path, genesis: &Genesis) -> Result<Proven> {
    let proof: Proof =
        serde_json::from_str(&decode_text(&std::fs::read(file)?)).context("it is not a proof")?;
    Ok(proof.check(&genesis.hash())?)
}

fn in_words(Proven { header, assets, fact, .. }: &Proven, genesis: &Genesis) -> Fields {
    let words = Words::without_a_node(genesis, assets);
    let (proves, details) = match fact {
        Fact::Transaction(Entry { transaction, outcome }) => {
            let proves = match outcome {
                Outcome::Succeeded => "this transaction succeeded".to_owned(),
                Outcome::Failed(cause) => {
                    format!("this transaction FAILED, and paid nothing: {cause} ({})", cause.reason())
                }
            };
            (proves, signed_file::fields(transaction, &words))
        }
        Fact::Account(key, None) => {
            ("this key had no account after this block".to_owned(), vec![("key", key.to_string())])
        }
        Fact::Account(key, Some(account)) => {
            let mut fields = vec![("key", key.to_string())];
            fields.extend(account.name.as_deref().map(|name| ("name", name.to_owned())));
            fields.push(("next nonce", account.next_nonce.to_string()));
            for (asset, id) in assets.iter().zip(0..) {
                let (code, held) = (&asset.code, account.held(id));
                fields.push(("balance", words.money(account.balance(id), code)));
                fields.extend((held > 0).then(|| ("held", words.money(held, code))));
                fields.extend(account.is_frozen(id).then(|| ("frozen for", code.clone())));
            }
            fields.extend(account.signers().into_iter().flat_map(|joint| signers(joint, &words)));
            ("this account stood so after this block".to_owned(), fields)
        }
        _ => ("a fact that this release cannot show".to_owned(), Vec::new()),
    };
    let block = vec![
        ("block", format!("{}, of {}", header.height, time(header.time_ms))),
        ("block hash", header.hash().to_string()),
        ("ledger", format!("{} {}", genesis.registry().chain_id, genesis.hash())),
    ];
    [vec![("proves", proves)], details, block].concat()
}

fn as_json(Proven { header, assets, fact, .. }: &Proven) -> Value {
    let by_asset = |value: &dyn Fn(u32) -> Value| -> Map<_, _> {
        assets.iter().zip(0..).map(|(asset, id)| (asset.code.clone(), value(id))).collect()
    };
    let mut proven = json!({
        "block": header.height,
        "block_hash": header.hash(),
        "time": time(header.time_ms),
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
    match fact {
        Fact::Transaction(Entry { transaction, outcome }) => {
            let standing = Standing::Stored { height: header.height, commuting: false, outcome: *outcome };
            let Receipt { id, status, reason, .. } =
                Receipt::of(&Found { transaction: transaction.clone(), standing });
            (proven["id"], proven["status"], proven["reason"]) = (json!(id), json!(status), json!(reason));
            proven["transaction"] = json!(TransactionJson::from(&**transaction));
        }
        Fact::Account(key, account) => {
            (proven["key"], proven["account"]) = (json!(key), json!(account.as_ref().map(describe)));
        }
        _ => {}
    }
    proven
}
