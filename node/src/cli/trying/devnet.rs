//! `devnet`: real node processes on loopback, with keys and a genesis file made on the first run.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use paxledger_client::Client;
use paxledger_crypto::Signer;
use paxledger_genesis::Genesis;
use paxledger_ledger::limits::MAX_VALIDATORS;
use paxledger_runtime::recovery::NodeFolder;
use paxledger_store::{DataFolder, StoreError};
use serde_json::json;
use tokio_util::sync::CancellationToken;

use crate::cli::common::output::print;
use crate::cli::common::signals::stop_on_signal;
use crate::cli::common::usage_error::UsageError;
use crate::files::{read_genesis, read_or_create_key};

const DEFAULT_VALIDATORS: u16 = 4;
const RPC_PORT_OFFSET: u16 = 100;
const START_TIMEOUT: Duration = Duration::from_secs(300);
const STARTING_POLL: Duration = Duration::from_millis(20);
const RUNNING_POLL: Duration = Duration::from_millis(200);

#[derive(clap::Args)]
pub struct Args {
    /// How many validators a new network has [default: 4]
    #[arg(long, value_parser = clap::value_parser!(u16).range(1..=MAX_VALIDATORS as i64))]
    validators: Option<u16>,
    /// Where its keys, genesis file, data and logs are kept
    #[arg(long, default_value = "devnet")]
    dir: PathBuf,
    /// Validator i listens for peers on PORT + i, and serves HTTP on PORT + 100 + i
    #[arg(long, value_name = "PORT", default_value_t = 7100, value_parser = clap::value_parser!(u16).range(1..=65_300))]
    base_port: u16,
}

/// A validator process. It stops when its standard input closes, so dropping this stops it too.
struct Validator {
    name: String,
    client: Client,
    log: PathBuf,
    process: Child,
}

impl Drop for Validator {
    fn drop(&mut self) {
        let _ = self.process.wait();
    }
}

pub fn run(args: &Args) -> Result<()> {
    let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build()?;
    let stop = runtime.block_on(async { stop_on_signal() })?;
    let path = args.dir.join("genesis.json");
    if !path.exists() {
        create_network(args, &path)?;
    }
    let genesis = read_genesis(&path)?;
    let size = genesis.block().validators().size() as u16;
    if args.validators.is_some_and(|asked| asked != size) {
        bail!(UsageError(format!(
            "{} holds a network of {size} validators; choose another --dir for a new one",
            args.dir.display()
        )));
    }
    // A devnet that is already running here would answer the readiness checks in place of this one.
    let first = args.dir.join(&genesis.block().validators().members()[0].name);
    if let Err(StoreError::InUse(_)) = DataFolder::open_existing(&first, genesis.hash()) {
        bail!(
            "a devnet is running in {} already; stop it, or give this one its own --base-port and --dir",
            args.dir.display()
        );
    }
    let mut validators = (0..size).map(|place| start(args, &genesis, place)).collect::<Result<Vec<_>>>()?;
    if wait_until_ready(&mut validators, &genesis, &stop)? {
        print(welcome(args, &validators))?;
    }
    while !stop.is_cancelled() {
        validators.retain_mut(|validator| {
            let Ok(Some(status)) = validator.process.try_wait() else { return true };
            if !stop.is_cancelled() {
                eprintln!(
                    "{} has stopped ({status}); its log is {}",
                    validator.name,
                    validator.log.display()
                );
            }
            false
        });
        ensure!(!validators.is_empty() || stop.is_cancelled(), "every validator has stopped");
        std::thread::sleep(RUNNING_POLL);
    }
    validators.iter_mut().for_each(|validator| drop(validator.process.stdin.take()));
    Ok(())
}

fn peer_address(args: &Args, place: u16) -> String {
    format!("/ip4/127.0.0.1/tcp/{}", args.base_port + place)
}

fn key_path(args: &Args, name: &str) -> PathBuf {
    args.dir.join(format!("{name}.key"))
}

/// Makes the keys, the genesis file at `path` and the data folders of a new network.
fn create_network(args: &Args, path: &Path) -> Result<()> {
    fs::create_dir_all(&args.dir).with_context(|| format!("cannot make {}", args.dir.display()))?;
    let key = |name: &str| read_or_create_key(&key_path(args, name)).map(|key| key.public_key());
    let size = args.validators.unwrap_or(DEFAULT_VALIDATORS);
    let validator = |place: u16| {
        // Validators take turns in the order of their names.
        let name = if size > 10 { format!("v{place:02}") } else { format!("v{place}") };
        Ok(json!({ "key": key(&name)?, "name": name, "addresses": [peer_address(args, place)] }))
    };
    let funded = |name: &str| {
        key(name).map(|key| json!({ "name": name, "key": key, "balances": { "USD": "1000.00" } }))
    };
    let genesis = json!({
        "chain_id": "devnet",
        "genesis_time": format!("{:.0}", jiff::Timestamp::now()),
        "rules_version": paxledger_ledger::NEWEST_RULES,
        "validators": (0..size).map(validator).collect::<Result<Vec<_>>>()?,
        "admins": { "threshold": 1, "accounts": ["treasury"] },
        "registrars": ["treasury"],
        "assets": [{ "code": "USD", "decimals": 2, "issuer": "treasury" }],
        "accounts": [{ "name": "treasury", "key": key("treasury")? }, funded("alice")?, funded("bob")?],
    });
    fs::write(path, format!("{genesis:#}\n")).with_context(|| format!("cannot write {}", path.display()))?;
    // Folders are initialised only for a new ledger. One that is missing at a later start may have been wiped,
    // and its node must then rejoin.
    let genesis = read_genesis(path)?;
    let mut validators = genesis.block().validators().members().iter();
    Ok(validators.try_for_each(|node| NodeFolder::new(&genesis, args.dir.join(&node.name)).init(node.key))?)
}

fn start(args: &Args, genesis: &Genesis, place: u16) -> Result<Validator> {
    let members = genesis.block().validators().members();
    let name = members[usize::from(place)].name.clone();
    let rpc = format!("127.0.0.1:{}", args.base_port + RPC_PORT_OFFSET + place);
    let log = args.dir.join(format!("{name}.log"));
    let log_file = File::options()
        .create(true)
        .append(true)
        .open(&log)
        .with_context(|| format!("cannot write {}", log.display()))?;
    let mut command = Command::new(std::env::current_exe()?);
    command.args(["node", "--stop-with-stdin", "--rpc", &rpc, "--listen", &peer_address(args, place)]);
    command.arg("--genesis").arg(args.dir.join("genesis.json")).arg("--key").arg(key_path(args, &name));
    command.arg("--data").arg(args.dir.join(&name));
    // The genesis file has the ports of the first run, and this run's may differ.
    for other in (0..members.len() as u16).filter(|other| *other != place) {
        command.args(["--peer", &peer_address(args, other)]);
    }
    for setting in ["CONFIG", "ADVERTISE", "TLS_CERT", "TLS_KEY", "TOKENS"] {
        command.env_remove(format!("PAXLEDGER_{setting}"));
    }
    let process = command.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(log_file).spawn()?;
    Ok(Validator { name, client: Client::new(&rpc).with_timeout(Duration::ZERO), log, process })
}

/// Returns false if the wait was interrupted, or a validator stopped just as all became ready.
fn wait_until_ready(
    validators: &mut [Validator],
    genesis: &Genesis,
    stop: &CancellationToken,
) -> Result<bool> {
    let started = Instant::now();
    let peers = validators.len() - 1;
    loop {
        std::thread::sleep(STARTING_POLL);
        if stop.is_cancelled() {
            return Ok(false);
        }
        for Validator { name, log, process, .. } in validators.iter_mut() {
            if process.try_wait()?.is_some() {
                let text = fs::read_to_string(&*log).unwrap_or_default();
                let cause = text.lines().last().unwrap_or_default().trim_start_matches("error: ");
                // The node's advice names flags that `devnet` does not have.
                let cause = cause.split("; choose another").next().unwrap_or(cause);
                bail!(
                    "{name} did not start: {cause}. If another devnet is running, stop it, or give this one its own --base-port and --dir"
                );
            }
        }
        let is_ready = |validator: &Validator| {
            validator.client.status().is_ok_and(|status| {
                status.genesis_hash == genesis.hash() && status.ready && status.peers >= peers
            })
        };
        if validators.iter().all(is_ready) {
            return Ok(validators
                .iter_mut()
                .all(|validator| matches!(validator.process.try_wait(), Ok(None))));
        }
        ensure!(started.elapsed() < START_TIMEOUT, "the validators did not get ready; see their logs");
    }
}

fn welcome(args: &Args, validators: &[Validator]) -> String {
    let program = quoted(&std::env::args().next().unwrap_or_else(|| "paxledger".to_owned()));
    let key = quoted(&key_path(args, "alice").to_string_lossy());
    let row = |validator: &Validator| {
        format!("  {}  {}  (process {})\n", validator.name, validator.client.url(), validator.process.id())
    };
    format!(
        "The network is running. Its keys, data and logs are in {}.\n\n{}\nPaste this into another terminal:\n\n  \
         {program} transfer --key {key} --to bob --amount 10.50 --asset USD --rpc {}\n\nCtrl-C stops it.",
        args.dir.display(),
        validators.iter().map(row).collect::<String>(),
        validators[0].client.url(),
    )
}

/// A path as one shell word that works from any folder.
fn quoted(path: &str) -> String {
    let absolute = std::path::absolute(path).ok().filter(|_| path.contains('/'));
    let path = absolute.map_or(path.to_owned(), |path| path.to_string_lossy().into_owned());
    if path.chars().all(|character| character.is_alphanumeric() || "/._-+".contains(character)) {
        path
    } else {
        format!("'{}'", path.replace('\'', r"'\''"))
    }
}
