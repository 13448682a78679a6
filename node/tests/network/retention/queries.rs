//! What a pruned node answers, beside one that has every block.

use paxledger_client::Client;
use paxledger_client::query::{ListAccountTransactions, ListBlocks, ListTransactions};
use serde_json::{Value, json};

use super::{assert_pruned, prepare};
use crate::harness::{
    Network, SUBMIT_AND_WAIT, assert_fails, clock_ms, eventually, printed, public, text, transfer,
};

/// The items of every page that `v0` gives, and the oldest height in the error that ends them.
fn pages(network: &Network, route: &str) -> (Vec<Value>, u64) {
    let (mut items, mut cursor) = (Vec::new(), String::new());
    loop {
        let (code, page) = network.get(0, &format!("{route}&cursor={cursor}"));
        if code != 200 {
            return (items, assert_pruned((code, page)));
        }
        items.extend(page["items"].as_array().unwrap().clone());
        cursor = page["next"].as_str().expect("a list that is cut short has a next page").to_owned();
    }
}

#[test]
fn it_answers_as_a_full_node_does_or_says_that_it_has_pruned() {
    let mut network = prepare(1, 3, &[0]);
    network.start_all(0..2);
    let (old, recent) = (transfer("a0", 0, "empty0", 1), transfer("a0", 1, "empty0", 1));
    network.submit(0, &old, "block");
    let (digest, first_block) = ("ab".repeat(32), network.get(0, "/v1/blocks/1").1);
    let anchor = network.sign_action("a0", 0, json!({ "type": "anchor", "digest": digest })).to_string();
    let anchored = |network: &Network| network.post(0, &format!("{SUBMIT_AND_WAIT}&wait=block"), &anchor).1;
    let first_anchor = anchored(&network);
    // In step, or the full node would be left behind.
    while network.oldest(0) <= first_anchor["block"].as_u64().unwrap() {
        network.fill(&[0, 1]);
    }
    let height = network.submit(0, &recent, "block")["block"].as_u64().unwrap();
    network.receipt(1, &recent, "block");
    assert!(network.is_ready(0) && network.oldest(1) == 1);

    let (hash, time) = (first_block["hash"].as_str().unwrap(), first_block["time"].as_str().unwrap());
    for route in [
        "blocks/1".to_owned(),
        format!("blocks/{hash}"),
        "blocks/1/transactions".to_owned(),
        format!("search?q={}", network.id(&old)),
        "accounts/a0?height=0".to_owned(),
        format!("accounts/a0/transactions?until={time}"),
        format!("anchors/{digest}"),
        "proofs/accounts/a0?pin=1".to_owned(),
    ] {
        assert!(assert_pruned(network.get(0, &format!("/v1/{route}"))) > 1);
        assert_eq!(network.get(1, &format!("/v1/{route}")).0, 200, "{route}");
    }
    for route in ["events?from=1", "events?from=1&account=a0"] {
        assert_pruned(network.get(0, &format!("/v1/{route}")));
    }
    let time = network.get(0, &format!("/v1/blocks/{height}")).1["time"].as_str().unwrap().to_owned();
    for route in [
        "blocks/0".to_owned(),
        format!("blocks/{height}/transactions"),
        format!("transactions/{}", network.id(&recent)),
        format!("accounts/a0?height={}", height - 1),
        format!("accounts/a0/transactions?since={time}"),
        format!("anchors/{digest}?from={height}"),
    ] {
        let [mut pruned, mut full] = [0, 1].map(|node| network.get(node, &format!("/v1/{route}")));
        (pruned.1["stale"], full.1["stale"]) = Default::default();
        assert_eq!((pruned.0, pruned.1), (200, full.1), "{route}");
    }

    // A list ends in an error, and a client goes on from there at the full node.
    let client = Client::new(&format!("{},{}", network.url(0), network.url(1)));
    let (history, _) = pages(&network, "/v1/accounts/a0/transactions?limit=100");
    assert_eq!(history.iter().map(|it| &it["id"]).collect::<Vec<_>>(), [&json!(network.id(&recent))]);
    assert_eq!(client.list_all(ListAccountTransactions::new("a0")).unwrap().len(), 3);
    let (blocks, oldest) = pages(&network, "/v1/blocks?limit=2");
    assert!(blocks.iter().any(|block| block["height"] == oldest));
    assert_eq!(client.list_all(ListBlocks::new()).unwrap().len() as u64, height + 1);
    let (transactions, _) = pages(&network, "/v1/transactions?limit=7");
    assert!((1..client.list_all(ListTransactions::new()).unwrap().len()).contains(&transactions.len()));

    // A new node that replays the chain gets the old blocks from the full one.
    network.start_with(2, &[]);
    eventually("it has caught up", || network.is_ready(2) && network.height(2) == height);

    // A repeat of a pruned anchor is taken for a new one, and the command line says that it may not be the first.
    let check = format!("anchor --check --digest {digest}");
    assert_fails(&network.run(&check), 1, "pruned");
    let repeat = anchored(&network);
    assert!(repeat["status"] == "succeeded" && repeat["block"].as_u64() > Some(height), "{repeat}");
    let checked = network.run(&check);
    assert!(text(&checked.stderr).contains("may hold earlier anchors"));
    assert!(printed(checked).contains(&format!("in block {}", repeat["block"])));
}

#[test]
fn the_capture_of_a_pruned_hold_keeps_its_payer_and_amount() {
    let mut network = prepare(1, 1, &[]);
    network.variables.push((0, "PAXLEDGER_RANGE_SIZE", "1MiB".into()));
    network.start_all(0..1);
    let hold = |from: &str, nonce, lapses_at: u64| {
        let action = json!({ "type": "hold", "to": public("a1"), "asset": "USD", "amount": "1", "lapses_at": lapses_at });
        network.sign_action(from, nonce, action)
    };
    let run =
        |body: Value| network.post(0, "/v1/transactions?wait=block&timeout_ms=60000", &body.to_string()).1;
    let placed = run(hold("a0", 0, 1 << 50));
    let captured = run(network.sign_action("a1", 0, json!({ "type": "capture", "hold": placed["id"] })));
    // Later holds lapse, and push the captured one out of the state.
    let (route, mut nonces) = (format!("/v1/holds/{}", placed["id"].as_str().unwrap()), 0..);
    while network.get(0, &route).0 == 200 {
        let lapses_at = clock_ms() + 3_000;
        run(nonces.by_ref().take(1_000).map(|nonce| hold("a2", nonce, lapses_at)).collect());
    }
    let height = captured["block"].as_u64().unwrap();
    network.stop(0);
    network.prune(0, height);
    network.start_all(0..1);
    let paid = &network.list(0, &format!("/v1/postings?account=a1&from={height}"))[0];
    assert_eq!([&paid["kind"], &paid["counterparty"]["name"], &paid["change"]], ["capture", "a0", "1"]);
    assert_eq!(network.get(0, "/v1/accounts/a0/transactions?limit=1").1["items"][0]["changes"]["USD"], "-1");
    assert_eq!(assert_pruned(network.get(0, "/v1/postings")), height);
    assert_pruned(network.get(0, "/v1/statements/a0?asset=USD"));
}
