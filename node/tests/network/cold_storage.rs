//! `--archive`, against a real S3 server.

use std::process::Output;

use serde_json::{Value, json};

use crate::harness::{Network, Transfer, assert_fails, eventually, printed, public, transfer};
use crate::s3_server::{BUCKET, SECRET, Server};

const BLOCKS: u64 = 24;

fn payment(nonce: u64) -> Transfer {
    transfer("a0", nonce, "empty0", 1)
}

/// The validator `v0` and the observer `v1`, which share a prefix in the bucket.
struct Ledger {
    network: Network,
    server: Server,
    next_nonce: u64,
    first_receipt: Value,
}

impl Ledger {
    /// Returns with both stopped, and their old blocks in the bucket alone.
    fn archived() -> Self {
        let network = Network::prepare(1, |genesis| {
            genesis["observers"] = json!([{ "name": "v1", "key": public("v1") }])
        });
        let mut ledger = Self { network, server: Server::start(), next_nonce: 0, first_receipt: Value::Null };
        (0..2).for_each(|node| ledger.start(node));
        ledger.first_receipt = ledger.pay();
        (1..BLOCKS).for_each(|_| drop(ledger.pay()));
        ledger.network.assert_same_chain(&[0, 1]);
        for node in [1, 0] {
            ledger.wait_until_moved(node);
            ledger.network.stop(node);
        }
        ledger
    }

    fn start(&mut self, node: usize) {
        self.start_with(node, &[]);
    }

    /// `variables` take the place of the right ones. An empty one is removed.
    fn start_with(&mut self, node: usize, variables: &[(&str, &str)]) {
        let mut command = self.network.command(node);
        self.server.admit(&mut command).args(["--range-size", "1KiB"]);
        command.env("PAXLEDGER_ARCHIVE", format!("s3://{BUCKET}/shared"));
        for (name, value) in variables {
            if value.is_empty() {
                command.env_remove(name)
            } else {
                command.env(name, value)
            };
        }
        self.network.spawn(node, &mut command);
        self.network.wait_until_serving(node);
    }

    fn pay(&mut self) -> Value {
        self.next_nonce += 1;
        let receipt = self.network.submit(0, &payment(self.next_nonce - 1), "block");
        assert_eq!(receipt["status"], "succeeded");
        receipt
    }

    fn metric(&self, name: &str) -> f64 {
        self.network.metrics(0).get(name)
    }

    fn count_local_files(&self, node: usize) -> usize {
        std::fs::read_dir(self.network.file(&format!("v{node}/archive"))).unwrap().count()
    }

    fn wait_until_moved(&self, node: usize) {
        eventually("old files are in the bucket", || {
            self.objects(node).len() >= 3 && self.count_local_files(node) <= 2
        });
    }

    /// The keys of a node's files, oldest first.
    fn objects(&self, node: usize) -> Vec<String> {
        let Ok(address) = std::fs::read(self.network.file(&format!("v{node}/cold/bucket.json"))) else {
            return Vec::new();
        };
        let id = serde_json::from_slice::<Value>(&address).unwrap()["folder_id"].as_str().unwrap().to_owned();
        let root = format!("shared/{}/{id}/", self.network.genesis_hash);
        self.server
            .keys()
            .into_iter()
            .filter(|key| key.starts_with(&root) && !key.ends_with("marker"))
            .collect()
    }

    /// Runs a command on `v0`'s folder.
    fn run(&self, words: &str, secret: &str) -> Output {
        let mut command = self.network.cli("", &format!("{words} --genesis genesis.json --data v0"));
        self.server.admit(&mut command).env("AWS_SECRET_ACCESS_KEY", secret).output().unwrap()
    }

    fn first_payment(&self) -> (u16, Value) {
        self.network.get(0, &format!("/v1/transactions/{}", self.network.id(&payment(0))))
    }

    fn wait_until_readable(&self) {
        eventually("the first payment is read", || self.first_payment().0 == 200);
        let (_, found) = self.first_payment();
        ["id", "status", "height"]
            .iter()
            .for_each(|field| assert_eq!(found[field], self.first_receipt[field]));
    }

    /// Old blocks give 503, payments go on, and nothing counts as damage.
    #[track_caller]
    fn assert_outage(&mut self, logged: &str) {
        let again = self.network.post(0, "/v1/transactions", &self.network.sign(&payment(0)).to_string());
        for (code, answer) in [again, self.first_payment(), self.network.get(0, "/v1/blocks/1")] {
            assert!(code == 503 && answer.to_string().contains("cold storage"), "{code} {answer}");
        }
        self.pay();
        self.network.wait_for_log(0, logged);
        assert!(self.metric("missing_blocks") == 0.0 && self.metric("cold_failures_total") > 0.0);
        assert!(self.network.is_ready(0));
    }
}

#[test]
fn old_blocks_move_to_a_bucket_serve_every_command_and_are_mended_if_it_harms_them() {
    let mut ledger = Ledger::archived();
    let (objects, neighbours) = (ledger.objects(0), ledger.objects(1));
    assert!(objects.len() >= 3 && neighbours.len() >= 3);

    for command in ["verify", "backup --out whole", "repair --key v0.key"] {
        assert_fails(&ledger.run(command, "wrong"), 1, "cold storage is unavailable");
        printed(ledger.run(command, SECRET));
    }
    printed(ledger.run("genesis export --chain-id next --out next.json", SECRET));
    assert_eq!(ledger.objects(0), objects);

    // A new node gets the old blocks through `v0`, which reads the bucket even without the flag.
    ledger.start_with(0, &[("PAXLEDGER_ARCHIVE", "")]);
    ledger.network.wipe(1);
    ledger.start(1);
    ledger.network.assert_same_chain(&[0, 1]);
    assert_eq!(ledger.network.submit(0, &payment(0), "none"), ledger.first_receipt);
    ledger.network.stop(0);

    ledger.server.delete(&objects[0]);
    ledger.server.put(&objects[1], &vec![0; ledger.server.get(&objects[1]).len()]);
    ledger.start(0);
    ledger.network.wait_until_ready(0, 1);
    eventually("every block is mended", || {
        (1..=BLOCKS).all(|height| ledger.network.get(0, &format!("/v1/blocks/{height}")).0 == 200)
    });
    ["is gone", "has been altered"].iter().for_each(|words| ledger.network.wait_for_log(0, words));
    eventually("the altered object is replaced", || {
        ledger.pay();
        !ledger.objects(0).contains(&objects[1])
    });
    ledger.wait_until_readable();
    ledger.network.stop(0);
    printed(ledger.run("verify", SECRET));
    assert!(neighbours.iter().all(|key| ledger.server.keys().contains(key)));
}

#[test]
fn a_bucket_that_hangs_refuses_or_is_the_wrong_one_stops_no_payment_and_is_no_damage() {
    let mut ledger = Ledger::archived();
    for (variable, logged) in [
        (("AWS_SECRET_ACCESS_KEY", "wrong-secret"), "403 Forbidden"),
        (("PAXLEDGER_ARCHIVE", "s3://other/shared"), "not where the node put its files"),
    ] {
        ledger.start_with(0, &[variable]);
        ledger.assert_outage(logged);
        ledger.network.kill(0);
    }

    ledger.server.freeze();
    ledger.start(0);
    (0..BLOCKS / 2).for_each(|_| drop(ledger.pay()));
    ledger.assert_outage("no answer in 5 s");
    ledger.network.stop(0);
    // Padding, which no read reaches, makes one file large enough to be uploaded in parts.
    let waiting = std::fs::read_dir(ledger.network.file("v0/archive")).unwrap();
    let padded = waiting.map(|entry| entry.unwrap().path()).min().unwrap();
    std::fs::File::options().write(true).open(&padded).unwrap().set_len(9 << 20).unwrap();
    let contents = std::fs::read(&padded).unwrap();
    ledger.start(0);
    eventually("files wait for their upload", || ledger.metric("cold_waiting_files") > 0.0);
    ledger.server.thaw();
    ledger.wait_until_readable();
    ledger.wait_until_moved(0);
    assert!(["cold_files", "cold_bytes", "cold_cache_bytes"].iter().all(|name| ledger.metric(name) > 0.0));
    let name = padded.file_name().unwrap().to_str().unwrap();
    let key = ledger.objects(0).into_iter().find(|key| key.contains(name)).unwrap();
    assert!(ledger.server.get(&key) == contents);
    let log = ledger.network.log(0);
    assert!(!log.contains(SECRET) && !log.contains("wrong-secret") && !log.contains("damage"), "{log}");
}

#[test]
fn pruning_deletes_objects_from_the_bucket_and_an_old_payment_is_then_pruned_and_not_paid_again() {
    let mut ledger = Ledger::archived();
    let (objects, neighbours) = (ledger.objects(0), ledger.objects(1));
    ledger.start_with(0, &[("PAXLEDGER_RETAIN", "6KiB")]);
    eventually("the old objects are deleted, and newer ones are uploaded", || {
        ledger.pay();
        let now = ledger.objects(0);
        !now.is_empty() && !now.iter().any(|key| objects.contains(key))
    });
    ledger.network.kill(0);
    ledger.start(0);
    ledger.network.wait_until_ready(0, 0);

    let network = &ledger.network;
    let again = network.post(0, "/v1/transactions", &network.sign(&payment(0)).to_string());
    for (code, answer) in [again, ledger.first_payment()] {
        assert_eq!((code, &answer["error"]["reason"]), (503, &json!("pruned")), "{answer}");
    }
    assert_eq!(network.balance(0, "empty0"), u128::from(ledger.next_nonce));
    for height in network.status(0)["oldest_height"].as_u64().unwrap()..=network.height(0) {
        assert_eq!(network.get(0, &format!("/v1/blocks/{height}")).0, 200);
    }
    ledger.network.stop(0);
    printed(ledger.run("verify", SECRET));
    assert_eq!(ledger.objects(1), neighbours);
}

#[test]
fn a_running_nodes_backup_waits_out_an_outage() {
    let mut ledger = Ledger::archived();
    ledger.start(0);
    ledger.wait_until_readable();
    ledger.server.freeze();
    let backed_up = std::thread::scope(|scope| {
        let backup = scope.spawn(|| ledger.run("backup --out whole", SECRET));
        ledger.network.wait_for_log(0, "no answer in 5 s");
        ledger.server.thaw();
        backup.join().unwrap()
    });
    assert!(printed(backed_up).contains(&format!("{BLOCKS}:")));
}
