use serde_json::json;

use crate::harness::{NEVER_MS, Network, eventually, text, transfer};

#[test]
fn transfers_are_final_without_a_leader() {
    let mut network =
        Network::running(4, |genesis| genesis["parameters"] = json!({ "view_timeout_ms": NEVER_MS }));
    assert_eq!(network.status(1)["leader"], "v0");
    network.kill(0);
    let transfers: Vec<_> = (0..30).map(|nonce| transfer("a0", nonce, "empty0", 1)).collect();
    for (place, sent) in transfers.iter().enumerate() {
        let receipt = network.submit(1 + place % 3, sent, "final");
        assert_eq!(
            (&receipt["status"], &receipt["path"], &receipt["block"]),
            (&json!("succeeded"), &json!("fast"), &json!(null))
        );
    }
    assert_eq!((&network.status(1)["view"], &network.status(1)["height"]), (&json!(0), &json!(0)));
}

#[test]
fn a_new_leader_stores_what_became_final_under_a_dead_one() {
    let mut network =
        Network::running(4, |genesis| genesis["parameters"] = json!({ "view_timeout_ms": 8_000 }));
    network.kill(0);
    let transfers: Vec<_> = (0..30).map(|nonce| transfer("a0", nonce, "empty0", 1)).collect();
    network.submit_all(2, &transfers, "final");
    for node in 1..4 {
        transfers.iter().for_each(|sent| assert_eq!(network.receipt(node, sent, "block")["block"], 1));
        assert_eq!(network.status(node)["leader"], "v1");
    }
    assert_eq!(network.get(2, "/v1/blocks/1").1["transaction_count"], 30);
    network.start_all(0..1);
    network.assert_same_chain(&[0, 1, 2, 3]);
    eventually("the old leader enters the new view", || network.status(0)["leader"] == "v1");
}

#[test]
fn without_a_quorum_a_transfer_waits_and_completes_when_it_returns() {
    let mut network = Network::running(4, |_| {});
    network.kill(2);
    network.kill(3);
    let sent = transfer("a0", 0, "empty0", 5);
    let (code, receipt) =
        network.post(1, "/v1/transactions?timeout_ms=1500", &network.sign(&sent).to_string());
    assert_eq!(
        (code, receipt),
        (
            202,
            json!({ "id": network.id(&sent), "status": "pending", "reason": null, "path": null, "block": null })
        )
    );
    assert_eq!(
        (network.balance(1, "empty0"), network.get(1, "/readyz").0, network.get(1, "/healthz").0),
        (0, 503, 200)
    );

    // `pending` is a promise from the disk, so it outlives the two that have heard of it.
    network.kill(0);
    network.kill(1);
    network.start_all(0..4);
    for node in 0..4 {
        assert_eq!(network.receipt(node, &sent, "block")["status"], "succeeded");
        assert_eq!(network.balance(node, "empty0"), 5);
    }
}

#[test]
fn a_final_receipt_outlives_a_kill_before_its_block() {
    let mut network =
        Network::running(4, |genesis| genesis["parameters"] = json!({ "block_interval_ms": NEVER_MS }));
    let sent = transfer("a0", 0, "empty0", 5);
    let receipt = network.submit(2, &sent, "final");
    (0..4).for_each(|node| network.kill(node));
    assert!(text(&network.verify(2).stderr).contains("in no block yet"));
    network.start_with(2, &[]);
    assert_eq!((network.submit(2, &sent, "none"), network.balance(2, "empty0")), (receipt, 5));
}

#[test]
fn a_node_that_fell_behind_catches_up_and_is_counted_again() {
    let mut network =
        Network::running(4, |genesis| genesis["parameters"] = json!({ "block_interval_ms": 1 }));
    network.stop(3);
    for nonce in 0..300 {
        network.submit(nonce as usize % 3, &transfer("a0", nonce, "empty0", 1), "block");
    }
    network.start_all(3..4);
    assert!(network.assert_same_chain(&[0, 1, 2, 3]).len() > 300);
    network.kill(1);
    assert_eq!(network.submit(3, &transfer("a0", 300, "empty0", 1), "block")["status"], "succeeded");
    network.stop(3);
    assert!(text(&network.verify(3).stdout).contains("transactions  301"));
}

#[test]
fn verify_notices_a_changed_byte_and_a_node_mends_it_from_its_journal() {
    let mut network = Network::running(1, |_| {});
    let mut sent = transfer("a0", 0, "empty0", 5);
    sent.memo = "find me on the disk".into();
    let receipt = network.submit(0, &sent, "block");
    assert!(text(&network.verify(0).stderr).contains("in use"));
    network.stop(0);

    let file = network.file("v0/blocks/000001/db");
    let mut bytes = std::fs::read(&file).unwrap();
    let place = bytes.windows(sent.memo.len()).position(|window| window == sent.memo.as_bytes()).unwrap();
    bytes[place] ^= 1;
    std::fs::write(&file, bytes).unwrap();
    let verified = network.verify(0);
    assert_eq!(verified.status.code(), Some(1));
    assert!(text(&verified.stderr).contains("block 1 is damaged"), "{}", text(&verified.stderr));

    network.start_all(0..1);
    assert_eq!(network.submit(0, &sent, "none"), receipt);
    network.stop(0);
    assert!(network.verify(0).status.success());
}

#[test]
fn the_journal_is_trimmed_and_nothing_is_lost_with_it() {
    let mut network =
        Network::running(1, |genesis| genesis["parameters"] = json!({ "block_interval_ms": 20 }));
    let waiting = transfer("a1", 1, "empty1", 9);
    network.submit(0, &waiting, "none");
    let large = |nonce| {
        let mut sent = transfer("a0", nonce, "a0", 1);
        sent.legs = vec![sent.legs[0].clone(); 256];
        sent
    };
    for round in 0..7 {
        network.submit_all(0, &(round * 200..(round + 1) * 200).map(large).collect::<Vec<_>>(), "block");
    }
    eventually("the first segment is gone", || !network.file("v0/journal/000000000000.log").exists());
    eventually("the metrics show it", || {
        let metrics = network.metrics(0);
        metrics.steps("restate") > 0.0 && metrics.get("state_save_seconds_count") > 0.0
    });
    network.kill(0);
    network.start_all(0..1);
    assert_eq!(network.receipt(0, &large(0), "none")["status"], "succeeded");
    network.submit(0, &transfer("a1", 0, "empty1", 1), "final");
    assert_eq!(network.receipt(0, &waiting, "block")["status"], "succeeded");
}

#[test]
fn a_wiped_leader_rejoins_an_idle_chain_by_itself_and_votes_again() {
    let mut network = Network::running(4, |_| {});
    network.submit(0, &transfer("a0", 0, "empty0", 1), "block");
    network.assert_same_chain(&[0, 1, 2, 3]);
    network.kill(0);
    network.wipe(0);
    network.start_all(0..1);
    assert!(network.log(0).contains("votes again only after block 4"));
    network.kill(3);
    assert_eq!(network.submit(0, &transfer("a0", 1, "empty0", 1), "block")["status"], "succeeded");
    assert_eq!(network.balance(0, "empty0"), 2);
}

#[test]
fn wiped_validators_that_every_quorum_needs_say_so_and_wait_for_their_operators() {
    let mut network = Network::running(3, |_| {});
    network.submit(0, &transfer("a0", 0, "empty0", 1), "block");
    for node in [1, 2] {
        network.kill(node);
        network.wipe(node);
        network.start_with(node, &[]);
        eventually("it names the flag", || {
            network.get(node, "/readyz").1.to_string().contains("--force-rejoin")
        });
    }
    let sent = transfer("a0", 1, "empty0", 1);
    assert_eq!(network.post(0, "/v1/transactions?timeout_ms=500", &network.sign(&sent).to_string()).0, 202);
    for node in [1, 2] {
        network.stop(node);
        network.start_with(node, &["--force-rejoin"]);
    }
    assert_eq!(network.receipt(1, &sent, "block")["status"], "succeeded");
}

pub fn change_a_byte(file: std::path::PathBuf, place: usize) {
    let mut bytes = std::fs::read(&file).unwrap();
    bytes[place] ^= 1;
    std::fs::write(file, bytes).unwrap();
}

#[test]
fn the_saved_state_and_the_index_are_rebuilt() {
    let mut network =
        Network::running(1, |genesis| genesis["parameters"] = json!({ "block_interval_ms": 1 }));
    let transfers: Vec<_> = (0..3).map(|nonce| transfer("a0", nonce, "empty0", 5)).collect();
    let receipts: Vec<_> = transfers.iter().map(|sent| network.submit(0, sent, "block")).collect();
    for harm in ["none", "index", "state"] {
        network.stop(0);
        match harm {
            "index" => std::fs::remove_dir_all(network.file("v0/index")).unwrap(),
            "state" => change_a_byte(network.file("v0/state"), 40),
            _ => {}
        }
        network.start_all(0..1);
        assert_eq!(
            (network.submit_all(0, &transfers, "none"), network.balance(0, "empty0")),
            (receipts.clone(), 15)
        );
        assert_eq!(network.log(0).contains("all blocks are replayed"), harm == "state");
    }
}

#[test]
fn a_damaged_journal_names_its_cure() {
    let mut network =
        Network::running(1, |genesis| genesis["parameters"] = json!({ "block_interval_ms": 1 }));
    (0..3).for_each(|nonce| drop(network.submit(0, &transfer("a0", nonce, "empty0", 5), "block")));
    network.stop(0);
    change_a_byte(network.file("v0/journal/000000000000.log"), 200);
    network.spawn(0, &mut network.command(0));
    assert_eq!(network.exit_code(0), Some(1));
    assert!(network.log(0).contains("do not start with an empty folder; run `paxledger repair`"));
}
