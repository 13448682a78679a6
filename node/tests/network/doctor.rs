//! `doctor`, beside real nodes and beside peers that the test plays.

use std::fs;
use std::io::{Read, Write};
use std::net::TcpListener;
use std::os::unix::fs::PermissionsExt;
use std::process::{Command, Output};

use paxledger_ledger::encode;
use serde_json::Value;

use crate::harness::{BINARY, Network, eventually, key, path, text, transfer};

impl Network {
    /// With the node's own settings.
    pub fn doctor(&self, node: usize, flags: &[&str]) -> Output {
        let of_node = self.command(node);
        let variables = of_node.get_envs().filter_map(|(name, value)| Some((name, value?)));
        Command::new(BINARY).arg("doctor").args(flags).envs(variables).output().unwrap()
    }
}

#[track_caller]
fn assert_finds(output: &Output, code: i32, findings: &[(&str, &str)]) {
    let printed = text(&output.stdout);
    for (level, words) in findings {
        let is_found = printed.lines().any(|line| line.starts_with(level) && line.contains(words));
        assert!(is_found, "no {level} with {words:?} in\n{printed}{}", text(&output.stderr));
    }
    assert_eq!(output.status.code(), Some(code), "{printed}");
}

#[test]
fn doctor_checks_a_node_that_has_never_run_and_makes_no_folder() {
    let network = Network::prepare(4, |_| {});
    assert_finds(
        &network.doctor(0, &[]),
        0,
        &[("ok", "the validator v0"), ("warning", "if it has been started")],
    );
    assert!(!network.file("v0").exists());
}

#[test]
fn doctor_finds_a_sound_network_sound_and_disturbs_nothing() {
    let network = Network::running(4, |_| {});
    let report: Value = serde_json::from_slice(&network.doctor(0, &["--json"]).stdout).unwrap();
    let checks = |check: &str| {
        let findings = report["findings"].as_array().unwrap().iter();
        findings.filter(|finding| finding["check"] == check && finding["level"] == "ok").count()
    };
    assert_eq!(["genesis", "key", "node", "peer", "clock"].map(checks), [1, 1, 1, 3, 1], "{report}");
    assert!((0..4).all(|node| !network.log(node).contains("refused a node")));
    assert_eq!(network.submit(0, &transfer("a0", 0, "a1", 1), "final")["status"], "succeeded");
}

#[test]
fn doctor_says_what_to_mend_in_a_nodes_settings() {
    let mut network = Network::running(4, |_| {});
    network.stop(3);
    let genesis = fs::read_to_string(network.file("genesis.json")).unwrap();
    let (other, moved, new) = (network.file("other.json"), network.file("moved.json"), network.file("new"));
    fs::write(&other, genesis.replace("\"test\"", "\"other\"")).unwrap();
    let address = |node: u16| format!("127.0.0.1:{}", network.ports.base + node);
    fs::write(&moved, genesis.replace(&address(1), &address(2))).unwrap();
    let (account, stranger, shown) =
        (network.key_file("a0"), network.key_file("v9"), network.file("shown.key"));
    fs::copy(network.key_file("v3"), &shown).unwrap();
    fs::set_permissions(&shown, fs::Permissions::from_mode(0o644)).unwrap();
    for (flags, cause) in [
        (&["--genesis", path(&other)][..], "belongs to the chain with genesis hash"),
        (&["--genesis", path(&other), "--data", path(&new)], "it runs another chain"),
        (&["--genesis", path(&moved)], "a node with another key answers"),
        (&["--genesis", path(&new)], "cannot read the genesis file"),
        (&["--key", path(&account)], "which is an account's"),
        (&["--key", path(&stranger)], "belongs to the node with key"),
        (&["--key", path(&stranger), "--data", path(&new)], "lists no node with the key"),
        (&["--data", path(&other)], "is not a folder"),
        (&["--rpc", &network.url(0)], "choose another with --rpc"),
        (&["--listen", &network.peer_address(0)], "choose another with --listen"),
    ] {
        assert_finds(&network.doctor(3, flags), 1, &[("problem", cause)]);
    }
    let flags = ["--key", path(&shown), "--listen", &network.peer_address(9)];
    assert_finds(&network.doctor(3, &flags), 0, &[("warning", "chmod 600"), ("warning", "peers dial")]);
}

#[test]
fn doctor_names_the_peer_that_an_unready_node_lacks() {
    let mut network = Network::running(2, |_| {});
    network.stop(1);
    eventually("the quorum is missed", || !network.is_ready(0));
    assert_finds(&network.doctor(0, &[]), 1, &[("problem", "is not ready"), ("warning", "no link to v1")]);
}

#[test]
fn doctor_names_a_peer_of_another_version_a_wrong_port_and_a_wrong_clock() {
    const AGREEMENT: &[u8] = b"\x13/multistream/1.0.0\n\x13/paxledger/probe/1\n";
    let network = Network::prepare(4, |_| {});
    let ahead_ms = jiff::Timestamp::now().as_millisecond() as u64 + 3_600_000;
    for (node, versions) in [(1, Some((1u32, 2u32))), (2, Some((7, 8))), (3, None)] {
        let listener = TcpListener::bind(("127.0.0.1", network.ports.base + node)).unwrap();
        std::thread::spawn(move || {
            let (mut stream, mut heard) = (listener.accept().unwrap().0, [0; AGREEMENT.len()]);
            stream.read_exact(&mut heard).unwrap();
            assert_eq!(heard, AGREEMENT);
            let Some(versions) = versions else { return stream.write_all(b"HTTP/1.1 400\r\n\r\n").unwrap() };
            stream.write_all(AGREEMENT).and_then(|()| stream.read_exact(&mut [0; 32])).unwrap();
            let key = key(&format!("v{node}")).verifying_key().to_bytes();
            stream.write_all(&encode(&(1u8, key, ahead_ms, versions, "9.0\u{1b}", "a later field"))).unwrap();
        });
    }
    let findings = [
        ("ok", "same chain, release 9.0\\u{1b}"),
        ("problem", "no protocol version in common"),
        ("problem", "not the peer port of a paxledger node"),
        ("problem", "s behind most of the peers'"),
    ];
    assert_finds(&network.doctor(0, &[]), 1, &findings);
}
