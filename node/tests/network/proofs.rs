//! Proofs from a real network, checked once it has stopped.

use std::fs;
use std::process::Output;

use serde_json::{Value, json};

use crate::governed::{ADMIN, governed};
use crate::harness::{NEVER_MS, Network, assert_fails, path, paxledger, public, text, transfer};

/// A stopped network, whose folder has proofs from before and after a change of validators. With an anchor's id.
fn saved_proofs() -> (Network, String) {
    let mut network = Network::running(2, governed);
    let url = network.url(0);
    let folder = network.dir.path().to_owned();
    let save = |kind: &str, subject: &str, name: &str| {
        let (file, in_a_block) = (folder.join(name), (kind == "tx").then_some("--wait-for-block"));
        let words = ["proof", kind, subject, "--out", path(&file), "--rpc", &url];
        let saved = paxledger(&words.into_iter().chain(in_a_block).collect::<Vec<_>>());
        assert!(saved.status.success(), "{}", text(&saved.stderr));
    };
    let id = |receipt: &Value| receipt["id"].as_str().unwrap().to_owned();
    save("account", "a0", "at-genesis");
    let anchor = format!("anchor --digest {}", "ab".repeat(32));
    let anchored = id(&network.must(0, "a1", &anchor));
    save("tx", &anchored, "anchor");
    let early = network.must(0, "a0", "transfer --to empty0 --amount 10.5 --asset USD --memo rent\u{1b}[2J");
    let failed = network.act(0, "a0", "transfer --to empty0 --amount 5000 --asset USD").stdout;

    let change = format!("proposal new --remove-validator v1 --add-asset EUR,3,{ADMIN} --force");
    network.wait_for_new_set(0, &network.must(0, ADMIN, &change));
    network.must(0, "a1", &anchor);
    save("tx", &id(&network.must(0, ADMIN, "mint --to a0 --amount 1.234 --asset EUR")), "late");
    save("tx", &id(&early), "early");
    save("tx", &id(&serde_json::from_slice(&failed).unwrap()), "failed");
    save("tx", &anchored, "anchor-again");
    save("account", "a0", "account");
    save("account", &public("stranger"), "absent");
    for route in ["accounts/stranger", &format!("transactions/{}", "0".repeat(64))] {
        assert_eq!(network.get(0, &format!("/v1/proofs/{route}")).0, 404);
    }
    (0..2).for_each(|node| network.kill(node));
    (network, anchored)
}

fn check_offline(network: &Network, name: &str, flags: &str) -> Output {
    network.run(format!("proof check {name} --genesis genesis.json {flags}").trim_end())
}

#[test]
fn proofs_hold_offline_through_a_change_of_validators() {
    let (network, _) = saved_proofs();
    for (name, words) in [
        ("at-genesis", &["1000.00 USD", "0, of 2026-01-01"][..]),
        ("early", &["succeeded", "10.50 USD to empty0", r"rent\u{1b}[2J"]),
        ("failed", &["FAILED", "insufficient_funds"]),
        ("late", &["1.234 EUR to a0"]),
        ("account", &["989.50 USD", "1.234 EUR"]),
        ("absent", &["had no account"]),
    ] {
        let checked = check_offline(&network, name, "");
        assert!(words.iter().all(|word| text(&checked.stdout).contains(word)), "{name}: {checked:?}");
    }
    let as_json =
        |name| serde_json::from_slice::<Value>(&check_offline(&network, name, "--json").stdout).unwrap();
    assert_eq!(as_json("anchor")["block_hash"], as_json("anchor-again")["block_hash"]);
    assert_eq!(as_json("account")["account"]["balances"]["EUR"], "1234");
    assert_eq!(as_json("failed")["reason"], "insufficient_funds");
}

#[test]
fn a_proof_that_is_changed_or_checked_against_another_ledger_fails() {
    let (network, anchored) = saved_proofs();
    let (folder, genesis) = (network.dir.path(), network.file("genesis.json"));
    let read = |name: &str| serde_json::from_slice::<Value>(&fs::read(folder.join(name)).unwrap()).unwrap();
    let (absent, present) = (read("absent")["proof"].clone(), read("account")["proof"].clone());
    // The same path shows this key to be absent too.
    let stranger = public("stranger");
    let twin = format!("{}{}", &stranger[..63], if stranger.ends_with('0') { 1 } else { 0 });
    for (name, field, value, cause) in [
        ("early", "/format", json!(3), "format 3"),
        ("early", "/genesis_hash", json!(twin), "is for the ledger"),
        ("early", "/subject/id", json!(anchored), "another transaction"),
        ("early", "/subject", json!({ "type": "account", "key": public("a0") }), "cannot be read"),
        ("early", "/proof", read("late")["proof"].clone(), "another transaction"),
        ("account", "/proof", absent.clone(), "another transaction or account"),
        (
            "account",
            "/proof",
            json!(present.as_str().unwrap().replace("45555203", "45555200")),
            "state in it",
        ),
        ("absent", "/subject/key", json!(twin), "another transaction or account"),
        ("absent", "/proof", json!(absent.as_str().unwrap().replace(&stranger, &twin)), "or account"),
    ] {
        let mut proof = read(name);
        *proof.pointer_mut(field).unwrap() = value;
        fs::write(folder.join("changed"), proof.to_string()).unwrap();
        assert_fails(&check_offline(&network, "changed", ""), 1, cause);
    }
    fs::write(&genesis, fs::read_to_string(&genesis).unwrap().replace("\"test\"", "\"other\"")).unwrap();
    assert_fails(&check_offline(&network, "early", ""), 1, "is for the ledger");
}

#[test]
fn a_final_transaction_is_proven_with_no_wait_for_a_block() {
    let network =
        Network::running(4, |genesis| genesis["parameters"] = json!({ "block_interval_ms": NEVER_MS }));
    let (paid, rival) = (transfer("a0", 0, "empty0", 1_050), transfer("a0", 0, "empty1", 7));
    network.submit(0, &paid, "final");
    assert_fails(&network.run(&format!("proof tx {} --out paid", network.id(&paid))), 0, "");
    assert_eq!(network.receipt(0, &paid, "none")["block"], Value::Null);
    network.submit(0, &rival, "final");
    assert_fails(&network.run(&format!("proof tx {} --out rival", network.id(&rival))), 0, "");
    for (file, status, words) in [
        ("paid", "succeeded", ["transaction succeeded", "10.50 USD to empty0"]),
        ("rival", "never_runs", ["NEVER RUNS", "0.07 USD to empty1"]),
    ] {
        let check = format!("proof check {file} --genesis genesis.json");
        let checked = network.run(&check);
        assert!(words.iter().all(|words| text(&checked.stdout).contains(words)), "{checked:?}");
        let shown: Value = serde_json::from_slice(&network.run(&format!("{check} --json")).stdout).unwrap();
        assert_eq!((&shown["status"], &shown["block"]), (&json!(status), &Value::Null));
    }
}

#[test]
fn under_a_pin_only_proofs_by_the_pinned_validators_hold() {
    let network = Network::running(1, governed);
    let early = transfer("a0", 0, "empty0", 1);
    network.submit(0, &early, "block");
    let subjects =
        [format!("tx {}", network.id(&early)), format!("account a0 --after {}", network.id(&early))];
    for (subject, file) in subjects.iter().zip(["old-tx", "old-account"]) {
        assert_fails(&network.run(&format!("proof {subject} --out {file}")), 0, "");
    }
    let changed = network.must(0, ADMIN, "proposal new --set view_timeout_ms=2000 --force");
    let height = network.wait_for_new_set(0, &changed);
    let block = network.get(0, &format!("/v1/blocks/{height}")).1;
    let (pin, wrong_pin) =
        (format!("{height}:{}", block["hash"].as_str().unwrap()), format!("{height}:{}", "ab".repeat(32)));
    let check = |file: &str, pin: &str| {
        network.run(&format!("proof check {file} --genesis genesis.json --trust {pin}"))
    };
    for (subject, file) in subjects.iter().zip(["tx", "account"]) {
        assert_fails(&check(&format!("old-{file}"), &pin), 1, "trusted block");
        assert_fails(
            &network.run(&format!("proof {subject} --out {file} --trust {wrong_pin}")),
            1,
            "trusted block",
        );
        assert_fails(&network.run(&format!("proof {subject} --out {file} --trust {pin}")), 0, "");
        assert_fails(&check(file, &pin), 0, "");
        assert_fails(&check(file, &wrong_pin), 1, "trusted block");
    }
}
