//! Anchors and evidence.

use serde_json::{Value, json};

use crate::governed::governed;
use crate::harness::{Network, assert_fails, eventually, path, public, transfer};

#[test]
fn an_anchor_is_final_with_f_plus_one_validators_up_and_reaches_a_block_when_the_others_return() {
    let mut network = Network::running(4, governed);
    let digest = blake3::hash(b"contract").to_string();
    let (anchor, route) =
        (format!("anchor {}", path(&network.file("contract"))), format!("/v1/anchors/{digest}"));
    std::fs::write(network.file("contract"), "contract").unwrap();
    [2, 3].into_iter().for_each(|node| network.kill(node));

    let receipt = network.must(0, "a0", &anchor);
    assert_eq!(
        (&receipt["status"], &receipt["path"], &receipt["block"]),
        (&json!("succeeded"), &json!("universal"), &Value::Null)
    );
    let first = &network.get(0, &route).1["items"][0];
    assert_eq!((&first["sender"]["name"], &first["time"]), (&json!("a0"), &Value::Null));
    // The node that took it is gone for good, so the other voter answers for it.
    network.kill(0);
    network.kill(1);
    network.start_all(1..4);
    let stored = network
        .get(3, &format!("/v1/transactions/{}?wait=block&timeout_ms=60000", receipt["id"].as_str().unwrap()))
        .1;
    assert!(stored["block"].is_u64(), "{stored}");

    assert_eq!(network.must(3, "a0", &anchor)["block"], stored["block"]);
    let second = network.must(3, "a1", &anchor)["id"].as_str().unwrap().to_owned();
    network.get(3, &format!("/v1/transactions/{second}?wait=block&timeout_ms=60000"));
    network.stop(3);
    network.start_all(3..4);
    let page = network.get(3, &format!("{route}?limit=1")).1;
    let time = &network.get(3, &format!("/v1/blocks/{}", stored["block"])).1["time"];
    assert_eq!((&page["items"][0]["id"], &page["items"][0]["time"]), (&receipt["id"], time));
    let rest = network.get(3, &format!("{route}?cursor={}", page["next"].as_str().unwrap())).1;
    assert_eq!(
        (&rest["items"][0]["id"], &rest["items"][1], &rest["next"]),
        (&json!(second), &Value::Null, &Value::Null)
    );
    assert_fails(&network.act(3, "nobody", &anchor), 1, "cannot send");
}

#[test]
fn two_processes_with_one_key_are_caught_and_the_proof_goes_on_the_chain_once() {
    let mut network = Network::prepare(4, governed);
    // A link carries one process for each key, so the twins are heard by different validators.
    let genesis = std::fs::read_to_string(network.file("genesis.json")).unwrap();
    let reaching = |reached: &[usize]| {
        let mut genesis: Value = serde_json::from_str(&genesis).unwrap();
        (0..4)
            .filter(|node| !reached.contains(node))
            .for_each(|node| genesis["validators"][node]["addresses"] = json!([]));
        let file = network.file(&format!("reaching-{reached:?}.json"));
        std::fs::write(&file, genesis.to_string()).unwrap();
        file
    };
    let (left, right, all) = (reaching(&[0, 1]), reaching(&[2]), reaching(&[0, 1, 2]));
    let (key, nowhere) = (network.key_file("v3"), network.peer_address(19));
    let start = |network: &mut Network, node: usize, file: &str, place: usize| {
        let listen = network.peer_address(place);
        let twin = if node >= 3 { vec!["--key", path(&key), "--advertise", &nowhere] } else { Vec::new() };
        network.start_with(node, &[&["--genesis", file, "--listen", &listen], &twin[..]].concat());
    };
    // A twin signs only once two others have answered it, so v1 visits the right half first, at another address.
    for (node, place) in [(1, 5), (2, 2), (4, 4)] {
        start(&mut network, node, path(&right), place);
    }
    eventually("the right twin may sign", || network.is_ready(4));
    network.stop(1);
    for node in [0, 1, 3] {
        start(&mut network, node, path(&left), node);
    }
    eventually("the halves are linked", || network.is_ready(3) && network.status(4)["peers"] == 1);
    network.stop(2);
    network.start_with(2, &["--genesis", path(&all)]);

    let mut nonce = 0;
    eventually("there is evidence", || {
        for (twin, sender) in [(3, "a0"), (4, "a1")] {
            let body = network.sign(&transfer(sender, nonce, "a2", 1)).to_string();
            network.post(twin, "/v1/transactions?timeout_ms=50", &body);
        }
        nonce += 1;
        network.get(0, "/v1/evidence").1["items"] != json!([])
    });
    [3, 4].into_iter().for_each(|twin| network.kill(twin));
    assert_eq!(network.submit(0, &transfer("a3", 0, "a2", 1), "block")["status"], "succeeded");
    network.assert_same_chain(&[0, 1, 2]);
    for node in 0..3 {
        let evidence = network.get(node, "/v1/evidence").1["items"].clone();
        assert_eq!(
            (&evidence[0]["accused"], &evidence[1]),
            (&json!({ "key": public("v3"), "name": "v3" }), &Value::Null)
        );
        let proof = network.get(node, &format!("/v1/transactions/{}", evidence[0]["id"].as_str().unwrap())).1;
        assert_eq!(
            (&proof["transaction"]["action"]["type"], &proof["block"]),
            (&json!("evidence"), &evidence[0]["block"])
        );
        assert_eq!(network.get(node, "/v1/validators").1["validators"][3]["evidence"], 1);
        assert_eq!(network.metrics(node).get("evidence_total"), 1.0);
        eventually("the log names it", || {
            network.log(node).lines().any(|line| line.contains("evidence:") && line.contains("\"v3\""))
        });
    }
}
