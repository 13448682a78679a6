use std::io::{BufRead, BufReader};
mod controllers;
mod opening;

use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;
use std::process::{Command, Output, Stdio};

use rustix::process::Signal;

use crate::harness::{
    BINARY, Network, Ports, assert_fails, eventually, path, paxledger, printed, printed_json, signal, text,
    transfer,
};

#[test]
fn devnet_prints_a_transfer_that_works_and_stops_with_all_its_nodes() {
    let (dir, ports) = (tempfile::Builder::new().prefix("it's here ").tempdir().unwrap(), Ports::reserve());
    let url = |node: u16| format!("127.0.0.1:{}", ports.base + 100 + node);
    for (ending, balance) in [(Signal::INT, "1010.50 USD"), (Signal::KILL, "1021.00 USD")] {
        let mut command = Command::new(BINARY);
        command.args(["devnet", "--dir", path(dir.path()), "--base-port", &ports.base.to_string()]);
        let mut devnet = command.stdout(Stdio::piped()).spawn().unwrap();
        let mut lines = BufReader::new(devnet.stdout.take().unwrap()).lines().map(Result::unwrap);
        let pasted = lines.find(|line| line.contains(" transfer ")).unwrap();
        let paid = Command::new("sh").args(["-c", &pasted]).output().unwrap();
        let bob = paxledger(&["account", "bob", "--rpc", &url(0)]);
        let second = command.output().unwrap();
        signal(&devnet, ending);
        assert_fails(&second, 1, "a devnet is running");
        assert_eq!(devnet.wait().unwrap().success(), ending == Signal::INT);
        assert!(paid.status.success() && text(&paid.stdout).contains("succeeded"), "{}", text(&paid.stderr));
        assert!(text(&bob.stdout).contains(balance));
        for node in 0..4 {
            let data = dir.path().join(format!("v{node}"));
            let verify = || {
                paxledger(&[
                    "verify",
                    "--genesis",
                    path(&dir.path().join("genesis.json")),
                    "--data",
                    path(&data),
                ])
            };
            eventually("the node has stopped", || verify().status.success());
        }
    }
    assert_fails(&paxledger(&["devnet", "--dir", path(dir.path()), "--validators", "7"]), 2, "network of 4");
}

#[test]
fn key_files_are_private_and_never_overwritten() {
    let dir = tempfile::tempdir().unwrap();
    let ours = dir.path().join("ours.key");
    let made = paxledger(&["key", "new", path(&ours)]);
    assert_eq!(std::fs::metadata(&ours).unwrap().permissions().mode() & 0o777, 0o600);
    assert_fails(&paxledger(&["key", "new", path(&ours)]), 1, "never overwritten");
    assert_eq!(paxledger(&["key", "show", path(&ours)]).stdout, made.stdout);
}

#[test]
fn key_files_go_both_ways_with_openssl() {
    let dir = tempfile::tempdir().unwrap();
    let (ours, theirs) = (dir.path().join("ours.key"), dir.path().join("theirs.key"));
    paxledger(&["key", "new", path(&ours)]);
    let openssl = |args: &[&str]| Command::new("openssl").args(args).output().unwrap().stdout;
    openssl(&["genpkey", "-algorithm", "ed25519", "-out", path(&theirs)]);
    for file in [&ours, &theirs] {
        let der = openssl(&["pkey", "-in", path(file), "-pubout", "-outform", "DER"]);
        assert_eq!(text(&paxledger(&["key", "show", path(file)]).stdout).trim(), hex::encode(&der[12..]));
    }
}

#[test]
fn a_key_file_may_have_stray_white_space_but_must_be_pkcs8() {
    let dir = tempfile::tempdir().unwrap();
    let (ours, theirs) = (dir.path().join("ours.key"), dir.path().join("theirs.key"));
    let made = paxledger(&["key", "new", path(&ours)]);
    std::fs::write(&theirs, std::fs::read_to_string(&ours).unwrap().replace('\n', "  \r\n ")).unwrap();
    assert_eq!(paxledger(&["key", "show", path(&theirs)]).stdout, made.stdout);
    std::fs::write(&theirs, "hello").unwrap();
    assert_fails(&paxledger(&["key", "show", path(&theirs)]), 1, "PKCS#8");
}

/// One validator, and the key file of `a0`.
fn with_a_payer() -> Network {
    let network = Network::running(1, |_| {});
    network.key_file("a0");
    network
}

fn pay(network: &Network, to: &str, amount: &str, asset: &str, more: &[&str]) -> Output {
    let words =
        format!("transfer --key a0.key --to {to} --amount {amount} --asset {asset} --timeout-ms 60000");
    network.cli(&network.url(0), &words).args(more).output().unwrap()
}

#[test]
fn transfer_and_the_queries_speak_in_the_assets_decimals() {
    let network = with_a_payer();
    let receipt = printed_json(pay(&network, "empty0", "10.5", "USD", &["--json"]));
    let shown = printed(network.run(&format!("tx {}", receipt["id"].as_str().unwrap())));
    assert!(shown.contains("10.50 USD to empty0"), "{shown}");
    assert!(printed(network.run("account empty0")).contains("10.50 USD"));
}

#[test]
fn control_characters_in_a_memo_are_shown_escaped() {
    let network = with_a_payer();
    let receipt =
        printed_json(pay(&network, "empty0", "1", "USD", &["--json", "--memo", "rent\u{1b}[2J\n\u{9b}"]));
    let show = format!("tx {}", receipt["id"].as_str().unwrap());
    assert!(printed(network.run(&show)).contains(r"rent\u{1b}[2J\n\u{9b}"));
    assert!(printed(network.run(&format!("{show} --json"))).contains(r"rent\u001b[2J\n\u009b"));
}

#[test]
fn transfers_from_one_key_file_at_the_same_time_are_all_paid() {
    let network = with_a_payer();
    std::thread::scope(|scope| {
        for _ in 0..5 {
            scope.spawn(|| printed(pay(&network, "empty0", "1", "USD", &[])));
        }
    });
    assert_eq!(network.balance(0, "empty0"), 500);
}

#[test]
fn a_transfer_that_cannot_be_made_says_why_and_pays_nothing() {
    let network = with_a_payer();
    for (to, amount, asset, code, cause) in [
        ("empty0", "5000", "USD", 1, "insufficient_funds"),
        ("nobody", "1", "USD", 1, "\"nobody\""),
        ("empty0", "1", "usd", 1, "GOLD, USD"),
        ("empty0", "1.005", "USD", 2, "2 decimals"),
        ("empty0", "-1", "USD", 2, "no sign"),
        ("empty0", "0", "USD", 2, "above zero"),
    ] {
        assert_fails(&pay(&network, to, amount, asset, &[]), code, cause);
    }
    assert_eq!(network.balance(0, "empty0"), 0);
}

#[test]
fn the_queries_show_what_there_is_and_name_what_there_is_not() {
    let network = Network::running(1, |_| {});
    network.submit(0, &transfer("a0", 0, "a1", 1), "block");
    assert!(printed(network.run("block 1")).contains("signed by     v0"));
    assert_eq!(printed_json(network.run("status --json"))["genesis_hash"], network.genesis_hash);
    assert_fails(&network.run("block 99"), 1, "no block 99");
    assert_fails(&network.run("tx xyz"), 2, "64 hex digits");
    assert_fails(&paxledger(&["status", "--rpc", &network.url(1)]), 1, "no answer");
}

#[test]
fn a_node_that_is_set_up_wrongly_says_how_and_changes_nothing() {
    let mut network = Network::running(2, |_| {});
    network.stop(1);
    let genesis = std::fs::read_to_string(network.file("genesis.json")).unwrap();
    let (other, broken) = (network.file("other.json"), network.file("broken.json"));
    std::fs::write(&other, genesis.replace("\"test\"", "\"other\"")).unwrap();
    std::fs::write(&broken, genesis.replacen("1000.00", "1000.001", 1)).unwrap();
    let (other_key, used_folder) = (network.key_file("v2"), network.file("v0"));
    for (flags, cause) in [
        (["--genesis", path(&other)], "belongs to the chain with genesis hash"),
        (["--genesis", path(&broken)], "accounts[0].balances.USD"),
        (["--genesis", "/nowhere/genesis.json"], "cannot read the genesis file"),
        (["--key", path(&other_key)], "belongs to the node with key"),
        (["--data", path(&used_folder)], "in use by another"),
        (["--rpc", &network.url(0)], "--rpc"),
        (["--listen", &network.peer_address(0)], "--listen"),
    ] {
        network.spawn(1, network.command(1).args(flags));
        assert_eq!(network.exit_code(1), Some(1), "{cause}");
        assert!(network.log(1).lines().last().unwrap().contains(cause), "{cause}");
    }
    assert_fails(&paxledger(&["node", "--key", "k", "--data", "d"]), 2, "--genesis");
    network.start_all(1..2);
}

#[test]
fn genesis_check_names_a_wrong_amount_and_a_time_in_the_future() {
    let network = Network::prepare(1, |_| {});
    let genesis = std::fs::read_to_string(network.file("genesis.json")).unwrap();
    let broken = network.file("broken.json");
    std::fs::write(&broken, genesis.replacen("1000.00", "1000.001", 1)).unwrap();
    assert_fails(&paxledger(&["genesis", "check", path(&broken)]), 1, "2 decimals");
    std::fs::write(&broken, genesis.replace("2026-01-01", "2926-01-01")).unwrap();
    assert!(text(&paxledger(&["genesis", "check", path(&broken)]).stderr).contains("in the future"));
}

#[test]
fn verify_refuses_a_folder_of_another_chain_or_of_none() {
    let mut network = Network::running(1, |_| {});
    network.stop(0);
    let genesis = std::fs::read_to_string(network.file("genesis.json")).unwrap();
    let other = network.file("other.json");
    std::fs::write(&other, genesis.replace("\"test\"", "\"other\"")).unwrap();
    assert_fails(
        &paxledger(&["verify", "--genesis", path(&other), "--data", path(&network.file("v0"))]),
        1,
        "genesis hash",
    );
    assert_fails(
        &paxledger(&["verify", "--genesis", path(&other), "--data", path(&network.file("none"))]),
        1,
        "not a node's data folder",
    );
}

/// A config file that has `v0` serve at the URL of node 2.
fn with_a_config_file() -> (Network, PathBuf) {
    let network = Network::prepare(1, |_| {});
    network.key_file("v0");
    let config = network.file("node.toml");
    let rpc = network.url(2);
    std::fs::write(
        &config,
        format!("genesis\u{a0}= 'genesis.json'\rkey = 'v0.key'\ndata = 'v0'\nrpc = '{rpc}'\npeer = []\nadvertise = '127.0.0.1:1'\n"),
    )
    .unwrap();
    (network, config)
}

#[test]
fn a_flag_outranks_a_variable_and_a_variable_the_config_file() {
    let (mut network, config) = with_a_config_file();
    for (variable, flag, serves_at) in [(None, None, 2), (Some(1), None, 1), (Some(1), Some(0), 0)] {
        let mut command = Command::new(BINARY);
        command
            .args(["node", "--config", path(&config)])
            .envs(variable.map(|node| ("PAXLEDGER_RPC", network.url(node))));
        network.spawn(serves_at, command.args(flag.map(|node| format!("--rpc={}", network.url(node)))));
        network.wait_until_serving(serves_at);
        network.stop(serves_at);
    }
}

#[test]
fn the_config_and_key_files_are_read_as_notepad_and_powershell_save_them() {
    let (mut network, config) = with_a_config_file();
    let texts =
        [&config, &network.file("v0.key")].map(|file| (file.clone(), std::fs::read_to_string(file).unwrap()));
    for save in [|text: &str| format!("\u{feff}{text}").into_bytes(), crate::genesis_files::utf16] {
        texts
            .iter()
            .for_each(|(file, text)| std::fs::write(file, save(&text.replace('\n', "\r\n"))).unwrap());
        network.spawn(2, Command::new(BINARY).args(["node", "--config", path(&config)]));
        network.wait_until_serving(2);
        network.stop(2);
    }
}

#[test]
fn a_misspelt_setting_is_named_with_its_line_and_the_likely_one() {
    let dir = tempfile::tempdir().unwrap();
    let config = dir.path().join("node.toml");
    std::fs::write(&config, "\ngenesys = 'genesis.json'").unwrap();
    assert_fails(&paxledger(&["node", "--config", path(&config)]), 2, "line 2: unknown field `genesys`");
    assert_fails(&paxledger(&["node", "--config", path(&config)]), 2, "did you mean `genesis`?");
}
