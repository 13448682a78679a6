//! Validators join, leave and change keys while transfers flow.

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::Duration;

use serde_json::{Value, json};

use crate::governed::{ADMIN, governed};
use crate::harness::{Network, OPENING_BALANCE, assert_fails, eventually, public, text, transfer};

const CLIENTS: usize = 2;

/// Pays at whichever nodes are listed, and sends the same transfer again until it is final.
struct Load {
    urls: Mutex<Vec<String>>,
    paid: AtomicU64,
    stop: AtomicBool,
}

impl Load {
    /// Returns the receipts, in the order of their nonces.
    fn client(&self, account: usize, genesis_hash: &str) -> Vec<Value> {
        let config = ureq::Agent::config_builder().proxy(None).timeout_global(Some(Duration::from_secs(5)));
        let (agent, mut receipts): (ureq::Agent, Vec<Value>) = (config.build().into(), Vec::new());
        for attempt in (account..).take_while(|_| !self.stop.load(Ordering::Relaxed)) {
            let urls = self.urls.lock().unwrap().clone();
            let body =
                transfer(&format!("a{account}"), receipts.len() as u64, "empty0", 1).sign(genesis_hash).1;
            let answer = agent
                .post(format!("{}/v1/transactions?timeout_ms=1000", urls[attempt % urls.len()]))
                .send(body.to_string());
            if let Ok(mut answer) = answer
                && answer.status() == 200
            {
                receipts.push(serde_json::from_slice(&answer.body_mut().read_to_vec().unwrap()).unwrap());
                self.paid.fetch_add(1, Ordering::Relaxed);
            }
            std::thread::sleep(Duration::from_millis(20));
        }
        receipts
    }

    fn flows_through(&self, network: &Network, nodes: &[usize]) {
        *self.urls.lock().unwrap() = nodes.iter().map(|node| network.url(*node)).collect();
        let before = self.paid.load(Ordering::Relaxed);
        eventually("transfers flow", || self.paid.load(Ordering::Relaxed) > before + 2 * nodes.len() as u64);
    }
}

struct Stop<'a>(&'a Load);

impl Drop for Stop<'_> {
    fn drop(&mut self) {
        self.0.stop.store(true, Ordering::Relaxed);
    }
}

fn members(network: &Network, node: usize, list: &str) -> Vec<Value> {
    network.get(node, "/v1/validators").1[list].as_array().unwrap().clone()
}

/// Lists a node as an observer, and starts it from the first genesis file with nothing but `via`'s address.
fn observe(network: &mut Network, node: usize, via: usize, flags: &[&str]) {
    let (name, address) = (format!("v{node}"), network.peer_address(node));
    network.must(via, ADMIN, &format!("proposal new --add-observer {name},{},{address}", public(&name)));
    let listed_in = network.status(via)["height"].as_u64();
    network
        .start_with(node, &[&["--listen", &address, "--peer", &network.peer_address(via)], flags].concat());
    eventually("it has caught up", || {
        let is_up = |member: &Value| member["name"] == name && member["height"].as_u64() >= listed_in;
        network.is_ready(node) && members(network, via, "observers").iter().any(is_up)
    });
}

/// Proposes it at `nodes[0]`, and waits until `nodes` are the validators and have made a block.
fn change(network: &Network, flags: &str, nodes: &[usize]) {
    let proposal = network.must(nodes[0], ADMIN, &format!("proposal new {flags}"));
    for node in nodes {
        network.wait_for_new_set(*node, &proposal);
        let mut keys: Vec<_> = members(network, *node, "validators")
            .iter()
            .map(|member| member["key"].as_str().unwrap().to_owned())
            .collect();
        let mut expected: Vec<_> = nodes.iter().map(|node| public(&format!("v{node}"))).collect();
        keys.sort();
        expected.sort();
        assert_eq!(keys, expected);
    }
}

#[test]
fn the_set_grows_from_one_to_seven_and_ends_with_none_of_the_first_while_transfers_flow() {
    let mut network = Network::running(1, |genesis| {
        governed(genesis);
        // Eight nodes on a busy machine take seconds over a ballot, and would replace one leader after another.
        // It cannot be much longer, since those that leave keep their links for five timeouts.
        genesis["parameters"]["view_timeout_ms"] = json!(5_000);
    });
    let load = Load {
        urls: Mutex::new(vec![network.url(0)]),
        paid: AtomicU64::new(0),
        stop: AtomicBool::new(false),
    };
    let (genesis_hash, last_set) = (network.genesis_hash.clone(), [4, 5, 6, 7]);
    let receipts: Vec<_> = std::thread::scope(|scope| {
        let (load, genesis_hash, stop) = (&load, &genesis_hash, Stop(&load));
        let clients: Vec<_> =
            (0..CLIENTS).map(|account| scope.spawn(move || load.client(account, genesis_hash))).collect();
        for node in 1..4 {
            let set: Vec<_> = (0..=node).collect();
            observe(&mut network, node, 0, &[]);
            change(&network, &format!("--promote v{node}"), &set);
            load.flows_through(&network, &set);
        }
        (4..8).for_each(|node| observe(&mut network, node, 3, &[]));
        change(&network, "--promote v4 --promote v5 --promote v6", &[0, 1, 2, 3, 4, 5, 6]);
        load.flows_through(&network, &[0, 1, 2, 3, 4, 5, 6]);
        // Clients still send to those that leave, and the leader of view 0 is among them.
        change(
            &network,
            "--promote v7 --remove-validator v0 --remove-validator v1 --remove-validator v2 --remove-validator v3",
            &last_set,
        );
        load.flows_through(&network, &last_set);

        eventually("the removed nodes are cut off", || {
            last_set.iter().all(|node| network.status(*node)["peers"] == 3)
        });
        for node in 0..4 {
            let status = network.status(node);
            assert_eq!(status["role"], "unlisted");
            assert!(status["not_ready_because"].as_str().unwrap().contains("removed"), "{status}");
            network.stop(node);
        }
        observe(&mut network, 8, 5, &[]);
        observe(&mut network, 9, 6, &["--from-snapshot"]);
        network.wait_for_log(9, "starting from a snapshot");
        load.flows_through(&network, &[8, 9]);
        drop(stop);
        clients.into_iter().map(|client| client.join().unwrap()).collect()
    });

    for (account, receipts) in receipts.iter().enumerate() {
        let transfers: Vec<_> = (0..receipts.len() as u64)
            .map(|nonce| transfer(&format!("a{account}"), nonce, "empty0", 1))
            .collect();
        for (given, stored) in receipts.iter().zip(network.submit_all(8, &transfers, "block")) {
            assert!(
                given["status"] == "succeeded"
                    && ["id", "status", "path"].iter().all(|field| given[field] == stored[field]),
                "{given} {stored}"
            );
        }
    }
    network.assert_same_chain(&[4, 5, 6, 7, 8, 9]);
    let kept: u128 = ["a0", "a1", "empty0"].iter().map(|account| network.balance(8, account)).sum();
    assert_eq!(kept, 2 * OPENING_BALANCE);
    for node in [4, 9] {
        network.stop(node);
        let verified = network.verify(node);
        assert!(verified.status.success(), "{}", text(&verified.stderr));
    }
    // It knows the members from its own folder.
    network.start_with(4, &["--listen", &network.peer_address(4)]);
    eventually("it is ready again", || network.is_ready(4));
}

#[test]
fn the_leader_changes_its_key_and_what_the_old_node_acknowledged_still_runs() {
    let mut network = Network::running(4, governed);
    observe(&mut network, 4, 1, &[]);
    let behind_a_gap = transfer("a0", 1, "a1", 5);
    assert_eq!(network.submit(0, &behind_a_gap, "none")["status"], "pending");
    // A block passes over it.
    network.submit(0, &transfer("a2", 0, "a1", 5), "block");
    change(&network, &format!("--remove-validator v0 --add-validator v0,{}", public("v4")), &[1, 2, 3, 4]);
    assert_eq!(network.status(4)["name"], "v0");
    // The old node is the new one's --peer, and is cut off all the same.
    network.stop(4);
    network.start_with(4, &["--listen", &network.peer_address(4), "--peer", &network.peer_address(0)]);

    eventually("the old node is cut off", || network.is_ready(4) && network.status(0)["peers"] == 0);
    let refused = network.post(0, "/v1/transactions", &network.sign(&transfer("a3", 0, "a1", 5)).to_string());
    assert_eq!((refused.0, &refused.1["error"]["reason"]), (503, &json!("unavailable")));
    network.submit(1, &transfer("a0", 0, "a1", 5), "final");
    assert_eq!(network.receipt(2, &behind_a_gap, "block")["status"], "succeeded");
    network.stop(0);
    // The new key is needed for every quorum now.
    network.kill(3);
    assert_eq!(network.submit(4, &transfer("a0", 2, "a1", 5), "block")["status"], "succeeded");
}

#[test]
fn a_change_that_needs_an_absent_node_is_warned_of_and_the_chain_waits_for_it() {
    let mut network = Network::running(1, governed);
    let (address, seed) = (network.peer_address(1), network.peer_address(0));
    let add = format!("proposal new --add-validator v1,{},{address}", public("v1"));
    assert_fails(&network.act(0, ADMIN, &add), 1, "not running and caught up: [\"v1\"]");
    assert_eq!(network.get(0, "/v1/proposals").1["items"], json!([]));
    assert_fails(&network.act(0, ADMIN, "proposal new --remove-validator v0"), 1, "no_validators");

    let forced = network.act(0, ADMIN, &format!("{add} --force"));
    assert!(forced.status.success() && text(&forced.stderr).contains("not running"));
    eventually("the old set has ended", || network.status(0)["epoch"] != 1);
    let waiting = transfer("a0", 0, "a1", 5);
    assert_eq!(network.submit(0, &waiting, "none")["status"], "pending");
    network.start_with(1, &["--listen", &address, "--peer", &seed, "--from-snapshot"]);
    assert_eq!(network.receipt(0, &waiting, "block")["status"], "succeeded");
}
