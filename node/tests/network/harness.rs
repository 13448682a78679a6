//! Real `paxledger node` processes on loopback, and a client that shares no code with them.

// The paths are written out since the benchmark includes this file from another folder.
#[path = "harness/commands.rs"]
mod commands;
#[path = "harness/http.rs"]
mod http;
#[path = "harness/metrics.rs"]
mod metrics;
#[path = "harness/ports.rs"]
mod ports;
#[path = "harness/processes.rs"]
mod processes;
#[path = "harness/signing.rs"]
mod signing;

use std::fs;
use std::path::PathBuf;
use std::process::Child;
use std::time::{Duration, Instant, SystemTime};

use ed25519_dalek::pkcs8::EncodePrivateKey;
use serde_json::{Value, json};
use tempfile::TempDir;

pub use self::commands::{BINARY, assert_fails, path, paxledger, printed, printed_json, text};
pub use self::http::SUBMIT_AND_WAIT;
pub use self::metrics::Metrics;
pub use self::ports::Ports;
pub use self::processes::signal;
pub use self::signing::{Transfer, key, public, secret_key, transfer};

/// Each account opens with this many base units of USD, but for those named `empty...`.
pub const OPENING_BALANCE: u128 = 100_000;
/// Only a hang takes this long.
pub const PATIENCE: Duration = Duration::from_secs(60);
/// A block interval or a view timeout that no test outlasts.
pub const NEVER_MS: u64 = 3_600_000;

pub fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let started = Instant::now();
    while !holds() {
        assert!(started.elapsed() < PATIENCE, "never came about: {what}");
        std::thread::sleep(Duration::from_millis(10));
    }
}

/// Unix time.
pub fn clock_ms() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().unwrap().as_millis() as u64
}

/// For a test that is not about leaders. On a busy machine the usual view timeout would replace one after another.
pub fn steady_leader(genesis: &mut Value) {
    genesis["parameters"]["view_timeout_ms"] = json!(PATIENCE.as_millis());
}

/// For a chain that the first release must read, or that changes its rules.
pub fn first_rules(genesis: &mut Value) {
    genesis.as_object_mut().unwrap().remove("rules_version");
}

pub struct Network {
    pub dir: TempDir,
    pub genesis_hash: String,
    pub ports: Ports,
    /// Variables that one node gets at every start.
    pub variables: Vec<(usize, &'static str, String)>,
    processes: Vec<Option<Child>>,
    agent: ureq::Agent,
}

impl Network {
    /// Validators `v0`.., and accounts `a0`..`a19` and `empty0`..`empty11`. `edit` may change the genesis file.
    pub fn prepare(validators: usize, edit: impl FnOnce(&mut Value)) -> Self {
        let (dir, ports) = (TempDir::new_in(env!("CARGO_TARGET_TMPDIR")).unwrap(), Ports::reserve());
        let validator = |node: usize| {
            let (name, address) = (format!("v{node}"), format!("127.0.0.1:{}", ports.base + node as u16));
            json!({ "key": public(&name), "name": name, "addresses": [address] })
        };
        let funded = (0..20)
            .map(|n| format!("a{n}"))
            .map(|name| json!({ "key": public(&name), "name": name, "balances": { "USD": "1000.00" } }));
        let empty =
            (0..12).map(|n| format!("empty{n}")).map(|name| json!({ "key": public(&name), "name": name }));
        let mut genesis = json!({
            "chain_id": "test",
            "genesis_time": "2026-01-01T00:00:00Z",
            "rules_version": 2,
            "validators": (0..validators).map(validator).collect::<Vec<_>>(),
            "assets": [{ "code": "USD", "decimals": 2 }, { "code": "GOLD", "decimals": 0 }],
            "accounts": funded.chain(empty).collect::<Vec<_>>(),
        });
        edit(&mut genesis);
        let file = dir.path().join("genesis.json");
        fs::write(&file, genesis.to_string()).unwrap();
        let checked = paxledger(&["genesis", "check", path(&file)]);
        assert!(checked.status.success(), "{}", text(&checked.stderr));
        let config =
            ureq::Agent::config_builder().http_status_as_error(false).timeout_global(Some(2 * PATIENCE));
        let agent =
            config.proxy(None).max_idle_connections(256).max_idle_connections_per_host(64).build().into();
        Self {
            genesis_hash: text(&checked.stdout).trim().to_owned(),
            dir,
            ports,
            variables: Vec::new(),
            processes: (0..20).map(|_| None).collect(),
            agent,
        }
    }

    pub fn running(validators: usize, edit: impl FnOnce(&mut Value)) -> Self {
        let mut network = Self::prepare(validators, edit);
        network.start_all(0..validators);
        network
    }

    pub fn file(&self, name: &str) -> PathBuf {
        self.dir.path().join(name)
    }

    pub fn key_file(&self, name: &str) -> PathBuf {
        let file = self.file(&format!("{name}.key"));
        fs::write(&file, key(name).to_pkcs8_pem(Default::default()).unwrap()).unwrap();
        fs::set_permissions(&file, std::os::unix::fs::PermissionsExt::from_mode(0o600)).unwrap();
        file
    }

    pub fn url(&self, node: usize) -> String {
        format!("http://127.0.0.1:{}", self.ports.base + 100 + node as u16)
    }

    pub fn peer_address(&self, node: usize) -> String {
        format!("/ip4/127.0.0.1/tcp/{}", self.ports.base + node as u16)
    }
}
