use std::io::{BufRead, BufReader};
use std::os::unix::fs::PermissionsExt;
use std::process::{Command, Stdio};

use rustix::process::Signal;
use serde_json::Value;

use crate::harness::{BINARY, Network, Ports, assert_fails, eventually, path, paxledger, signal, text};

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
fn key_files_are_private_never_overwritten_and_go_both_ways_with_openssl() {
    let dir = tempfile::tempdir().unwrap();
    let (ours, theirs) = (dir.path().join("ours.key"), dir.path().join("theirs.key"));
    let made = paxledger(&["key", "new", path(&ours)]);
    assert_eq!(std::fs::metadata(&ours).unwrap().permissions().mode() & 0o777, 0o600);
    assert_fails(&paxledger(&["key", "new", path(&ours)]), 1, "never overwritten");
    assert_eq!(paxledger(&["key", "show", path(&ours)]).stdout, made.stdout);

    let openssl = |args: &[&str]| Command::new("openssl").args(args).output().unwrap().stdout;
    openssl(&["genpkey", "-algorithm", "ed25519", "-out", path(&theirs)]);
    for file in [&ours, &theirs] {
        let der = openssl(&["pkey", "-in", path(file), "-pubout", "-outform", "DER"]);
        assert_eq!(text(&paxledger(&["key", "show", path(file)]).stdout).trim(), hex::encode(&der[12..]));
    }
    std::fs::write(&theirs, std::fs::read_to_string(&ours).unwrap().replace('\n', "  \r\n ")).unwrap();
    assert_eq!(paxledger(&["key", "show", path(&theirs)]).stdout, made.stdout);
    std::fs::write(&theirs, "hello").unwrap();
    assert_fails(&paxledger(&["key", "show", path(&theirs)]), 1, "PKCS#8");
}

#[test]
fn transfer_and_the_queries_speak_in_the_assets_decimals() {
    let network = Network::running(1, |_| {});
    let (key, url) = (network.key_file("a0"), network.url(0));
    let run = |args: &[&str]| paxledger(&[args, &["--rpc", &url]].concat());
    let pay = |to, amount, asset, more: &[&str]| {
        run(&[&["transfer", "--key", path(&key), "--to", to, "--amount", amount, "--asset", asset], more]
            .concat())
    };

    let paid = pay("empty0", "10.5", "USD", &["--json", "--memo", "rent\u{1b}[2J\n\u{9b}"]);
    let receipt: Value = serde_json::from_slice(&paid.stdout).unwrap();
    let id = receipt["id"].as_str().unwrap();
    let shown = run(&["tx", id]);
    assert!(
        text(&shown.stdout).contains("10.50 USD to empty0")
            && text(&shown.stdout).contains(r"rent\u{1b}[2J\n\u{9b}")
    );
    assert!(text(&run(&["tx", id, "--json"]).stdout).contains(r"rent\u001b[2J\n\u009b"));

    let all_at_once = std::thread::scope(|scope| {
        [(); 5].map(|()| scope.spawn(|| pay("empty0", "1", "USD", &[]))).map(|thread| thread.join().unwrap())
    });
    assert!(all_at_once.iter().all(|paid| paid.status.success()));
    assert_fails(&pay("empty0", "5000", "USD", &[]), 1, "insufficient_funds");
    assert_fails(&pay("nobody", "1", "USD", &[]), 1, "\"nobody\"");
    assert_fails(&pay("empty0", "1", "usd", &[]), 1, "GOLD, USD");
    assert_fails(&pay("empty0", "1.005", "USD", &[]), 2, "2 decimals");
    assert_fails(&pay("empty0", "-1", "USD", &[]), 2, "no sign");
    assert_fails(&pay("empty0", "0", "USD", &[]), 2, "above zero");
    assert!(text(&run(&["account", "empty0"]).stdout).contains("15.50 USD"));
    assert!(text(&run(&["block", "1"]).stdout).contains("signed by     v0"));
    assert_eq!(
        serde_json::from_slice::<Value>(&run(&["status", "--json"]).stdout).unwrap()["genesis_hash"],
        network.genesis_hash
    );
    assert_fails(&run(&["block", "99"]), 1, "no block 99");
    assert_fails(&run(&["tx", "xyz"]), 2, "64 hex digits");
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
    assert_fails(&paxledger(&["genesis", "check", path(&broken)]), 1, "2 decimals");
    std::fs::write(&broken, genesis.replace("2026-01-01", "2926-01-01")).unwrap();
    assert!(text(&paxledger(&["genesis", "check", path(&broken)]).stderr).contains("in the future"));
    assert_fails(
        &paxledger(&["verify", "--genesis", path(&other), "--data", path(&network.file("v1"))]),
        1,
        "genesis hash",
    );
    assert_fails(
        &paxledger(&["verify", "--genesis", path(&other), "--data", path(&network.file("none"))]),
        1,
        "not a node's data folder",
    );
    assert_fails(&paxledger(&["node", "--key", "k", "--data", "d"]), 2, "--genesis");
    network.start_all(1..2);
}

#[test]
fn a_flag_outranks_a_variable_and_a_variable_the_config_file() {
    let mut network = Network::prepare(1, |_| {});
    network.key_file("v0");
    let config = network.file("node.toml");
    let rpc = network.url(2);
    std::fs::write(
        &config,
        format!("genesis\u{a0}= 'genesis.json'\rkey = 'v0.key'\ndata = 'v0'\nrpc = '{rpc}'\npeer = []\nadvertise = '127.0.0.1:1'\n"),
    )
    .unwrap();
    for (variable, flag, serves_at) in [(None, None, 2), (Some(1), None, 1), (Some(1), Some(0), 0)] {
        let mut command = Command::new(BINARY);
        command
            .args(["node", "--config", path(&config)])
            .envs(variable.map(|node| ("PAXLEDGER_RPC", network.url(node))));
        network.spawn(serves_at, command.args(flag.map(|node| format!("--rpc={}", network.url(node)))));
        network.wait_until_serving(serves_at);
        network.stop(serves_at);
    }
    // Both files as Notepad saves them, and as PowerShell does.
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
    std::fs::write(&config, "\ngenesys = 'genesis.json'").unwrap();
    assert_fails(&paxledger(&["node", "--config", path(&config)]), 2, "line 2: unknown field `genesys`");
    assert_fails(&paxledger(&["node", "--config", path(&config)]), 2, "did you mean `genesis`?");
}
