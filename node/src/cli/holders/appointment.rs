//! An appointment: a new key's signature that it will act for an account. `key appoint` writes one to a file, so that
//! the new key need not leave its machine.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use paxledger_crypto::{Hash, PublicKey, SignatureBatch, SignatureSink, Signer};
use paxledger_genesis::decode_text;
use paxledger_ledger::{Cosignature, appointment_id};
use serde::{Deserialize, Serialize};

use crate::cli::common::resolver::Resolver;
use crate::cli::common::sending::Session;
use crate::cli::common::target::{Target, Trust};
use crate::files::{NewFile, read_genesis, read_or_create_key};

const FORMAT: u32 = 1;

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Appointment {
    format: u32,
    genesis_hash: Hash,
    account: PublicKey,
    new_key: Cosignature,
}

#[derive(clap::Args)]
pub struct Args {
    /// The new key's file, which is made if there is none
    file: PathBuf,
    /// The account that it will act for
    #[arg(long)]
    account: String,
    /// The appointment file to write. It holds no secret
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
    /// Ask no node: take the ledger and names from this genesis file
    #[arg(long, value_name = "FILE")]
    genesis: Option<PathBuf>,
    #[command(flatten)]
    target: Target,
    #[command(flatten)]
    trust: Trust,
}

/// The flags that name the key which is to take an account over.
#[derive(clap::Args)]
#[group(required = true, multiple = false)]
pub struct NewKey {
    /// The new key's file, which is made if there is none
    #[arg(long, value_name = "FILE")]
    new_key: Option<PathBuf>,
    /// In place of --new-key: the file that `key appoint` has written where the new key is
    #[arg(long, value_name = "FILE")]
    appointment: Option<PathBuf>,
}

pub fn run(Args { file, account, out, genesis, target, trust }: &Args) -> Result<()> {
    let (genesis, resolver) = match genesis {
        Some(path) => {
            read_genesis(path).map(|genesis| (genesis.hash(), Resolver::from_genesis(&genesis, &[])))?
        }
        None => {
            let resolver = Resolver::proven(trust.client(target)?)?;
            (resolver.client.genesis_hash()?, resolver)
        }
    };
    let (account, out) = (resolver.key(account)?, NewFile::begin(out)?);
    let appointment = Appointment::sign(genesis, account, file)?;
    out.write_json(&appointment)?;
    target.show(&appointment, |appointment| {
        vec![
            ("account", resolver.name(&account)),
            ("new key", appointment.new_key.key.to_string()),
            ("ledger", genesis.to_string()),
        ]
    })
}

impl Appointment {
    /// A key file that it makes is on disk before anything is signed.
    fn sign(genesis_hash: Hash, account: PublicKey, key_file: &Path) -> Result<Self> {
        let key = read_or_create_key(key_file)?;
        let id = appointment_id(&genesis_hash, &account, &key.public_key());
        Ok(Self { format: FORMAT, genesis_hash, account, new_key: Cosignature::new(&id, &key) })
    }

    fn read(path: &Path, expected: &PublicKey, session: &Session<'_>) -> Result<Cosignature> {
        let Self { format, genesis_hash, account, new_key } =
            serde_json::from_str(&decode_text(&std::fs::read(path)?))?;
        let (genesis, resolver) = (session.genesis, &session.resolver);
        ensure!(format == FORMAT, "it has format {format}, and this release reads {FORMAT}");
        ensure!(genesis_hash == genesis, "it is for the ledger {genesis_hash}, and this node runs {genesis}");
        ensure!(
            account == *expected,
            "it is for the account {}, not {}",
            resolver.name(&account),
            resolver.name(expected)
        );
        let mut signatures = SignatureBatch::default();
        signatures.add(&new_key.key, &appointment_id(&genesis, &account, &new_key.key).0, &new_key.signature);
        ensure!(signatures.all_valid(), "it has been changed since it was signed");
        Ok(new_key)
    }
}

impl NewKey {
    pub fn appointed_for(&self, account: &PublicKey, session: &Session<'_>) -> Result<Cosignature> {
        if let Some(path) = &self.appointment {
            return Appointment::read(path, account, session)
                .with_context(|| format!("cannot use {} as an appointment", path.display()));
        }
        let key_file = self.new_key.as_ref().context("give --new-key or --appointment")?;
        Ok(Appointment::sign(session.genesis, *account, key_file)?.new_key)
    }
}
