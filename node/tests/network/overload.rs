//! Clients that ask too much, of a node with a cap on its memory and its files.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpStream;
use std::time::Duration;

use serde_json::{Value, json};

use crate::harness::{Network, PATIENCE, SUBMIT_AND_WAIT, Transfer, eventually, transfer};

const MEMORY_CAP_KIB: usize = 640 << 10;
/// Half of them may be clients' connections.
const FILES: usize = 512;

/// One validator, which dies if it asks for more memory.
fn capped() -> Network {
    let mut network = Network::prepare(1, |_| {});
    let script = format!("ulimit -d {MEMORY_CAP_KIB} && ulimit -n {FILES} && exec \"$@\"");
    let mut shell = network.command_under(&["sh", "-c", &script, "sh"], 0);
    // Neither address space that is only reserved nor a stack for each core should count.
    network.spawn(0, shell.env("MIMALLOC_ARENA_RESERVE", "32MiB").env("TOKIO_WORKER_THREADS", "2"));
    network.wait_until_ready(0, 0);
    network
}

fn open(network: &Network, bytes: &str) -> TcpStream {
    let mut socket = TcpStream::connect(network.url(0).trim_start_matches("http://")).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    socket.write_all(bytes.as_bytes()).unwrap();
    socket
}

fn head(route: &str, length: usize) -> String {
    format!("POST {route} HTTP/1.1\r\nHost: node\r\nContent-Length: {length}\r\n\r\n")
}

fn post(network: &Network, route: &str, body: &str) -> TcpStream {
    open(network, &(head(route, body.len()) + body))
}

/// The status line and the headers.
fn answer_head(socket: &TcpStream) -> String {
    BufReader::new(socket)
        .lines()
        .map(Result::unwrap)
        .take_while(|line| !line.is_empty())
        .collect::<Vec<_>>()
        .join("\n")
}

/// A control character takes six bytes of JSON.
fn long_in_json(count: u64) -> Vec<Transfer> {
    (0..count).map(|nonce| Transfer { memo: "\u{1}".repeat(256), ..transfer("a0", nonce, "a1", 1) }).collect()
}

fn assert_pays(network: &Network, sender: &str, nonce: u64) {
    assert_eq!(network.submit(0, &transfer(sender, nonce, "a19", 1), "block")["status"], "succeeded");
}

#[test]
fn a_request_that_waits_no_longer_holds_its_body() {
    let (network, padding) = (capped(), " ".repeat(31 << 20));
    // Each waits for as long as a node allows, so that it is the closing of the gap that ends them all.
    let timeout_ms = 300_000;
    let wait_behind_a_gap = |nonce: u64| {
        let sent = transfer("a0", nonce, "a1", 1);
        let params = json!({ "transaction": network.sign(&sent), "timeout_ms": timeout_ms });
        let call = json!({ "jsonrpc": "2.0", "id": 1, "method": "submit_transaction", "params": params });
        let socket = match nonce % 2 {
            0 => post(&network, "/rpc", &format!("{call}{padding}")),
            _ => post(
                &network,
                &format!("/v1/transactions?timeout_ms={timeout_ms}"),
                &format!("{}{padding}", network.sign(&sent)),
            ),
        };
        eventually("it is admitted", || network.receipt(0, &sent, "none")["status"] == "pending");
        socket
    };
    let waiting: Vec<_> = (1..=10).map(wait_behind_a_gap).collect();
    assert_pays(&network, "a0", 0);
    waiting.iter().for_each(|socket| assert!(answer_head(socket).starts_with("HTTP/1.1 200")));
}

#[test]
fn deep_and_wide_json_costs_a_bounded_amount() {
    let network = capped();
    let deep = format!("{}{}", "[".repeat(50_000), "]".repeat(50_000));
    let wide = format!("[{}0]", "0,".repeat(15 << 20));
    for inside in [deep, wide] {
        let body = format!(r#"{{"action": {{"legs": {inside}, "type": "transfer"}}}}"#);
        assert_eq!(network.post(0, "/v1/transactions", &body).1["error"]["reason"], "malformed_transaction");
    }
    assert_eq!(network.post(0, "/rpc", &"[".repeat(31 << 20)).1["error"]["code"], -32700);
}

#[test]
fn stalled_bodies_cost_a_bounded_amount() {
    let network = capped();
    let nearly_all = head("/v1/transactions", 32 << 20) + &" ".repeat(31 << 20);
    let stalled: Vec<_> = (0..24).map(|_| open(&network, &nearly_all)).collect();
    let large = "[]".to_owned() + &" ".repeat(31 << 20);
    let refused = answer_head(&post(&network, "/v1/transactions", &large));
    assert!(refused.starts_with("HTTP/1.1 503") && refused.contains("retry-after: 1"), "{refused}");
    assert_pays(&network, "a0", 0);
    drop(stalled);
    eventually("there is room again", || network.post(0, "/v1/transactions", &large).0 == 200);
}

#[test]
fn idle_and_slow_connections_make_way_for_those_in_use() {
    let network = capped();
    for (nonce, start) in (0..).zip(["", "GET /v1/status HTTP/1.1\r\nHost: no", &head("/rpc", 100)]) {
        let held: Vec<_> = (0..FILES + 100).map(|_| open(&network, start)).collect();
        let body = network.sign(&transfer("a0", nonce, "a1", 1)).to_string();
        assert!(
            answer_head(&post(&network, &format!("{SUBMIT_AND_WAIT}&wait=block"), &body))
                .starts_with("HTTP/1.1 200")
        );
        let closed = held[0].peek(&mut [0]).map_err(|cause| cause.kind());
        assert!(matches!(closed, Ok(0) | Err(std::io::ErrorKind::ConnectionReset)), "{closed:?}");
    }
}

#[test]
fn a_stream_of_events_outlasts_idle_connections() {
    let network = capped();
    let get = |route: &str| {
        let socket = open(&network, &format!("GET {route} HTTP/1.1\r\nHost: node\r\n\r\n"));
        assert!(answer_head(&socket).starts_with("HTTP/1.1 200"));
        socket
    };
    let stream = get("/v1/events");
    let _idle: Vec<_> = (0..FILES / 2 - 20).map(|_| get("/healthz")).collect();
    // Only after a second does a connection count as idle.
    std::thread::sleep(Duration::from_secs(1));
    let _newcomers: Vec<_> = (0..40).map(|_| get("/healthz")).collect();
    assert_pays(&network, "a0", 0);
    assert!(BufReader::new(stream).lines().map(Result::unwrap).any(|line| line == "event: block"));
}

#[test]
fn streams_of_events_that_nobody_reads_cost_a_bounded_amount() {
    let network = capped();
    let transfers = long_in_json(5_000);
    network.submit_all(0, &transfers, "block");
    // Each is owed about 9 MB, and all of them together more than the cap.
    let follow = |_| open(&network, "GET /v1/events?from=0&account=a1 HTTP/1.1\r\nHost: node\r\n\r\n");
    let unread: Vec<_> = (0..80).map(follow).collect();
    assert!(unread.iter().all(|socket| answer_head(socket).starts_with("HTTP/1.1 200")));
    assert_pays(&network, "a1", 0);
    // One that reads on is served as all the others were, so they have had their turns by its end.
    let last = transfers[4_999].sign(&network.genesis_hash).0.to_string();
    assert!(BufReader::new(&unread[0]).lines().map(Result::unwrap).any(|line| line.contains(&last)));
    assert_pays(&network, "a1", 1);
}

#[test]
fn headers_are_taken_up_to_their_limit_and_no_further() {
    let network = Network::running(1, |_| {});
    let status_for = |bytes: usize| {
        let start = "GET /healthz HTTP/1.1\r\nHost: node\r\nPadding: ";
        let request = format!("{start}{}\r\n\r\n", "x".repeat(bytes - start.len() - 4));
        answer_head(&open(&network, &request)).split(' ').nth(1).unwrap().to_owned()
    };
    assert_eq!([64 << 10, (64 << 10) + 1].map(status_for), ["200", "431"]);
}

#[test]
fn answers_that_nobody_reads_cost_a_bounded_amount() {
    let network = capped();
    let transfers = long_in_json(500);
    let block = &network.submit_all(0, &transfers, "block")[250]["block"];
    let params = json!({ "block": block, "limit": 1_000 });
    let page = json!({ "jsonrpc": "2.0", "id": 1, "method": "list_block_transactions", "params": params });
    let pages = (30 << 20) / network.post_bytes(0, "/rpc", &page.to_string()).1.len();
    let batch = json!(vec![page; pages]).to_string();
    let unread: Vec<_> = (0..32).map(|_| post(&network, "/rpc", &batch)).collect();
    let heads: Vec<_> = unread.iter().map(answer_head).collect();
    let length = |head: &String| {
        head.split_once("content-length: ").unwrap().1.lines().next().unwrap().parse::<usize>().unwrap()
    };
    assert!(heads.iter().map(length).sum::<usize>() < 16 * (30 << 20), "most of it was refused");
    assert_pays(&network, "a1", 0);
    drop(unread);
    let is_whole =
        |answers: Value| answers.as_array().is_some_and(|all| all.iter().all(|one| one["error"].is_null()));
    eventually("there is room again", || is_whole(network.post(0, "/rpc", &batch).1));
}

#[test]
fn a_json_rpc_answer_that_finds_no_room_becomes_a_json_rpc_error() {
    let network = Network::running(1, |_| {});
    // The answer echoes the id, and four such fill one caller's share.
    let call = format!(r#"{{"jsonrpc": "2.0", "method": "status", "id": "{}"}}"#, "x".repeat(30 << 20));
    let ask = |_| {
        let socket = post(&network, "/rpc", &call);
        assert!(answer_head(&socket).starts_with("HTTP/1.1 200"));
        socket
    };
    let _unread: Vec<_> = (0..4).map(ask).collect();
    let (code, answer) = network.post(0, "/rpc", &call.replace("status", "fly"));
    assert_eq!((code, &answer["jsonrpc"], answer.get("id")), (503, &json!("2.0"), Some(&Value::Null)));
    assert_eq!(answer["error"]["data"]["reason"], "overloaded");
}

#[test]
fn bad_signatures_in_bulk_hold_up_nobody_not_even_the_sender_that_they_name() {
    let network = capped();
    let mut forged = network.sign(&transfer("a0", 0, "a1", 1));
    forged["memo"] = json!("changed");
    let batch = json!(vec![forged; 10_000]).to_string();
    let flood: Vec<_> = (0..12).map(|_| post(&network, "/v1/transactions", &batch)).collect();
    assert_pays(&network, "a0", 0);
    let heads: Vec<_> = flood.iter().map(answer_head).collect();
    let is_refused = |head: &String| head.starts_with("HTTP/1.1 503") && head.contains("retry-after");
    assert!(heads.iter().all(|head| head.starts_with("HTTP/1.1 200") || is_refused(head)), "{heads:?}");
    assert_pays(&network, "a0", 1);
}

#[test]
fn a_sender_that_fills_its_share_with_gaps_and_rivals_keeps_out_only_itself() {
    let network = capped();
    let rival = |n: u64| Transfer { memo: format!("{n:256}"), ..transfer("a0", 1 + n / 4, "a1", 1) };
    let is_refused = |first: &u64| {
        let receipts = network.submit_all(0, &(*first..first + 5_000).map(rival).collect::<Vec<_>>(), "none");
        receipts[4_999]["error"]["reason"] == "sender_busy"
    };
    assert!((0..100_000).step_by(5_000).any(|first| is_refused(&first)));
    let refused =
        answer_head(&post(&network, "/v1/transactions", &network.sign(&rival(100_000)).to_string()));
    assert!(refused.starts_with("HTTP/1.1 429") && refused.contains("retry-after"), "{refused}");
    let others: Vec<_> = (0..100).rev().map(|nonce| transfer("a1", nonce, "a2", 1)).collect();
    assert!(network.submit_all(0, &others, "block").iter().all(|receipt| receipt["status"] == "succeeded"));
}
