use std::sync::Barrier;

use serde_json::json;

use crate::harness::{
    NEVER_MS, Network, OPENING_BALANCE, Transfer, clock_ms, eventually, public, steady_leader, text, transfer,
};
use crate::lists::without_freshness;

const ALL: [usize; 4] = [0, 1, 2, 3];

fn payment(n: usize) -> Transfer {
    transfer(&format!("a{}", n % 20), n as u64 / 20, "empty0", 1 + n as u128)
}

#[test]
fn transfers_are_final_before_their_block() {
    let network = Network::running(4, |genesis| {
        genesis["parameters"] = json!({ "block_interval_ms": NEVER_MS, "view_timeout_ms": NEVER_MS });
    });
    let transfers: Vec<_> = (0..200).map(payment).collect();
    let receipts: Vec<_> =
        transfers.iter().enumerate().map(|(n, sent)| network.submit(n % 4, sent, "final")).collect();
    assert!(receipts.iter().all(|receipt| receipt["status"] == "succeeded"));
    let early =
        receipts.iter().filter(|receipt| receipt["path"] == "fast" && receipt["block"].is_null()).count();
    assert!(early > 150, "only {early} of 200 were final before their block");

    // No timer makes a block here, but an overdraft needs one.
    network.submit(0, &transfer("empty1", 0, "a0", 1), "block");
    for (sent, first) in transfers.iter().zip(&receipts) {
        let later = network.receipt(0, sent, "block");
        assert!(later["block"].is_u64());
        assert_eq!((&first["status"], &first["path"]), (&later["status"], &later["path"]));
    }
}

#[test]
fn receipts_and_balances_outlive_a_stop_and_a_kill() {
    let mut network = Network::running(4, |_| {});
    let transfers: Vec<_> = (0..200).map(payment).collect();
    for (node, part) in transfers.chunks(50).enumerate() {
        assert!(
            network.submit_all(node, part, "final").iter().all(|receipt| receipt["status"] == "succeeded")
        );
    }
    let stored = |network: &Network, node| {
        transfers.iter().map(|sent| network.receipt(node, sent, "block")).collect::<Vec<_>>()
    };
    let before = stored(&network, 0);
    let check_all = |network: &Network| {
        for node in ALL {
            assert_eq!(stored(network, node), before);
            assert_eq!(network.balance(node, "empty0"), (1..=200).sum());
            assert_eq!(network.balance(node, "a0"), OPENING_BALANCE - (1..=200).step_by(20).sum::<u128>());
        }
        network.assert_same_chain(&ALL)
    };
    let chain = check_all(&network);

    for node in ALL {
        if node < 2 { network.stop(node) } else { network.kill(node) }
    }
    for node in ALL {
        let verified = network.verify(node);
        assert!(verified.status.success(), "{}", text(&verified.stderr));
        assert!(text(&verified.stdout).contains("transactions  200"));
    }
    network.start_all(0..4);
    assert!(check_all(&network).starts_with(&chain));
    assert_eq!(network.submit(3, &payment(200), "block")["status"], "succeeded");
}

#[test]
fn of_two_rivals_exactly_one_succeeds() {
    let network = Network::running(4, |_| {});
    let mut rounds = Vec::new();
    for round in 0..100 {
        let sent = [
            transfer("a0", round, "empty0", 1),
            transfer("a0", round, "empty1", 1),
            transfer("a1", round, "empty2", 1),
        ];
        let start = Barrier::new(sent.len());
        let send = |place: usize| {
            start.wait();
            network.submit((round as usize + place) % 4, &sent[place], "final")
        };
        let receipts = std::thread::scope(|scope| {
            [0, 1, 2].map(|place| scope.spawn(move || send(place))).map(|thread| thread.join().unwrap())
        });
        let mut statuses = [&receipts[0], &receipts[1]].map(|receipt| receipt["status"].as_str().unwrap());
        statuses.sort_unstable();
        assert_eq!(statuses, ["succeeded", "superseded"], "round {round}");
        assert_eq!(receipts[2]["status"], "succeeded");
        rounds.extend(sent.into_iter().zip(receipts));
    }
    for node in ALL {
        rounds.iter().for_each(|(sent, first)| {
            assert_eq!(network.receipt(node, sent, "block")["status"], first["status"])
        });
        assert_eq!(network.balance(node, "empty0") + network.balance(node, "empty1"), 100);
    }
    network.assert_same_chain(&ALL);
}

#[test]
fn other_senders_stay_on_the_fast_path_while_rivals_wait_for_a_block() {
    let mut network =
        Network::prepare(4, |genesis| genesis["parameters"] = json!({ "view_timeout_ms": NEVER_MS }));
    // Without the leader, no block can settle the rivals or carry the others.
    network.start_all(1..4);
    for round in 0..10 {
        let rivals = ["empty0", "empty1"].map(|to| transfer(&format!("a{}", 1 + round), 0, to, 1));
        std::thread::scope(|scope| {
            for (place, rival) in rivals.iter().enumerate() {
                let network = &network;
                scope.spawn(move || network.submit(1 + (round + place) % 3, rival, "none"));
            }
        });
        let receipt = network.submit(1 + round % 3, &transfer("a0", round as u64, "empty2", 1), "final");
        assert_eq!([&receipt["status"], &receipt["path"]], ["succeeded", "fast"], "round {round}");
    }
    assert!((1..4).any(|node| network.metrics(node).steps("refuse-rival") > 0.0));
}

#[test]
fn money_is_spent_as_soon_as_it_is_received() {
    let network = Network::running(4, |_| {});
    assert_eq!(network.submit(0, &transfer("a0", 0, "empty0", 500), "final")["status"], "succeeded");
    for hop in 0..11 {
        let receipt = network.submit(
            (hop + 1) % 4,
            &transfer(&format!("empty{hop}"), 0, &format!("empty{}", hop + 1), 500),
            "final",
        );
        assert_eq!(receipt["status"], "succeeded", "hop {hop}: {receipt}");
    }
    assert_eq!(network.balance(3, "empty11"), 500);
}

#[test]
fn an_overdraft_fails_and_stays_failed() {
    let network = Network::running(4, |_| {});
    let overdraft = transfer("empty0", 0, "a0", 500);
    let failed = network.submit(1, &overdraft, "final");
    assert_eq!((&failed["status"], &failed["reason"]), (&json!("failed"), &json!("insufficient_funds")));
    network.submit(2, &transfer("a1", 0, "empty0", 500), "block");
    for node in ALL {
        assert_eq!(network.submit(node, &overdraft, "final"), failed);
    }
    assert_eq!(network.balance(2, "empty0"), 500);
    assert_eq!(network.get(2, "/v1/accounts/empty0").1["next_nonce"], 1);
}

#[test]
fn all_legs_of_a_transfer_happen_or_none() {
    let network = Network::running(1, |genesis| {
        genesis["accounts"][0]["balances"]["GOLD"] = json!(u128::MAX.to_string())
    });
    let with_leg = |nonce, to: &str, asset: &str, amount| {
        let mut sent = transfer("a0", nonce, "empty0", 100);
        sent.legs.push((to.into(), asset.into(), amount));
        network.submit(0, &sent, "block")
    };
    assert_eq!(with_leg(0, "nobody", "USD", 1)["reason"], "unknown_recipient");
    assert_eq!(with_leg(1, "empty1", "EUR", 1)["reason"], "unknown_asset");
    assert_eq!(with_leg(2, "empty1", "USD", OPENING_BALANCE)["reason"], "insufficient_funds");
    assert_eq!(with_leg(3, "empty1", "USD", u128::MAX)["reason"], "insufficient_funds");
    assert_eq!((network.balance(0, "a0"), network.balance(0, "empty0")), (OPENING_BALANCE, 0));
    assert_eq!(with_leg(4, "empty1", "GOLD", u128::MAX)["status"], "succeeded");
    let account = json!({ "key": public("empty1"), "name": "empty1", "next_nonce": 0, "held": {}, "frozen": [], "signers": null, "balances": { "GOLD": u128::MAX.to_string(), "USD": "0" } });
    let answer = without_freshness(network.get(0, "/v1/accounts/empty1").1);
    account
        .as_object()
        .unwrap()
        .iter()
        .for_each(|(field, value)| assert_eq!(&answer[field], value, "{field}"));
}

#[test]
fn transfers_that_arrive_out_of_order_and_twice_run_once() {
    let network = Network::running(4, |genesis| genesis["parameters"] = json!({ "block_interval_ms": 50 }));
    let transfers: Vec<_> = (0..40).map(|nonce| transfer("a0", nonce, "empty0", 10)).collect();
    for step in 1..40 {
        let receipt = network.submit(step % 4, &transfers[step * 17 % 40], "none");
        assert_eq!(
            (&receipt["status"], &receipt["reason"]),
            (&json!("pending"), &json!("waiting_for_nonce"))
        );
        if step % 3 == 0 {
            network.submit((step + 1) % 4, &transfers[step * 17 % 40], "none");
        }
    }
    eventually("a block has passed over some", || network.status(0)["height"] != 0);
    network.submit(2, &transfers[0], "none");
    for node in ALL {
        transfers
            .iter()
            .for_each(|sent| assert_eq!(network.receipt(node, sent, "block")["status"], "succeeded"));
        assert!(
            network.submit_all(node, &transfers, "final").iter().all(|receipt| receipt["block"].is_u64())
        );
        assert_eq!(network.balance(node, "empty0"), 400);
    }
}

#[test]
fn a_transfer_behind_a_gap_expires_on_an_idle_chain_and_leaves_its_nonce_free() {
    let network = Network::running(4, |genesis| genesis["parameters"] = json!({ "block_interval_ms": 50 }));
    let stuck = Transfer { expires_at: clock_ms() + 3_000, ..transfer("a0", 1, "empty0", 7) };
    assert_eq!(network.submit(1, &stuck, "final")["status"], "expired");
    let receipts =
        network.submit_all(2, &[transfer("a0", 0, "empty1", 1), transfer("a0", 1, "empty1", 1)], "block");
    assert!(receipts.iter().all(|receipt| receipt["status"] == "succeeded"));
    for node in ALL {
        assert_eq!(network.receipt(node, &stuck, "final")["status"], "expired");
        assert_eq!(network.submit(node, &stuck, "final")["status"], "expired");
    }
}

#[test]
fn more_than_a_window_of_transfers_in_one_request_all_succeed() {
    let network = Network::running(4, |genesis| {
        genesis["parameters"] = json!({ "lane_window_bytes": 65_536 });
        steady_leader(genesis);
    });
    let transfers: Vec<_> = (0..10_000).rev().map(|nonce| transfer("a0", nonce, "empty0", 1)).collect();
    assert!(network.submit_all(1, &transfers, "none").iter().all(|receipt| receipt["error"].is_null()));
    // They take dozens of blocks. Each wait is for the next few, so only a stall fails.
    for sent in transfers.iter().step_by(250).rev() {
        assert_eq!(network.receipt(1, sent, "block")["status"], "succeeded", "nonce {}", sent.nonce);
    }
    assert!(
        network.submit_all(1, &transfers, "block").iter().all(|receipt| receipt["status"] == "succeeded")
    );
    assert_eq!(network.balance(1, "empty0"), 10_000);
}

#[test]
fn each_node_of_a_network_of_1_4_or_7_takes_transfers() {
    for size in [1, 4, 7] {
        let network = Network::running(size, |genesis| {
            genesis["parameters"] = json!({ "block_interval_ms": 100 });
            steady_leader(genesis);
        });
        let nodes: Vec<_> = (0..size).collect();
        assert_eq!(network.height(0), 0);
        for &node in &nodes {
            let receipt = network.submit(node, &transfer("a0", node as u64, "empty0", 1), "block");
            assert_eq!(receipt["status"], "succeeded");
        }
        network.assert_same_chain(&nodes);
        assert_eq!(network.balance(size - 1, "empty0"), size as u128);
    }
}
