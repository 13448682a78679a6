//! A partly signed swap or joint-account order, which its signers pass round as a file, and the `show`, `sign`
//! and `send` commands that `swap` and `order` share.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use paxledger_client::api::ReceiptStatus;
use paxledger_client::query::GetSwap;
use paxledger_client::{Client, ClientError};
use paxledger_crypto::{Hash, PublicKey, SecretKey, SignatureBatch, SignatureSink, Signer};
use paxledger_genesis::decode_text;
use paxledger_ledger::{Action, Cosignature, Order, Signers, SwapTerms};
use serde::{Deserialize, Serialize};

use super::outcome::Sent;
use super::output::{Fields, api_name};
use super::reference::first_use;
use super::resolver::Resolver;
use super::sending::{Sender, Session};
use super::target::{Target, Trust};
use crate::files::{NewFile, read_key};

const FORMAT: u32 = 1;

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct PartlySigned {
    format: u32,
    genesis_hash: Hash,
    pub content: Content,
    signatures: Vec<Cosignature>,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Content {
    Swap(SwapTerms),
    NetSwap(SwapTerms),
    Order(Order),
}

#[derive(clap::Subcommand)]
pub enum Command {
    /// Show what a swap or order file would do, and who has yet to sign it
    #[command(after_help = "Examples:\n  paxledger swap show deal.json\n  paxledger order show rent.json")]
    Show {
        /// The swap or order file
        file: PathBuf,
        #[command(flatten)]
        target: Target,
        #[command(flatten)]
        trust: Trust,
    },
    /// Add your signature to a swap or order file. It works with no node
    #[command(
        after_help = "Examples:\n  paxledger swap sign deal.json --key bob.key\n  paxledger order sign rent.json --key bob.key"
    )]
    Sign {
        /// The swap or order file
        file: PathBuf,
        /// The signer's key file
        #[arg(long, value_name = "FILE")]
        key: PathBuf,
        #[command(flatten)]
        target: Target,
        #[command(flatten)]
        trust: Trust,
    },
    /// Send a swap or order file that has all its signatures. Any account may send it
    #[command(
        after_help = "Examples:\n  paxledger swap send deal.json --key bob.key\n  paxledger order send rent.json --key bob.key"
    )]
    Send {
        /// The swap or order file
        file: PathBuf,
        #[command(flatten)]
        sender: Sender,
    },
}

pub fn run(command: &Command) -> Result<()> {
    match command {
        Command::Show { file, target, trust } => {
            let partial = PartlySigned::read(file)?;
            partial.show(&partial.resolver(trust.client(target)?)?, target)
        }
        Command::Sign { file, key, target, trust } => {
            let (mut partial, key) = (PartlySigned::read(file)?, read_key(key)?);
            let resolver = partial.resolver(trust.client(target)?)?;
            let is_wanted = |party| resolver.keys_that_sign_for(party).keys.contains(&key.public_key());
            ensure!(
                !resolver.is_online() || partial.parties().iter().any(is_wanted),
                "this key speaks for no party to {}",
                file.display()
            );
            partial.sign(&key);
            NewFile::in_place_of(file)?.write_json(&partial)?;
            partial.show(&resolver, target)
        }
        Command::Send { file, sender } => send(file, &sender.open()?),
    }
}

fn send(file: &Path, session: &Session<'_>) -> Result<()> {
    let partial = PartlySigned::read_for(file, session)?;
    let missing_signers = partial.missing_signers(&session.resolver);
    let PartlySigned { content, signatures, .. } = partial;
    let action = match content {
        Content::Swap(terms) => Action::Swap { terms: Box::new(terms), signatures },
        Content::NetSwap(terms) => Action::NetSwap { terms: Box::new(terms), signatures },
        Content::Order(order) => Action::Joint { order: Box::new(order), signatures },
    };
    let paid_before = || first_use(&action, session.key.public_key(), &session.resolver);
    if let Some(first) = paid_before()? {
        return session.report(&Sent::before(first), Vec::new());
    }
    ensure!(
        missing_signers.is_empty(),
        "nothing was sent: it has yet to be signed by {} (missing_signature)",
        missing_signers.join(", ")
    );
    let sent = session.send(&action)?;
    // Another signer may have sent the order meanwhile.
    let first = if sent.receipt.status == ReceiptStatus::Failed { paid_before()? } else { None };
    session.report(&first.map_or(sent, Sent::before), Vec::new())
}

impl PartlySigned {
    pub fn new(genesis_hash: Hash, content: Content) -> Self {
        Self { format: FORMAT, genesis_hash, content, signatures: Vec::new() }
    }

    /// What its signers sign.
    fn id(&self) -> Hash {
        match &self.content {
            Content::NetSwap(terms) => terms.net_id(&self.genesis_hash),
            Content::Swap(terms) => terms.id(&self.genesis_hash),
            Content::Order(order) => order.id(&self.genesis_hash),
        }
    }

    pub fn sign(&mut self, key: &SecretKey) {
        self.signatures.retain(|signed| signed.key != key.public_key());
        self.signatures.push(Cosignature::new(&self.id(), key));
    }

    pub fn create(&self, path: &Path) -> Result<()> {
        NewFile::begin(path)?.write_json(self)
    }

    fn read(path: &Path) -> Result<Self> {
        let unusable = || format!("cannot use {} as a swap or an order", path.display());
        let text = decode_text(&std::fs::read(path).with_context(unusable)?);
        let partial: Self = serde_json::from_str(&text).with_context(unusable)?;
        ensure!(
            partial.format == FORMAT,
            "{}: it has format {}, and this release reads {FORMAT}",
            unusable(),
            partial.format
        );
        let (id, mut signatures) = (partial.id(), SignatureBatch::default());
        partial.signatures.iter().for_each(|signed| signatures.add(&signed.key, &id.0, &signed.signature));
        ensure!(signatures.all_valid(), "{}: it has been changed since it was signed", unusable());
        Ok(partial)
    }

    /// Reads the file, and checks its signatures and that it is for the session's ledger.
    pub fn read_for(path: &Path, session: &Session<'_>) -> Result<Self> {
        let partial = Self::read(path)?;
        partial.require_ledger(session.genesis)?;
        Ok(partial)
    }

    fn require_ledger(&self, genesis: Hash) -> Result<()> {
        ensure!(
            genesis == self.genesis_hash,
            "the file is for the ledger {}, and this node runs {genesis}",
            self.genesis_hash
        );
        Ok(())
    }

    /// Falls back to raw keys and base units if no node answers, since a signer may be on an offline machine.
    fn resolver(&self, client: Client) -> Result<Resolver> {
        let genesis = client.genesis_hash();
        match genesis.and_then(|genesis| client.status().map(|_| genesis)) {
            Err(cause @ ClientError::Unreachable { .. }) => {
                tracing::warn!("{cause}; keys and base units are shown in place of names and amounts");
                Ok(Resolver::offline(client))
            }
            genesis => {
                self.require_ledger(genesis?)?;
                Resolver::proven(client.with_genesis_hash(self.genesis_hash))
            }
        }
    }

    fn parties(&self) -> BTreeSet<PublicKey> {
        match &self.content {
            Content::Swap(terms) | Content::NetSwap(terms) => terms.legs.iter().map(|leg| leg.from).collect(),
            Content::Order(order) => BTreeSet::from([order.account]),
        }
    }

    /// Describes each party whose signatures are still missing.
    fn missing_signers(&self, resolver: &Resolver) -> Vec<String> {
        let missing_signers = |party: PublicKey| {
            let Signers { threshold, keys } = resolver.keys_that_sign_for(&party);
            let threshold = threshold as usize;
            let signed =
                keys.iter().filter(|key| self.signatures.iter().any(|signed| signed.key == **key)).count();
            (signed < threshold).then(|| match keys.len() == 1 {
                true => resolver.name(&party),
                false => format!("{} more of the signers of {}", threshold - signed, resolver.name(&party)),
            })
        };
        self.parties().into_iter().filter_map(missing_signers).collect()
    }

    pub fn show(&self, resolver: &Resolver, target: &Target) -> Result<()> {
        target.show(self, |partial| {
            // The ledger knows a net swap by the same id as a gross one.
            let (kind, id, terms): (_, _, Fields) = match &partial.content {
                Content::Swap(terms) => ("swap", partial.id(), resolver.swap(terms)),
                Content::NetSwap(terms) => {
                    ("swap", terms.id(&partial.genesis_hash), resolver.net_swap(terms))
                }
                Content::Order(order) => ("order", partial.id(), resolver.order(order)),
            };
            let mut fields = [vec![(kind, id.to_string())], terms].concat();
            fields.push(("ledger", partial.genesis_hash.to_string()));
            fields.extend(
                partial.signatures.iter().map(|signed| ("signed by", resolver.signer_name(&signed.key))),
            );
            if resolver.is_online() {
                fields
                    .extend(partial.missing_signers(resolver).into_iter().map(|party| ("waits for", party)));
                let ended = resolver.client.query(&GetSwap::new(id)).ok();
                fields.extend(ended.map(|swap| {
                    ("status", format!("{} by {} in block {}", api_name(&swap.status), swap.by, swap.block))
                }));
            }
            fields
        })
    }
}
