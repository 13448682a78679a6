//! Lists, search and statistics.

use serde_json::{Value, json};

use crate::governed::{ADMIN, governed};
use crate::harness::{Network, SUBMIT_AND_WAIT, eventually, public, transfer};

impl Network {
    /// Every item of a list, whose route has a query string. `between` runs after each page.
    pub fn list_with(&self, node: usize, route: &str, mut between: impl FnMut()) -> Vec<Value> {
        let (mut items, mut cursor) = (Vec::new(), json!(""));
        while let Some(from) = cursor.as_str() {
            let (code, page) = self.get(node, &format!("{route}&cursor={from}"));
            assert_eq!(code, 200, "{route}: {page}");
            items.extend(page["items"].as_array().unwrap().clone());
            cursor = page["next"].clone();
            between();
        }
        items
    }

    pub fn list(&self, node: usize, route: &str) -> Vec<Value> {
        self.list_with(node, route, || {})
    }
}

/// An answer about state, less the two fields that say how fresh it is.
pub fn without_freshness(mut answer: Value) -> Value {
    let fields = answer.as_object_mut().unwrap();
    assert!(fields.remove("height").is_some() && fields.remove("stale").is_some());
    answer
}

pub fn each(items: &[Value], field: &str) -> Vec<Value> {
    items.iter().map(|item| item[field].clone()).collect()
}

#[test]
fn lists_neither_skip_nor_repeat_while_blocks_arrive() {
    let network = Network::running(1, governed);
    let mut sent = Vec::new();
    let pay = |sent: &mut Vec<Value>, count: usize| {
        let transfers: Vec<_> =
            (sent.len()..).take(count).map(|nonce| transfer("a0", nonce as u64, "empty0", 1)).collect();
        sent.extend(each(&network.submit_all(0, &transfers, "block"), "id"));
    };
    [1, 130, 2, 7].into_iter().for_each(|count| pay(&mut sent, count));
    for route in ["/v1/transactions?limit=47", "/v1/accounts/empty0/transactions?limit=47"] {
        let before: Vec<_> = sent.iter().rev().cloned().collect();
        assert_eq!(each(&network.list_with(0, route, || pay(&mut sent, 2)), "id"), before, "{route}");
    }
    let height = network.status(0)["height"].as_u64().unwrap();
    let blocks = network.list_with(0, "/v1/blocks?limit=4", || pay(&mut sent, 1));
    assert_eq!(json!(each(&blocks, "height")), json!((0..=height).rev().collect::<Vec<_>>()));
    assert_eq!(network.get(0, "/v1/transactions?cursor=999-0").0, 503, "a cursor from a node that is ahead");
}

#[test]
fn a_listed_transaction_is_the_same_as_when_it_is_looked_up() {
    let network = Network::running(1, governed);
    network.submit(0, &transfer("a0", 0, "empty0", 1), "block");
    let newest = network.get(0, "/v1/transactions?limit=1").1["items"][0].clone();
    assert_eq!(newest, network.get(0, &format!("/v1/transactions/{}", newest["id"].as_str().unwrap())).1);
    assert_eq!(newest["names"], json!({ public("a0"): "a0", public("empty0"): "empty0" }));
    assert_eq!(newest["time"], network.get(0, "/v1/blocks/latest").1["time"]);
}

#[test]
fn accounts_are_listed_by_key_and_holders_are_those_with_a_balance_or_a_hold() {
    let network = Network::running(1, governed);
    network.submit(0, &transfer("a0", 0, "empty0", 1), "block");
    let accounts = network.list(0, "/v1/accounts?limit=5");
    assert!(accounts.len() == 32 && accounts.is_sorted_by(|a, b| a["key"].as_str() < b["key"].as_str()));
    assert!(accounts.contains(&without_freshness(network.get(0, "/v1/accounts/empty0").1)));
    network.must(0, "a1", "transfer --to empty1 --amount 1000 --asset USD");
    network.must_store(0, "a2", "hold place --to a3 --amount 1000 --asset USD");
    let holders = network.list(0, "/v1/assets/USD/holders?limit=3");
    let has_any = |account: &Value| account["balances"]["USD"] != "0" || account["held"] != json!({});
    let funded: Vec<_> = network.list(0, "/v1/accounts?").into_iter().filter(has_any).collect();
    assert_eq!((holders.len(), each(&holders, "key")), (21, each(&funded, "key")));
    assert!(holders.contains(
        &json!({ "key": public("a2"), "name": "a2", "balance": "0", "held": "100000", "frozen": false, "may_receive": true })
    ));
    assert!(network.list(0, "/v1/assets/GOLD/holders?").is_empty());
}

#[test]
fn the_statistics_count_each_transaction_once_and_by_its_path() {
    let network = Network::running(1, |genesis| genesis["parameters"] = json!({ "block_interval_ms": 100 }));
    let sent: Vec<_> = (0..140).map(|nonce| transfer("a0", nonce, "empty0", 1)).collect();
    sent.chunks(70).for_each(|part| drop(network.submit_all(0, part, "block")));
    network.must(0, "a1", "transfer --to empty1 --amount 1000 --asset USD");
    assert_eq!(network.submit(0, &transfer("empty2", 0, "a0", 1), "final")["status"], "failed");
    let totals = || {
        let stats = network.get(0, "/v1/stats").1;
        let seconds = stats["seconds"].as_array().unwrap();
        assert_eq!((seconds.len(), &stats["accounts"]), (300, &json!(32)));
        assert!(
            seconds.iter().all(|second| (second["transactions"] == 0) == second["finality_p99_ms"].is_null()),
            "{stats}"
        );
        ["transactions", "fast"]
            .map(|field| each(seconds, field).iter().filter_map(Value::as_u64).sum::<u64>() as usize)
    };
    eventually("the last second is over", || totals()[0] >= sent.len() + 2);
    assert_eq!(totals(), [sent.len() + 2, sent.len() + 1]);
}

#[test]
fn the_waiting_list_follows_a_gap() {
    let network = Network::running(1, governed);
    let gapped = [transfer("a0", 1, "a1", 1), transfer("a0", 2, "a1", 1), transfer("a1", 5, "a0", 1)];
    let ids = each(&network.submit_all(0, &gapped, "none"), "id");
    let waiting = network.list(0, "/v1/waiting?account=a0&limit=1");
    assert_eq!(each(&waiting, "id"), ids[..2]);
    assert_eq!(
        (&waiting[0]["reason"], waiting[0].get("time")),
        (&json!("waiting_for_nonce"), Some(&Value::Null))
    );
    assert_eq!(network.list(0, "/v1/waiting?limit=2").len(), 3);
    network.submit(0, &transfer("a0", 0, "a1", 1), "final");
    network.receipt(0, &gapped[1], "block");
    assert_eq!(each(&network.list(0, "/v1/waiting?"), "id"), ids[2..]);
}

#[test]
fn search_finds_what_is_pasted() {
    let network = Network::running(1, |genesis| {
        governed(genesis);
        genesis["accounts"]
            .as_array_mut()
            .unwrap()
            .push(json!({ "name": "ÉCO McLtd", "key": public("eco") }));
    });
    let paid = network.submit(0, &transfer("a0", 0, "a1", 1), "block");
    let digest = "ab".repeat(32);
    let anchor = network.sign_action(ADMIN, 0, json!({ "type": "anchor", "digest": digest }));
    assert_eq!(network.post(0, SUBMIT_AND_WAIT, &anchor.to_string()).0, 200);
    let pasted = |hex: &str| format!("%200X{}%20{}%0A", hex[..32].to_uppercase(), &hex[32..]);
    let (id, block) = (paid["id"].as_str().unwrap(), network.get(0, "/v1/blocks/1").1);
    for (text, kind, found) in [
        ("%231".to_owned(), "block", "1"),
        (pasted(block["hash"].as_str().unwrap()), "block", "1"),
        (network.genesis_hash.clone(), "block", "0"),
        (pasted(id), "transaction", id),
        (pasted(&public("a3")), "account", &public("a3")),
        ("+EMPTY3+".to_owned(), "account", &public("empty3")),
        ("%C3%A9co+MCLTD".to_owned(), "account", &public("eco")),
        ("usd".to_owned(), "asset", "USD"),
        (pasted(&digest), "anchor", &digest),
        ("V0".to_owned(), "validator", "v0"),
        (public("v0"), "validator", "v0"),
    ] {
        assert_eq!(
            network.get(0, &format!("/v1/search?q={text}")).1,
            json!({ "items": [{ "kind": kind, "id": found }] })
        );
    }
    for text in ["nobody", "999", "%20", &"cd".repeat(32)] {
        assert_eq!(network.get(0, &format!("/v1/search?q={text}")).1, json!({ "items": [] }));
    }
}

#[test]
fn a_node_that_may_be_behind_says_neither_that_something_does_not_exist_nor_that_a_statement_is_whole() {
    let mut network = Network::prepare(2, |_| {});
    network.start_with(0, &[]);
    let codes = |network: &Network| {
        ["nobody", "a0/transactions?since=2026-02-01T00:00:00Z", "a0"]
            .map(|route| network.get(0, &format!("/v1/accounts/{route}")).0)
    };
    assert_eq!(codes(&network), [503, 503, 200]);
    network.start_all(1..2);
    network.wait_until_ready(0, 1);
    assert_eq!(codes(&network), [404, 200, 200]);
}
