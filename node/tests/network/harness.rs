//! Real `paxledger node` processes on loopback, and a client that shares no code with them.

use std::fs::{self, File};
use std::net::TcpListener;
use std::os::unix::process::ExitStatusExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Output, Stdio};
use std::time::{Duration, Instant};

use ed25519_dalek::pkcs8::EncodePrivateKey;
use ed25519_dalek::{Signer, SigningKey};
use rustix::process::{Pid, Signal, kill_process};
use serde_json::{Value, json};
use tempfile::TempDir;

pub const BINARY: &str = env!("CARGO_BIN_EXE_paxledger");
/// Each account opens with this many base units of USD, but for those named `empty...`.
pub const OPENING_BALANCE: u128 = 100_000;
/// Only a hang takes this long.
const PATIENCE: Duration = Duration::from_secs(60);

pub fn key(name: &str) -> SigningKey {
    SigningKey::from_bytes(blake3::hash(name.as_bytes()).as_bytes())
}

pub fn public(name: &str) -> String {
    hex::encode(key(name).verifying_key())
}

pub fn paxledger(args: &[&str]) -> Output {
    Command::new(BINARY).args(args).output().unwrap()
}

pub fn text(bytes: &[u8]) -> &str {
    std::str::from_utf8(bytes).unwrap()
}

pub fn path(path: &Path) -> &str {
    path.to_str().unwrap()
}

#[track_caller]
pub fn assert_fails(output: &Output, code: i32, cause: &str) {
    assert_eq!(output.status.code(), Some(code), "{}", text(&output.stderr));
    assert!(text(&output.stderr).contains(cause), "{}", text(&output.stderr));
}

pub fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let started = Instant::now();
    while !holds() {
        assert!(started.elapsed() < PATIENCE, "never came about: {what}");
        std::thread::sleep(Duration::from_millis(10));
    }
}

pub fn signal(process: &Child, signal: Signal) {
    kill_process(Pid::from_child(process), signal).unwrap();
}

/// Ports `base..base + 20` and `base + 100..base + 120`, which no other test uses while this lives.
pub struct Ports {
    pub base: u16,
    _lock: File,
}

impl Ports {
    pub fn reserve() -> Self {
        let is_free = |port: u16| TcpListener::bind(("127.0.0.1", port)).is_ok();
        let reserve = |base: u16| {
            let lock =
                File::create(Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!("ports-{base}"))).ok()?;
            lock.try_lock().ok()?;
            (0..20)
                .all(|node| is_free(base + node) && is_free(base + 100 + node))
                .then_some(Self { base, _lock: lock })
        };
        (20_000..30_000).step_by(200).find_map(reserve).unwrap()
    }
}

#[derive(Clone)]
pub struct Transfer {
    pub from: String,
    pub nonce: u64,
    pub expires_at: u64,
    pub memo: String,
    pub legs: Vec<(String, String, u128)>,
}

pub fn transfer(from: &str, nonce: u64, to: &str, amount: u128) -> Transfer {
    Transfer {
        from: from.into(),
        nonce,
        expires_at: 0,
        memo: String::new(),
        legs: vec![(to.into(), "USD".into(), amount)],
    }
}

impl Transfer {
    /// The signed bytes, put together by hand from `docs/api.md`. Returns the id and the JSON.
    pub fn sign(&self, genesis_hash: &str) -> (String, Value) {
        let string = |text: &str| [&(text.len() as u32).to_le_bytes(), text.as_bytes()].concat();
        let sender = key(&self.from);
        let mut message = b"paxledger/tx/1".to_vec();
        message.extend(hex::decode(genesis_hash).unwrap());
        message.extend(sender.verifying_key().to_bytes());
        message.extend(self.nonce.to_le_bytes());
        message.extend(self.expires_at.to_le_bytes());
        message.extend(string(&self.memo));
        message.push(0);
        message.extend((self.legs.len() as u32).to_le_bytes());
        let mut legs = Vec::new();
        for (to, asset, amount) in &self.legs {
            let to = key(to).verifying_key();
            message.extend(to.to_bytes());
            message.extend(string(asset));
            message.extend(amount.to_le_bytes());
            legs.push(json!({ "to": hex::encode(to), "asset": asset, "amount": amount.to_string() }));
        }
        let transaction = json!({
            "sender": hex::encode(sender.verifying_key()), "nonce": self.nonce, "expires_at": self.expires_at, "memo": self.memo,
            "action": { "type": "transfer", "legs": legs },
            "signature": hex::encode(sender.sign(&message).to_bytes()),
        });
        (blake3::hash(&message).to_string(), transaction)
    }
}

fn read(response: Result<ureq::http::Response<ureq::Body>, ureq::Error>) -> (u16, Vec<u8>) {
    let mut response = response.unwrap();
    (response.status().as_u16(), response.body_mut().with_config().limit(1 << 30).read_to_vec().unwrap())
}

fn parsed((code, body): (u16, Vec<u8>)) -> (u16, Value) {
    (code, if body.is_empty() { Value::Null } else { serde_json::from_slice(&body).unwrap() })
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

    /// The command for the node whose key is that of `v{node}`.
    pub fn command(&self, node: usize) -> Command {
        let name = format!("v{node}");
        let mut command = Command::new(BINARY);
        command.args(["node", "--stop-with-stdin"]).env("PAXLEDGER_RPC", self.url(node));
        command
            .env("PAXLEDGER_GENESIS", self.file("genesis.json"))
            .env("PAXLEDGER_KEY", self.key_file(&name));
        command.env("PAXLEDGER_DATA", self.file(&name)).stdin(Stdio::piped());
        command
            .envs(self.variables.iter().filter(|(of, ..)| *of == node).map(|(_, name, value)| (name, value)));
        command
    }

    /// The same, run by another program, such as a shell.
    pub fn command_under(&self, words: &[&str], node: usize) -> Command {
        let (plain, mut command) = (self.command(node), Command::new(words[0]));
        command.args(&words[1..]).arg(BINARY).args(plain.get_args()).stdin(Stdio::piped());
        command.envs(plain.get_envs().filter_map(|(name, value)| Some((name, value?))));
        command
    }

    pub fn spawn(&mut self, node: usize, command: &mut Command) {
        let log = File::options().create(true).append(true).open(self.file(&format!("v{node}.log"))).unwrap();
        self.processes[node] = Some(command.stderr(log).spawn().unwrap());
    }

    /// Returns once it serves HTTP.
    pub fn start_with(&mut self, node: usize, flags: &[&str]) {
        self.spawn(node, self.command(node).args(flags));
        self.wait_until_serving(node);
    }

    pub fn wait_until_serving(&self, node: usize) {
        eventually("the node serves HTTP", || {
            self.agent.get(format!("{}/healthz", self.url(node))).call().is_ok()
        });
    }

    /// Returns once they are ready and linked to each other.
    pub fn start_all(&mut self, nodes: impl Iterator<Item = usize> + Clone) {
        nodes.clone().for_each(|node| self.spawn(node, &mut self.command(node)));
        nodes.clone().for_each(|node| self.wait_until_serving(node));
        let peers = self.processes.iter().flatten().count() - 1;
        nodes.for_each(|node| self.wait_until_ready(node, peers));
    }

    pub fn is_ready(&self, node: usize) -> bool {
        self.agent.get(format!("{}/readyz", self.url(node))).call().is_ok_and(|answer| answer.status() == 200)
    }

    pub fn wait_until_ready(&self, node: usize, peers: usize) {
        eventually("the node is ready", || self.is_ready(node) && self.status(node)["peers"] == peers);
    }

    pub fn process(&self, node: usize) -> &Child {
        self.processes[node].as_ref().unwrap()
    }

    /// Of all its threads. Linux counts it in ticks of 10 ms.
    pub fn cpu_time(&self, node: usize) -> Duration {
        let stat = fs::read_to_string(format!("/proc/{}/stat", self.process(node).id())).unwrap();
        let ticks = stat.rsplit_once(") ").unwrap().1.split(' ').skip(11).take(2);
        ticks.map(|ticks| Duration::from_millis(10 * ticks.parse::<u64>().unwrap())).sum()
    }

    pub fn kill(&mut self, node: usize) {
        let mut process = self.processes[node].take().unwrap();
        process.kill().unwrap();
        let status = process.wait().unwrap();
        assert!(
            std::thread::panicking() || status.signal() == Some(Signal::KILL.as_raw()),
            "v{node} had ended by itself: {}",
            self.log(node)
        );
    }

    /// By SIGTERM, which must end it cleanly.
    pub fn stop(&mut self, node: usize) {
        signal(self.process(node), Signal::TERM);
        assert_eq!(self.exit_code(node), Some(0));
    }

    pub fn has_exited(&mut self, node: usize) -> bool {
        self.processes[node].as_mut().unwrap().try_wait().unwrap().is_some()
    }

    /// For a node that may be stopping by itself.
    pub fn end(&mut self, node: usize) {
        if !self.has_exited(node) {
            signal(self.process(node), Signal::TERM);
        }
        self.exit_code(node);
    }

    pub fn exit_code(&mut self, node: usize) -> Option<i32> {
        let process = self.processes[node].as_mut().unwrap();
        eventually("the node exits", || process.try_wait().unwrap().is_some());
        self.processes[node].take().unwrap().wait().unwrap().code()
    }

    pub fn log(&self, node: usize) -> String {
        fs::read_to_string(self.file(&format!("v{node}.log"))).unwrap_or_default()
    }

    pub fn last_words(&self, node: usize) -> String {
        self.log(node).lines().last().unwrap_or_default().to_owned()
    }

    pub fn wait_for_log(&self, node: usize, words: &str) {
        eventually(words, || self.log(node).contains(words));
    }

    /// `None` if the node does not answer.
    pub fn try_get(&self, node: usize, route: &str) -> Option<(u16, Value)> {
        Some(parsed(read(Ok(self.agent.get(format!("{}{route}", self.url(node))).call().ok()?))))
    }

    pub fn try_post(&self, node: usize, route: &str, body: &str) -> Option<(u16, Value)> {
        Some(parsed(read(Ok(self.agent.post(format!("{}{route}", self.url(node))).send(body).ok()?))))
    }

    pub fn verify(&self, node: usize) -> Output {
        paxledger(&[
            "verify",
            "--genesis",
            path(&self.file("genesis.json")),
            "--data",
            path(&self.file(&format!("v{node}"))),
        ])
    }

    pub fn get(&self, node: usize, route: &str) -> (u16, Value) {
        parsed(self.get_bytes(node, route))
    }

    pub fn get_bytes(&self, node: usize, route: &str) -> (u16, Vec<u8>) {
        read(self.agent.get(format!("{}{route}", self.url(node))).call())
    }

    pub fn post(&self, node: usize, route: &str, body: &str) -> (u16, Value) {
        parsed(self.post_bytes(node, route, body))
    }

    pub fn post_bytes(&self, node: usize, route: &str, body: &str) -> (u16, Vec<u8>) {
        read(
            self.agent.post(format!("{}{route}", self.url(node))).content_type("application/json").send(body),
        )
    }

    pub fn status(&self, node: usize) -> Value {
        self.get(node, "/v1/status").1
    }

    pub fn sign(&self, transfer: &Transfer) -> Value {
        transfer.sign(&self.genesis_hash).1
    }

    pub fn id(&self, transfer: &Transfer) -> String {
        transfer.sign(&self.genesis_hash).0
    }

    pub fn submit(&self, node: usize, transfer: &Transfer, wait: &str) -> Value {
        let route = format!("/v1/transactions?wait={wait}&timeout_ms={}", PATIENCE.as_millis());
        let (code, receipt) = self.post(node, &route, &self.sign(transfer).to_string());
        assert_eq!(code, if receipt["status"] == "pending" { 202 } else { 200 }, "{receipt}");
        assert_eq!(receipt["id"], self.id(transfer));
        receipt
    }

    pub fn submit_all(&self, node: usize, transfers: &[Transfer], wait: &str) -> Vec<Value> {
        let body: Value = transfers.iter().map(|transfer| self.sign(transfer)).collect();
        let (code, receipts) = self.post(
            node,
            &format!("/v1/transactions?wait={wait}&timeout_ms={}", PATIENCE.as_millis()),
            &body.to_string(),
        );
        assert_eq!(code, 200, "{receipts}");
        receipts.as_array().unwrap().clone()
    }

    pub fn receipt(&self, node: usize, transfer: &Transfer, wait: &str) -> Value {
        self.get(
            node,
            &format!(
                "/v1/transactions/{}?wait={wait}&timeout_ms={}",
                self.id(transfer),
                PATIENCE.as_millis()
            ),
        )
        .1
    }

    pub fn balance(&self, node: usize, account: &str) -> u128 {
        self.get(node, &format!("/v1/accounts/{account}")).1["balances"]["USD"]
            .as_str()
            .unwrap()
            .parse()
            .unwrap()
    }

    /// Waits until the nodes are at one height, and checks that they have the same chain. Returns its hashes.
    pub fn assert_same_chain(&self, nodes: &[usize]) -> Vec<Value> {
        let mut heights = Vec::new();
        eventually("the nodes are at one height", || {
            heights = nodes.iter().map(|node| self.status(*node)["height"].as_u64().unwrap()).collect();
            heights.iter().all(|height| *height == heights[0])
        });
        let chain = |node: usize| -> Vec<Value> {
            (0..=heights[0])
                .map(|height| self.get(node, &format!("/v1/blocks/{height}")).1["hash"].clone())
                .collect()
        };
        let first = chain(nodes[0]);
        assert!(first.iter().all(Value::is_string));
        nodes.iter().for_each(|node| assert_eq!(chain(*node), first));
        first
    }
}

impl Drop for Network {
    fn drop(&mut self) {
        for node in 0..self.processes.len() {
            if self.processes[node].is_some() {
                self.kill(node);
            }
            if std::thread::panicking() && !self.log(node).is_empty() {
                eprintln!("--- v{node}\n{}", self.log(node));
            }
        }
    }
}
