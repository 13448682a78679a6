//! The checks that need no other machine: genesis, key, folder and ports.

use std::net::{SocketAddr, TcpListener};
use std::path::Path;
use std::time::Duration;

use paxledger_client::Client;
use paxledger_client::api::{Status, Validators};
use paxledger_client::query::GetValidators;
use paxledger_crypto::Signer;
use paxledger_store::{CertifiedState, DataFolder, StoreError};
use rustix::fs::{Access, access, statvfs};

use super::finding::{Finding, Level};
use crate::address::{host_and_port, is_loopback, port, socket};
use crate::cli::common::target::latest_block_time_ms;
use crate::cli::founders::genesis::warnings;
use crate::cli::operators::node::Setup;
use crate::files::{future_time_warning, is_readable_by_others};
use paxledger_runtime::Settings;
use paxledger_runtime::operator::chain_time_warning;

/// With less room, `monitoring/alerts.yml` warns too.
const LEAST_FREE_MB: u64 = 2_000;
const API_TIMEOUT: Duration = Duration::from_secs(2);

/// A node that has the data folder open.
pub struct Running {
    /// The members that the node lists. `None` if its API does not answer, or needs TLS or a token.
    pub members: Option<Validators>,
}

pub fn examine(
    setup @ Setup { node: settings, rpc, access, .. }: &Setup,
    key_file: &Path,
) -> (Vec<Finding>, Option<Running>) {
    let genesis = &settings.genesis;
    let chain = format!("chain {}, hash {}", genesis.registry().chain_id, genesis.hash());
    let mut findings = vec![Level::Ok.of("genesis", chain)];
    findings
        .extend(warnings::of_addresses(genesis).iter().map(|warning| Level::Warning.of("genesis", warning)));
    findings.extend(future_time_warning(genesis).map(|warning| Level::Warning.of("clock", warning)));

    let opened = open_folder(settings);
    let is_running = matches!(opened, Err(StoreError::InUse(_)));
    let is_open_to_all = access.tls.is_none() && access.tokens.is_none();
    let client = Client::new(&rpc.to_string()).with_timeout(API_TIMEOUT);
    let status = (is_running && is_open_to_all).then(|| client.status());
    let members = status.iter().flatten().find_map(|_| client.query(&GetValidators::new()).ok());

    findings.push(key(settings, members.as_ref()));
    if is_readable_by_others(key_file) {
        findings.push(
            Level::Warning.of("key", format!("others can read it; run: chmod 600 {}", key_file.display())),
        );
    }
    let chain_time = match (&opened, &status) {
        (Ok(folder), _) => CertifiedState::saved_header(folder).ok().flatten().map(|header| header.time_ms),
        (_, Some(Ok(_))) => latest_block_time_ms(&client),
        _ => None,
    };
    findings
        .extend(chain_time.and_then(chain_time_warning).map(|warning| Level::Problem.of("clock", warning)));
    findings.push(match opened {
        Ok(_) => folder(&settings.data, "is this node's"),
        Err(StoreError::InUse(_)) => folder(&settings.data, "is in use by a running node"),
        Err(StoreError::NotADataFolder(_)) => folder(&settings.data, "is new"),
        Err(cause) => Level::Problem.of("folder", cause),
    });
    match status {
        Some(Ok(status)) => findings.push(node(setup, &status)),
        Some(Err(cause)) => {
            findings.push(Level::Problem.of("node", format!("{cause}; check --rpc, and its log")))
        }
        None if is_running => findings
            .push(Level::Warning.of("node", "its API needs TLS or a token; ask it with `paxledger status`")),
        None => findings.extend(free_ports(setup)),
    }
    findings.extend(listening_where_dialled(settings));
    (findings, is_running.then_some(Running { members }))
}

/// Checks that the folder belongs to this ledger and key, without creating or labelling it.
fn open_folder(Settings { data, genesis, key, .. }: &Settings) -> Result<DataFolder, StoreError> {
    drop(DataFolder::open_existing(data, genesis.hash())?);
    DataFolder::open_for(data, genesis.hash(), key.public_key())
}

fn key(Settings { genesis, key, listen, .. }: &Settings, members: Option<&Validators>) -> Finding {
    let me = key.public_key();
    let named = |role: &str, name: &str| Level::Ok.of("key", format!("{me} is the {role} {name}"));
    if let Some(Validators { validators, observers, .. }) = members {
        let listed = validators.iter().map(|node| ("validator", node));
        let mut listed = listed.chain(observers.iter().map(|node| ("observer", node)));
        return match listed.find(|(_, node)| node.key == me) {
            Some((role, node)) => named(role, &node.name),
            None => {
                Level::Problem.of("key", format!("the ledger lists no node with the key {me}; check --key"))
            }
        };
    }
    if let Some(node) = genesis.registry().member(&me) {
        let is_validator = genesis.block().validators().voter(&me).is_some();
        return named(if is_validator { "validator" } else { "observer" }, &node.name);
    }
    let unlisted = format!("the genesis file lists no node with the key {me}");
    if genesis.block().state.account(&me).is_some() {
        Level::Problem
            .of("key", format!("{unlisted}, which is an account's; give the node's key file with --key"))
    } else if port(listen) == Some(0) {
        Level::Problem
            .of("key", format!("{unlisted}; check --key, or give --listen if a proposal has added it"))
    } else {
        Level::Warning.of("key", format!("{unlisted}, so peers refuse it unless a proposal has added it"))
    }
}

fn folder(data: &Path, state: &str) -> Finding {
    let nearest = data.ancestors().find(|folder| folder.exists()).unwrap_or(Path::new("."));
    let (shown, other) = (nearest.display(), "choose another --data");
    if !nearest.is_dir() {
        return Level::Problem.of("folder", format!("{shown} is not a folder; {other}"));
    }
    match access(nearest, Access::WRITE_OK | Access::EXEC_OK).and_then(|()| statvfs(nearest)) {
        Err(cause) => Level::Problem
            .of("folder", format!("cannot write in {shown}: {cause}; run as its owner, or {other}")),
        Ok(disk) => {
            let megabytes = |blocks: u64| blocks.saturating_mul(disk.f_frsize) / 1_000_000;
            room(data, state, megabytes(disk.f_bavail), megabytes(disk.f_blocks))
        }
    }
}

fn room(data: &Path, state: &str, free_mb: u64, total_mb: u64) -> Finding {
    let data = data.display();
    let free = format!("{:.1} of {:.1} GB free", free_mb as f64 / 1e3, total_mb as f64 / 1e3);
    if free_mb < LEAST_FREE_MB {
        Level::Warning
            .of("folder", format!("{data} {state}, with only {free}; make room, or choose another --data"))
    } else {
        Level::Ok.of("folder", format!("{data} {state}, with {free}"))
    }
}

fn node(Setup { node: Settings { genesis, .. }, rpc, .. }: &Setup, status: &Status) -> Finding {
    match &status.not_ready_because {
        _ if status.genesis_hash != genesis.hash() => Level::Problem.of(
            "node",
            format!(
                "the node at {rpc} has the genesis hash {}; check --genesis and --rpc",
                status.genesis_hash
            ),
        ),
        Some(cause) => Level::Problem.of("node", format!("it runs, and is not ready: {cause}")),
        None => Level::Ok
            .of("node", format!("it is ready at block {}, with {} peers", status.height, status.peers)),
    }
}

fn free_ports(Setup { node: Settings { listen, .. }, rpc, .. }: &Setup) -> Vec<Finding> {
    // Both ports stay bound until the end, so that a clash between the two is found.
    let mut held = Vec::new();
    let mut bind = |socket: SocketAddr, purpose: &str, flag: &str| match TcpListener::bind(socket) {
        Ok(listener) => {
            held.push(listener);
            Level::Ok.of("ports", format!("{socket} is free for {purpose}"))
        }
        Err(cause) => Level::Problem
            .of("ports", format!("cannot use {socket} for {purpose}: {cause}; choose another with {flag}")),
    };
    let for_peers = match socket(listen) {
        Some(socket) => bind(socket, "peers", "--listen"),
        None => Level::Problem.of("ports", "--listen must be an IP address and a port"),
    };
    vec![for_peers, bind(*rpc, "the API", "--rpc")]
}

fn listening_where_dialled(Settings { genesis, key, listen, advertise, .. }: &Settings) -> Option<Finding> {
    let dialled: Vec<_> = advertise.iter().chain(genesis.addresses(&key.public_key())).collect();
    let is_heard = |address| port(address) == port(listen) && (is_loopback(address) || !is_loopback(listen));
    let missed = dialled.first().filter(|_| !dialled.iter().copied().any(is_heard))?;
    let (missed, listen) = (host_and_port(missed), host_and_port(listen));
    Some(Level::Warning.of(
        "ports",
        format!("peers dial {missed}, and the node listens on {listen}; change --listen, unless that port is forwarded"),
    ))
}
