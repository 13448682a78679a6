//! TLS, tokens and CORS.

use std::fs;
use std::io::Read;
use std::net::TcpStream;
use std::process::{Command, Output};

use serde_json::{Value, json};
use ureq::http::{HeaderMap, Request};

use crate::harness::{BINARY, Network, assert_fails, eventually, key, path, paxledger, text, transfer};

pub const READ: &str = "reader-4f1c9a7e03b2d865";
pub const SUBMIT: &str = "writer-b86e02d7c4a9f135";

/// As Notepad saves it: UTF-16 with a mark, and CRLF.
pub fn write_tokens(network: &Network) -> String {
    let lines = format!("# who may call\r\n\r\n  read\t{READ}  # audit\r\nSubmit {SUBMIT}");
    fs::write(network.file("tokens"), crate::genesis_files::utf16(&lines)).unwrap();
    path(&network.file("tokens")).to_owned()
}

/// `ca.pem` signs `node.pem`.
pub fn write_certificates(network: &Network) {
    let common = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2";
    let node = "-subj /CN=node -keyout node.key -out node.pem -CA ca.pem -CAkey ca.key \
                -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE";
    for own in ["-subj /CN=ca -keyout ca.key -out ca.pem", node] {
        let words = common.split(' ').chain(own.split(' '));
        let made = Command::new("openssl").args(words).current_dir(network.dir.path()).output().unwrap();
        assert!(made.status.success(), "{}", text(&made.stderr));
    }
}

fn call(network: &Network, line: &str, headers: &[(&str, &str)], body: &str) -> (u16, HeaderMap, Value) {
    let (method, route) = line.split_once(' ').unwrap();
    let request = Request::builder().method(method).uri(format!("{}{route}", network.url(0)));
    let request = headers.iter().fold(request, |request, (name, value)| request.header(*name, *value));
    let agent: ureq::Agent =
        ureq::Agent::config_builder().http_status_as_error(false).proxy(None).build().into();
    let (head, mut body) = agent.run(request.body(body).unwrap()).unwrap().into_parts();
    (
        head.status.as_u16(),
        head.headers,
        serde_json::from_slice(&body.read_to_vec().unwrap()).unwrap_or_default(),
    )
}

#[test]
fn a_token_opens_only_what_it_is_for_over_rest_and_json_rpc() {
    let mut network = Network::prepare(1, |_| {});
    network.start_with(0, &["--tokens", &write_tokens(&network)]);
    eventually("the probes need no token", || network.is_ready(0));
    let (read, submit) = (format!("Bearer {READ}"), format!("bearer  {SUBMIT}"));
    let sent = transfer("a0", 0, "a1", 1);
    let status = json!({ "jsonrpc": "2.0", "id": 1, "method": "status" });
    let payment = json!({ "jsonrpc": "2.0", "id": 2, "method": "submit_transaction", "params": { "transaction": network.sign(&sent) } });
    let (signed, both) = (network.sign(&sent).to_string(), json!([status, payment]).to_string());
    let (status, look_up) = (status.to_string(), format!("GET /v1/transactions/{}", network.id(&sent)));
    for (line, token, body, code, reason) in [
        ("GET /v1/status", "", "", 401, "unauthorized"),
        ("GET /nowhere", "", "", 401, "unauthorized"),
        ("GET /v1/status", &read[..read.len() - 1], "", 401, "unauthorized"),
        ("GET /v1/status", &format!("Basic {READ}"), "", 401, "unauthorized"),
        ("POST /v1/transactions", "", &signed, 401, "unauthorized"),
        ("POST /rpc", "", &status, 401, "unauthorized"),
        ("POST /v1/transactions", &read, &signed, 403, "forbidden"),
        ("POST /rpc", &read, &both, 403, "forbidden"),
        (&look_up, &read, "", 404, "not_found"),
        ("POST /rpc", &read, &status, 200, ""),
        ("POST /rpc", &submit, &both, 200, ""),
        ("POST /v1/transactions", &submit, &signed, 200, ""),
        (&look_up, &submit, "", 200, ""),
    ] {
        let header = (!token.is_empty()).then_some(("authorization", token));
        let (found, headers, answer) = call(&network, line, header.as_slice(), body);
        let error = if line == "POST /rpc" { &answer["error"]["data"] } else { &answer["error"] };
        assert_eq!((found, error["reason"].as_str().unwrap_or_default()), (code, reason), "{line}: {answer}");
        assert_eq!(headers.contains_key("www-authenticate"), code == 401);
    }
    let refused_id =
        |body: &str| call(&network, "POST /rpc", &[("authorization", &read)], body).2.get("id").cloned();
    assert_eq!((refused_id(&payment.to_string()), refused_id(&both)), (Some(json!(2)), Some(Value::Null)));
}

#[test]
fn the_cli_pays_over_tls_with_a_token_and_no_secret_reaches_a_log() {
    let mut network = Network::prepare(1, |_| {});
    write_certificates(&network);
    write_tokens(&network);
    let config = network.file("node.toml");
    fs::write(&config, "tls-cert = 'node.pem'\ntls-key = 'node.key'\ntokens = 'tokens'").unwrap();
    network.spawn(0, network.command(0).env("PAXLEDGER_LOG", "trace").args(["--config", path(&config)]));
    network.wait_until_serving(0);
    let url = network.url(0).replace("http:", "https:");
    network.key_file("a0");
    fs::write(network.file("token"), format!("\u{feff}{SUBMIT}\r\n")).unwrap();
    let mut said = String::new();
    let mut run = |words: &str| -> Output {
        let variables = [("PAXLEDGER_LOG", "trace"), ("PAXLEDGER_URL", &url), ("PAXLEDGER_TOKEN", READ)];
        let mut command = Command::new(BINARY);
        let output =
            command.args(words.split(' ')).envs(variables).current_dir(network.dir.path()).output().unwrap();
        said.extend([text(&output.stdout), text(&output.stderr)]);
        output
    };
    let pay = "transfer --key a0.key --to a1 --amount 1 --asset USD --ca-file ca.pem";
    assert!(text(&run(&format!("{pay} --token-file token")).stdout).contains("succeeded"));
    assert!(text(&run("account a1 --ca-file ca.pem").stdout).contains("1001.00 USD"));
    assert_fails(&run(pay), 1, "may only read");
    assert_fails(&run("status"), 1, "certificate");
    assert_fails(&run("status --ca-file token"), 1, "no certificate");
    assert_fails(&run(&format!("status --rpc {}", network.url(0))), 1, "use https://");
    assert_fails(&run(&format!("status --ca-file ca.pem --token {SUBMIT}x")), 1, "does not know that token");
    assert_fails(&run(&format!("status --token-file {SUBMIT}")), 1, "--token-file");
    assert!(text(&run("status --help").stdout).contains("PAXLEDGER_TOKEN"));
    let misplaced = ["PAXLEDGER_TOKENS", "PAXLEDGER_KEY", "PAXLEDGER_TLS_KEY"].map(|name| (name, SUBMIT));
    said += text(&Command::new(BINARY).args(["node", "--help"]).envs(misplaced).output().unwrap().stdout);

    network.stop(0);
    said += &network.log(0);
    assert!(said.contains("TRACE"));
    let pem_line = |file| fs::read_to_string(network.file(file)).unwrap().lines().nth(1).unwrap().to_owned();
    let mut secrets = ["node.key", "v0.key", "a0.key"].map(pem_line).to_vec();
    for bytes in [READ.as_bytes(), SUBMIT.as_bytes(), key("v0").as_bytes(), key("a0").as_bytes()] {
        let listed = format!("{bytes:?}").trim_matches(['[', ']']).to_owned();
        secrets.extend([String::from_utf8_lossy(bytes).into_owned(), hex::encode(bytes), listed]);
    }
    secrets.iter().for_each(|secret| assert!(!said.contains(secret), "{secret} is in a log"));
}

#[test]
fn a_tls_handshake_that_never_starts_is_ended() {
    let mut network = Network::prepare(1, |_| {});
    write_certificates(&network);
    let (certificate, key) = (network.file("node.pem"), network.file("node.key"));
    network.start_with(0, &["--tls-cert", path(&certificate), "--tls-key", path(&key)]);
    let mut silent = TcpStream::connect(network.url(0).trim_start_matches("http://")).unwrap();
    silent.set_read_timeout(Some(std::time::Duration::from_secs(50))).unwrap();
    assert_eq!(silent.read(&mut [0]).unwrap(), 0);
}

#[test]
fn wrong_access_settings_are_named_without_their_secrets() {
    let network = Network::prepare(1, |_| {});
    write_certificates(&network);
    let run = |flags: &str| {
        network.command(0).args(flags.split(' ')).current_dir(network.dir.path()).output().unwrap()
    };
    for (lines, cause) in [
        (format!("# ours\n{SUBMIT}"), "line 2: it must be"),
        (format!("{SUBMIT} read"), "line 1: it must be"),
        (format!("read {READ}\n\nsubmit \"{SUBMIT}\""), "line 3: a token has"),
        ("read short".to_owned(), "line 1: a token has 16"),
        (format!("read {SUBMIT}\nsubmit {SUBMIT}"), "line 2: an earlier line"),
        ("# none yet".to_owned(), "no token"),
    ] {
        fs::write(network.file("tokens"), lines).unwrap();
        let output = run("--tokens tokens");
        assert_fails(&output, 1, cause);
        assert!(!text(&output.stderr).contains(SUBMIT));
    }
    for (flags, code, cause) in [
        ("--tls-cert node.pem", 2, "give both"),
        ("--tls-cert node.pem --tls-key ca.key", 1, "not that of the first certificate"),
        ("--tls-cert node.key --tls-key node.key", 1, "no certificate"),
        ("--tls-cert node.pem --tls-key node.pem", 1, "no private key"),
        ("--rpc https://127.0.0.1:0", 2, "https needs"),
        ("--cors-origin https://pay.example/app", 2, "neither an origin"),
    ] {
        assert_fails(&run(flags), code, cause);
    }
    assert_fails(&paxledger(&["status", "--rpc", &network.url(0), "--token", "two words"]), 2, "one word");
}

#[test]
fn an_api_that_is_open_to_a_network_is_warned_of() {
    let mut network = Network::prepare(1, |_| {});
    let (open, tokens) = (format!("0.0.0.0:{}", network.ports.base + 100), write_tokens(&network));
    for (flags, warnings) in [
        (&[][..], [false, false]),
        (&["--rpc", &open, "--tokens", &tokens], [true, false]),
        (&["--rpc", &open], [true, true]),
    ] {
        network.start_with(0, flags);
        network.stop(0);
        assert_eq!(["in the clear", "without a token"].map(|words| network.log(0).contains(words)), warnings);
    }
}

#[test]
fn only_listed_origins_pass_the_preflight_and_may_read_answers() {
    let mut network = Network::prepare(1, |_| {});
    network.variables.push((
        0,
        "PAXLEDGER_CORS_ORIGIN",
        "https://Pay.example:443/,http://localhost:3000".into(),
    ));
    network.start_with(0, &["--tokens", &write_tokens(&network)]);
    for (origin, is_listed) in
        [("https://pay.example", true), ("http://localhost:3000", true), ("https://pay.example.org", false)]
    {
        let allowed =
            |headers: &HeaderMap| headers.get("access-control-allow-origin").map(|value| value == origin);
        let asks = [("origin", origin), ("access-control-request-method", "POST")];
        let (code, headers, _) = call(&network, "OPTIONS /rpc", &asks, "");
        assert_eq!((code, allowed(&headers)), if is_listed { (204, Some(true)) } else { (403, None) });
        assert_eq!(headers.contains_key("access-control-allow-headers"), is_listed);
        let (code, headers, _) = call(&network, "GET /v1/status", &asks[..1], "");
        assert_eq!((code, allowed(&headers)), (401, is_listed.then_some(true)));
        assert_eq!(headers["vary"], "origin");
    }
}
