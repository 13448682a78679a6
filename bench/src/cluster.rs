//! The benchmark's own network: real node processes on loopback, with default parameters.

use std::fs::{self, File};
use std::net::{Ipv4Addr, SocketAddr, TcpListener};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use paxledger_api::Status;
use paxledger_crypto::{Hash, SecretKey, Signer};
use rustix::thread::{CpuSet, sched_getaffinity, sched_setaffinity};
use serde_json::json;
use tempfile::TempDir;

use crate::accounts::{AccountState, Accounts};
use crate::args::OwnNetwork;
use crate::host::Host;
use crate::http::Nodes;
use crate::links;
use crate::usage::Usage;

const ASSET: &str = "USD";
const FUNDS: u128 = 1_000_000_000;
const START_TIMEOUT: Duration = Duration::from_secs(600);
const POLL: Duration = Duration::from_millis(50);
/// The validators' ports, below the range from which the system picks those of outgoing connections.
const PORTS: std::ops::Range<u16> = 17_100..20_000;

pub struct Cluster {
    pub fast_path: bool,
    validators: Vec<Validator>,
    genesis: Hash,
    link_bytes: Option<Arc<AtomicU64>>,
    dir: TempDir,
}

struct Validator {
    name: String,
    url: String,
    process: Child,
}

impl Drop for Validator {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}

fn name(place: usize) -> String {
    format!("v{place:02}")
}

impl Cluster {
    pub fn start(
        settings: &OwnNetwork,
        accounts: &[SecretKey],
        fast_path: bool,
        host: &Host,
    ) -> Result<Self> {
        tracing::info!(validators = settings.validators, fast_path, "starting a network");
        let dir = tempfile::Builder::new().prefix("paxledger-bench-").tempdir_in(&settings.dir);
        let dir = dir.with_context(|| format!("cannot make a folder in {}", settings.dir.display()))?;
        let size = usize::from(settings.validators);
        let free = PORTS
            .map(|port| SocketAddr::from((Ipv4Addr::LOCALHOST, port)))
            .filter(|address| TcpListener::bind(address).is_ok());
        let free: Vec<_> = free.take(2 * size).collect();
        let (listen, rpc) = free.split_at_checked(size).context("too few ports are free")?;
        let link_bytes = settings.delay_ms.map(|_| Arc::default());
        let address_of = |node: &SocketAddr| match settings.delay_ms.zip(link_bytes.clone()) {
            Some((delay_ms, bytes)) => links::start_proxy(*node, Duration::from_millis(delay_ms), bytes),
            None => Ok(*node),
        };
        let addresses = listen.iter().map(address_of).collect::<Result<Vec<_>>>()?;
        write_genesis(dir.path(), &addresses, accounts, fast_path, settings.rules_version, host)?;

        let mut cluster = Self { fast_path, validators: Vec::new(), genesis: Hash::ZERO, link_bytes, dir };
        for (place, rpc) in rpc.iter().enumerate() {
            let (name, mut command) = (name(place), Command::new(std::env::current_exe()?));
            command.current_dir(&cluster.dir).env_clear().args([
                "node",
                "--stop-with-stdin",
                "--genesis=genesis.json",
            ]);
            command.args([format!("--key={name}.key"), format!("--data={name}"), format!("--rpc={rpc}")]);
            command
                .args([format!("--listen={}", listen[place]), format!("--advertise={}", addresses[place])]);
            command.envs(
                host.inherited_variables.iter().filter_map(|name| Some((name, std::env::var_os(name)?))),
            );
            command.args((!fast_path).then_some("--no-fast-path"));
            command
                .stdin(Stdio::piped())
                .stderr(File::create(cluster.dir.path().join(format!("{name}.log")))?);
            let process = spawn_on_cores(&mut command, settings.cores)?;
            cluster.validators.push(Validator { name, url: format!("http://{rpc}"), process });
        }
        cluster.genesis = cluster.wait_until_ready().map_err(|cause| cluster.explain(cause))?;
        Ok(cluster)
    }

    /// Returns the genesis hash.
    fn wait_until_ready(&mut self) -> Result<Hash> {
        let (nodes, started) = (Nodes::new(&self.urls(), None), Instant::now());
        loop {
            std::thread::sleep(POLL);
            for validator in &mut self.validators {
                ensure!(validator.process.try_wait()?.is_none(), "{} has stopped", validator.name);
            }
            let status = |node| nodes.connect().call::<Status>(node, "status", json!({})).ok();
            let ready =
                |node| status(node).filter(|status| status.ready && status.peers + 1 == nodes.count());
            if let Some(all) = (0..nodes.count()).map(ready).collect::<Option<Vec<_>>>() {
                return Ok(all[0].genesis_hash);
            }
            ensure!(started.elapsed() < START_TIMEOUT, "the validators did not get ready");
        }
    }

    pub fn urls(&self) -> Vec<String> {
        self.validators.iter().map(|validator| validator.url.clone()).collect()
    }

    pub fn accounts(&self, keys: Vec<SecretKey>) -> Accounts {
        let states = vec![AccountState { next_nonce: 0, balance: FUNDS }; keys.len()];
        Accounts { genesis: self.genesis, asset: ASSET.to_owned(), keys, states }
    }

    pub fn kill_leader(&mut self) -> Result<()> {
        let status: Status = Nodes::new(&self.urls(), None).connect().call(0, "status", json!({}))?;
        self.validators.retain(|validator| validator.name != status.leader);
        Ok(())
    }

    pub fn usage(&self) -> Usage {
        let link_bytes = self.link_bytes.as_ref().map(|bytes| bytes.load(Ordering::Relaxed));
        Usage::of(self.validators.iter().map(|validator| validator.process.id()), link_bytes)
    }

    /// Logs the last line of each validator's log, which is deleted with its folder, and hands `cause` back.
    pub fn explain(&self, cause: anyhow::Error) -> anyhow::Error {
        for Validator { name, .. } in &self.validators {
            let log = fs::read_to_string(self.dir.path().join(format!("{name}.log"))).unwrap_or_default();
            tracing::warn!("{name} last said: {}", log.lines().last().unwrap_or("nothing"));
        }
        cause
    }
}

/// Starts `command` on the first `cores` cores. A child inherits the affinity of the thread that starts it.
fn spawn_on_cores(command: &mut Command, cores: Option<u16>) -> Result<Child> {
    let (all, mut first) = (sched_getaffinity(None)?, CpuSet::new());
    (0..CpuSet::MAX_CPU)
        .filter(|core| all.is_set(*core))
        .take(cores.map_or(usize::MAX, usize::from))
        .for_each(|core| first.set(core));
    sched_setaffinity(None, &first)?;
    let child = command.spawn();
    sched_setaffinity(None, &all)?;
    Ok(child?)
}

fn write_genesis(
    dir: &Path,
    addresses: &[SocketAddr],
    accounts: &[SecretKey],
    fast_path: bool,
    rules_version: u32,
    host: &Host,
) -> Result<()> {
    let validator = |(place, address): (usize, &SocketAddr)| {
        let key = (host.create_key)(&dir.join(format!("{}.key", name(place))))?.public_key();
        Ok(json!({ "name": name(place), "key": key, "addresses": [address] }))
    };
    let account =
        |key: &SecretKey| json!({ "key": key.public_key(), "balances": { ASSET: FUNDS.to_string() } });
    let genesis = json!({
        "chain_id": "bench",
        "genesis_time": format!("{:.0}", jiff::Timestamp::now()),
        "rules_version": rules_version,
        "validators": addresses.iter().enumerate().map(validator).collect::<Result<Vec<_>>>()?,
        "assets": [{ "code": ASSET, "decimals": 0 }],
        "accounts": accounts.iter().map(account).collect::<Vec<_>>(),
        "parameters": if fast_path { json!({}) } else { json!({ "min_block_gap_ms": 0 }) },
    });
    Ok(fs::write(dir.join("genesis.json"), genesis.to_string())?)
}
