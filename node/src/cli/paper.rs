//! A swap or a joint account's order, as the file that is passed round for signatures.

use std::collections::BTreeSet;
use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use paxledger_client::ClientError;
use paxledger_client::query::GetSwap;
use paxledger_crypto::{Hash, PublicKey, SecretKey, SignatureBatch, SignatureSink, Signer};
use paxledger_genesis::decode_text;
use paxledger_ledger::{Action, Cosignature, Order, SwapTerms};
use serde::{Deserialize, Serialize};

use super::output::{Fields, word};
use super::sending::{Sender, Session};
use super::target::Target;
use super::words::Words;
use crate::files::{NewFile, read_key};

const FORMAT: u32 = 1;

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Paper {
    format: u32,
    genesis_hash: Hash,
    pub content: Content,
    signatures: Vec<Cosignature>,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Content {
    Swap(SwapTerms),
    Order(Order),
}

#[derive(clap::Subcommand)]
pub enum Command {
    /// Show what a file would do, and who has yet to sign it
    #[command(after_help = "Examples:\n  paxledger swap show deal.json\n  paxledger order show rent.json")]
    Show {
        file: PathBuf,
        #[command(flatten)]
        target: Target,
    },
    /// Add a signature to a file. It needs no node
    #[command(
        after_help = "Examples:\n  paxledger swap sign deal.json --key bob.key\n  paxledger order sign rent.json --key bob.key"
    )]
    Sign {
        file: PathBuf,
        /// The signer's key file
        #[arg(long, value_name = "FILE")]
        key: PathBuf,
        #[command(flatten)]
        target: Target,
    },
    /// Send a file that has all its signatures. Any account may
    #[command(
        after_help = "Examples:\n  paxledger swap send deal.json --key bob.key\n  paxledger order send rent.json --key bob.key"
    )]
    Send {
        file: PathBuf,
        #[command(flatten)]
        sender: Sender,
    },
}

pub fn run(command: &Command) -> Result<()> {
    match command {
        Command::Show { file, target } => {
            let paper = Paper::read(file)?;
            paper.show(&paper.words(target)?, target)
        }
        Command::Sign { file, key, target } => {
            let (mut paper, key) = (Paper::read(file)?, read_key(key)?);
            let words = paper.words(target)?;
            let is_wanted = |(_, keys): &(usize, Vec<PublicKey>)| keys.contains(&key.public_key());
            let parties: Vec<_> = paper.parties().iter().map(|party| speakers(party, &words)).collect();
            ensure!(
                !words.is_online() || parties.iter().any(is_wanted),
                "this key speaks for no party to {}",
                file.display()
            );
            paper.sign(&key);
            paper.write(NewFile::in_place_of(file)?)?;
            paper.show(&words, target)
        }
        Command::Send { file, sender } => {
            let session = sender.open()?;
            let paper = Paper::read_for(file, &session)?;
            let lacking = paper.lacking(&session.words);
            ensure!(
                lacking.is_empty(),
                "nothing was sent: it has yet to be signed by {} (missing_signature)",
                lacking.join(", ")
            );
            let Paper { content, signatures, .. } = paper;
            session.run(&match content {
                Content::Swap(terms) => Action::Swap { terms: Box::new(terms), signatures },
                Content::Order(order) => Action::Joint { order: Box::new(order), signatures },
            })
        }
    }
}

/// How many of which keys speak for an account.
fn speakers(account: &PublicKey, words: &Words) -> (usize, Vec<PublicKey>) {
    let joint = words.is_online().then(|| words.client.account(&account.to_string()).ok()?.signers).flatten();
    joint.map_or((1, vec![*account]), |joint| (joint.threshold as usize, joint.keys))
}

impl Paper {
    pub fn new(genesis_hash: Hash, content: Content) -> Self {
        Self { format: FORMAT, genesis_hash, content, signatures: Vec::new() }
    }

    pub fn id(&self) -> Hash {
        match &self.content {
            Content::Swap(terms) => terms.id(&self.genesis_hash),
            Content::Order(order) => order.id(&self.genesis_hash),
        }
    }

    pub fn sign(&mut self, key: &SecretKey) {
        self.signatures.retain(|signed| signed.key != key.public_key());
        self.signatures.push(Cosignature::new(&self.id(), key));
    }

    pub fn create(&self, path: &Path) -> Result<()> {
        self.write(NewFile::begin(path)?)
    }

    fn write(&self, file: NewFile) -> Result<()> {
        writeln!(file.draft(), "{}", serde_json::to_string_pretty(self)?)?;
        file.finish()
    }

    fn read(path: &Path) -> Result<Self> {
        let unusable = || format!("cannot use {} as a swap or an order", path.display());
        let text = decode_text(&std::fs::read(path).with_context(unusable)?);
        let paper: Self = serde_json::from_str(&text).with_context(unusable)?;
        ensure!(
            paper.format == FORMAT,
            "{}: it has format {}, and this release reads {FORMAT}",
            unusable(),
            paper.format
        );
        let (id, mut signatures) = (paper.id(), SignatureBatch::default());
        paper.signatures.iter().for_each(|signed| signatures.add(&signed.key, &id.0, &signed.signature));
        ensure!(signatures.all_valid(), "{}: it has been changed since it was signed", unusable());
        Ok(paper)
    }

    pub fn read_for(path: &Path, session: &Session<'_>) -> Result<Self> {
        let paper = Self::read(path)?;
        paper.require_ledger(session.genesis)?;
        Ok(paper)
    }

    fn require_ledger(&self, genesis: Hash) -> Result<()> {
        ensure!(
            genesis == self.genesis_hash,
            "the file is for the ledger {}, and this node runs {genesis}",
            self.genesis_hash
        );
        Ok(())
    }

    /// A key may be kept on a machine that reaches no node.
    fn words(&self, target: &Target) -> Result<Words> {
        let client = target.client()?;
        match client.status() {
            Err(cause @ ClientError::Unreachable { .. }) => {
                tracing::warn!("{cause}; keys and base units are shown in place of names and amounts");
                Ok(Words::offline(client))
            }
            status => self.require_ledger(status?.genesis_hash).and_then(|()| Words::of(client)),
        }
    }

    fn parties(&self) -> BTreeSet<PublicKey> {
        match &self.content {
            Content::Swap(terms) => terms.legs.iter().map(|leg| leg.from).collect(),
            Content::Order(order) => BTreeSet::from([order.account]),
        }
    }

    fn lacking(&self, words: &Words) -> Vec<String> {
        let lacking = |party: PublicKey| {
            let (threshold, keys) = speakers(&party, words);
            let signed =
                keys.iter().filter(|key| self.signatures.iter().any(|signed| signed.key == **key)).count();
            (signed < threshold).then(|| match keys == [party] {
                true => words.name(&party),
                false => format!("{} more of the signers of {}", threshold - signed, words.name(&party)),
            })
        };
        self.parties().into_iter().filter_map(lacking).collect()
    }

    pub fn show(&self, words: &Words, target: &Target) -> Result<()> {
        target.show(self, |paper| {
            let mut fields: Fields = match &paper.content {
                Content::Swap(terms) => [vec![("swap", paper.id().to_string())], words.swap(terms)].concat(),
                Content::Order(order) => {
                    [vec![("order", paper.id().to_string())], words.order(order)].concat()
                }
            };
            fields.push(("ledger", paper.genesis_hash.to_string()));
            fields.extend(paper.signatures.iter().map(|signed| ("signed by", words.name(&signed.key))));
            if words.is_online() {
                fields.extend(paper.lacking(words).into_iter().map(|party| ("waits for", party)));
                let ended = words.client.query(&GetSwap::new(paper.id())).ok();
                fields.extend(ended.map(|swap| {
                    ("status", format!("{} by {} in block {}", word(&swap.status), swap.by, swap.block))
                }));
            }
            fields
        })
    }
}
