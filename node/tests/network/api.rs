use std::io::{Read, Write};

use serde_json::{Value, json};

use crate::harness::{Network, OPENING_BALANCE, SUBMIT_AND_WAIT, Transfer, public, transfer};
use crate::lists::each;

fn call(network: &Network, method: &str, params: Value) -> Value {
    let (code, answer) = network.post(
        0,
        "/rpc",
        &json!({ "jsonrpc": "2.0", "id": 1, "method": method, "params": params }).to_string(),
    );
    assert_eq!(code, 200);
    answer
}

#[test]
fn bad_input_gets_its_cause_and_changes_nothing() {
    let network = Network::running(1, |_| {});
    let good = transfer("a0", 0, "a1", 5);
    let edited = |pointer: &str, value: Value| {
        let mut transaction = network.sign(&good);
        *transaction.pointer_mut(pointer).unwrap() = value;
        transaction.to_string()
    };
    let signed = |transfer: Transfer| network.sign(&transfer).to_string();
    let cases = [
        (edited("/action/legs/0/amount", json!("6")), "bad_signature", "changed since"),
        (edited("/signature", json!("00".repeat(64))), "bad_signature", "signature"),
        (good.sign(&"ab".repeat(32)).1.to_string(), "bad_signature", "another chain"),
        ("{\"sender\": ".to_owned(), "malformed_json", "line 1"),
        (String::new(), "malformed_json", "not JSON"),
        ("[".repeat(100_000), "malformed_json", "not JSON"),
        ("7".to_owned(), "malformed_transaction", "object"),
        (edited("/sender", json!("abc")), "malformed_transaction", "sender: expected 64 hex digits"),
        (edited("/nonce", json!(-1)), "malformed_transaction", "nonce"),
        (edited("/action/legs/0/amount", json!(5)), "malformed_transaction", "action.legs[0].amount"),
        (edited("/action/legs/0/amount", json!("0.05")), "malformed_transaction", "base units"),
        (edited("/action/legs", json!([])), "malformed_transaction", "1 to 256 legs"),
        (edited("/action", json!({ "type": "anchor" })), "malformed_transaction", "needs `digest`"),
        (
            signed(good.clone()).replace("\"memo\"", "\"note\""),
            "malformed_transaction",
            "unknown field `note`",
        ),
        (
            signed(good.clone()).replacen('{', "{\"nonce\":0,", 1),
            "malformed_transaction",
            "duplicate field `nonce`",
        ),
        (signed(transfer("a0", 0, "a1", 0)), "malformed_transaction", "zero"),
        (signed(Transfer { memo: "x".repeat(257), ..good.clone() }), "malformed_transaction", "257 bytes"),
        (signed(transfer("nobody", 0, "a1", 5)), "unknown_sender", "no account"),
        (signed(Transfer { expires_at: 1_800_000_000, ..good.clone() }), "expired", "milliseconds"),
        (signed(transfer("a0", u64::MAX, "a1", 5)), "nonce_too_far_ahead", "65536"),
    ];
    for (body, reason, cause) in &cases {
        let (code, answer) = network.post(0, "/v1/transactions", body);
        let error = &answer["error"];
        assert_eq!(
            (code, &error["reason"], &error["retryable"]),
            (400, &json!(reason), &json!(false)),
            "{answer}"
        );
        assert!(error["message"].as_str().unwrap().contains(cause), "{answer}");
    }
    assert_eq!(network.receipt(0, &good, "none")["error"]["reason"], "not_found");
    assert_eq!((network.balance(0, "a0"), &network.status(0)["height"]), (OPENING_BALANCE, &json!(0)));
}

#[test]
fn each_item_of_a_batch_gets_its_own_result() {
    let network = Network::running(1, |_| {});
    let [first, second] = [0, 1].map(|nonce| network.sign(&transfer("a0", nonce, "a1", 5)));
    let mut forged = first.clone();
    forged["action"]["legs"][0]["amount"] = json!("6");
    let (code, results) = network.post(0, SUBMIT_AND_WAIT, &json!([forged, first, 7, second]).to_string());
    let outcome = |result: &Value| result.get("status").unwrap_or(&result["error"]["reason"]).clone();
    let outcomes: Vec<_> = results.as_array().unwrap().iter().map(outcome).collect();
    assert_eq!(
        (code, json!(outcomes)),
        (200, json!(["bad_signature", "succeeded", "malformed_transaction", "succeeded"]))
    );
}

#[test]
fn wrong_routes_and_parameters_get_errors_of_the_same_shape() {
    let network = Network::running(1, |_| {});
    for (route, code, reason) in [
        ("/v2/status", 404, "not_found"),
        ("/rpc", 405, "method_not_allowed"),
        ("/v1/accounts/nobody", 404, "not_found"),
        ("/v1/accounts/%ff", 400, "invalid_parameter"),
        ("/v1/transactions/xyz", 400, "invalid_parameter"),
        (&format!("/v1/transactions/{}?wait=soon", "00".repeat(32)), 400, "invalid_parameter"),
        (&format!("/v1/transactions/{}?wait=final&timeout_ms=1", "00".repeat(32)), 404, "not_found"),
        ("/v1/blocks/18446744073709551615", 404, "not_found"),
        ("/v1/blocks/0/transactions?limt=1", 400, "invalid_parameter"),
        (&format!("/v1/transactions/{}?wait=&timeout_ms=", "00".repeat(32)), 404, "not_found"),
        ("/v1/blocks/-1", 400, "invalid_parameter"),
        ("/v1/blocks/0/transactions?limit=1001", 400, "invalid_parameter"),
        ("/v1/blocks/0/transactions?cursor=x", 400, "invalid_parameter"),
    ] {
        let (found, answer) = network.get(0, route);
        assert_eq!((found, &answer["error"]["reason"]), (code, &json!(reason)), "{route}");
    }
}

#[test]
fn a_request_that_is_too_large_is_refused() {
    let network = Network::running(1, |_| {});
    assert_eq!(network.post(0, "/v1/transactions", &json!(vec![0; 10_001]).to_string()).0, 413);

    let mut socket = std::net::TcpStream::connect(network.url(0).trim_start_matches("http://")).unwrap();
    socket
        .write_all(b"POST /v1/transactions HTTP/1.1\r\nHost: node\r\nContent-Length: 99999999999\r\n\r\n")
        .unwrap();
    let mut status_line = [0; 12];
    socket.read_exact(&mut status_line).unwrap();
    assert_eq!(&status_line, b"HTTP/1.1 413", "an oversized body is refused before it is sent");
}

/// A node that has stored these transfers as block 1, and has been restarted since.
fn with_a_stored_block() -> (Network, Vec<Transfer>) {
    let mut network = Network::running(1, |_| {});
    let transfers: Vec<_> =
        (0..150).map(|nonce| Transfer { memo: "März ☕".into(), ..transfer("a0", nonce, "a1", 1) }).collect();
    let signed: Vec<_> = transfers.iter().map(|sent| network.sign(sent)).collect();
    let receipts = call(
        &network,
        "submit_transactions",
        json!({ "transactions": signed, "wait": "block", "timeout_ms": 60_000 }),
    )["result"]
        .clone();
    assert_eq!(
        call(&network, "submit_transaction", json!({ "transaction": signed[7] }))["result"],
        receipts[7]
    );
    network.stop(0);
    network.start_all(0..1);
    (network, transfers)
}

#[test]
fn each_method_has_a_rest_twin() {
    let (network, transfers) = with_a_stored_block();
    let (id, block) = (network.id(&transfers[7]), network.get(0, "/v1/blocks/1").1);
    let (hash, shouted_key) = (block["hash"].as_str().unwrap(), format!("0x{}", public("a0").to_uppercase()));
    for (method, params, route) in [
        ("status", json!({}), "/v1/status".to_owned()),
        ("list_assets", json!([]), "/v1/assets".to_owned()),
        ("get_transaction", json!({ "id": id }), format!("/v1/transactions/{id}")),
        ("get_account", json!({ "account": "a0" }), format!("/v1/accounts/{shouted_key}")),
        ("get_block", json!({ "block": 1 }), format!("/v1/blocks/{hash}")),
        ("get_block", json!({ "block": "latest" }), "/v1/blocks/1".to_owned()),
        ("get_block", json!({ "block": network.genesis_hash }), "/v1/blocks/0".to_owned()),
        (
            "list_block_transactions",
            json!({ "block": "1", "limit": 3 }),
            "/v1/blocks/1/transactions?limit=3".to_owned(),
        ),
    ] {
        assert_eq!(
            (200, call(&network, method, params)["result"].clone()),
            network.get(0, &route),
            "{method}"
        );
    }
    assert_eq!((&block["parent"], &block["transaction_count"]), (&json!(network.genesis_hash), &json!(150)));
    assert_eq!(network.get(0, "/v1/blocks/0").1["time"], "2026-01-01T00:00:00Z");
}

#[test]
fn the_pages_of_a_block_neither_skip_nor_repeat() {
    let (network, transfers) = with_a_stored_block();
    let listed = each(&network.list(0, "/v1/blocks/1/transactions?limit=47"), "transaction");
    assert_eq!(listed, transfers.iter().map(|sent| network.sign(sent)).collect::<Vec<_>>());
}

#[test]
fn json_rpc_follows_its_specification() {
    let network = Network::running(1, |_| {});
    let send = |body: &str| network.post(0, "/rpc", body);
    for (body, id, code) in [
        ("{", json!(null), -32700),
        ("[]", json!(null), -32600),
        (r#"{"jsonrpc": "2.0", "method": 1}"#, json!(null), -32600),
        (r#"{"jsonrpc": "1.0", "method": "status", "id": 3}"#, json!(3), -32600),
        (r#"{"jsonrpc": "2.0", "method": "status", "id": {}}"#, json!(null), -32600),
        (r#"{"jsonrpc": "2.0", "method": "status", "params": 1, "id": 3}"#, json!(3), -32600),
        (r#"{"jsonrpc": "2.0", "method": "status", "params": {"wiat": 1}, "id": 3}"#, json!(3), -32602),
        (r#"{"jsonrpc": "2.0", "method": "fly", "id": "x"}"#, json!("x"), -32601),
        (r#"{"jsonrpc": "2.0", "method": "get_account", "id": null}"#, json!(null), -32602),
        (r#"{"jsonrpc": "2.0", "method": "get_account", "params": ["a0"], "id": -1.5}"#, json!(-1.5), -32602),
        (r#"{"jsonrpc": "2.0", "method": "get_block", "params": {"block": 9}, "id": 3}"#, json!(3), -32000),
    ] {
        let answer = send(body).1;
        assert_eq!(
            (answer.get("id"), &answer["error"]["code"], answer.get("result")),
            (Some(&id), &json!(code), None),
            "{body}"
        );
        assert!(answer["error"]["data"]["reason"].is_string());
    }
    let sent = transfer("a0", 0, "a1", 5);
    let one_too_many = json!({ "transaction": network.sign(&sent), "transactions": [] });
    assert_eq!(call(&network, "submit_transaction", one_too_many)["error"]["code"], -32602);
    let notification = json!({ "jsonrpc": "2.0", "method": "submit_transaction", "params": { "transaction": network.sign(&sent), "timeout_ms": 60_000 } });
    assert_eq!(send(&notification.to_string()), (204, Value::Null));
    assert_eq!(network.receipt(0, &sent, "none")["status"], "succeeded");
    assert_eq!(send(&json!([notification]).to_string()), (204, Value::Null));
    let answers =
        send(&json!([1, notification, { "jsonrpc": "2.0", "method": "status", "id": "s" }]).to_string()).1;
    assert_eq!(
        (&answers[0]["error"]["code"], &answers[1]["id"], answers.get(2)),
        (&json!(-32600), &json!("s"), None)
    );
}
