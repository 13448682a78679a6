//! Proofs from a real network, checked once it has stopped.

use std::fs;

use serde_json::{Value, json};

use crate::governed::{ADMIN, governed};
use crate::harness::{Network, assert_fails, eventually, path, paxledger, public, text};

#[test]
fn proofs_hold_offline_through_a_change_of_validators_and_fail_when_changed() {
    let mut network = Network::running(2, governed);
    let (url, genesis) = (network.url(0), network.file("genesis.json"));
    let folder = network.dir.path().to_owned();
    let save = |kind: &str, subject: &str, name: &str| {
        let saved = paxledger(&["proof", kind, subject, "--out", path(&folder.join(name)), "--rpc", &url]);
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
    let changed_in = network.must(0, ADMIN, &change)["block"].as_u64().unwrap();
    eventually("the new set has made a block", || {
        network.status(0)["height"].as_u64() >= Some(changed_in + 2)
    });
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

    let check = |name: &str, flags: &[&str]| {
        paxledger(
            &[&["proof", "check", path(&folder.join(name)), "--genesis", path(&genesis)], flags].concat(),
        )
    };
    for (name, words) in [
        ("at-genesis", &["1000.00 USD", "0, of 2026-01-01"][..]),
        ("early", &["succeeded", "10.50 USD to empty0", r"rent\u{1b}[2J"]),
        ("failed", &["FAILED", "insufficient_funds"]),
        ("late", &["1.234 EUR to a0"]),
        ("account", &["989.50 USD", "1.234 EUR"]),
        ("absent", &["had no account"]),
    ] {
        let checked = check(name, &[]);
        assert!(words.iter().all(|word| text(&checked.stdout).contains(word)), "{name}: {checked:?}");
    }
    let as_json = |name| serde_json::from_slice::<Value>(&check(name, &["--json"]).stdout).unwrap();
    assert_eq!(as_json("anchor")["block_hash"], as_json("anchor-again")["block_hash"]);
    assert_eq!(as_json("account")["account"]["balances"]["EUR"], "1234");
    assert_eq!(as_json("failed")["reason"], "insufficient_funds");

    let read = |name: &str| serde_json::from_slice::<Value>(&fs::read(folder.join(name)).unwrap()).unwrap();
    let (absent, present) = (read("absent")["proof"].clone(), read("account")["proof"].clone());
    // The same path shows this key to be absent too.
    let stranger = public("stranger");
    let twin = format!("{}{}", &stranger[..63], if stranger.ends_with('0') { 1 } else { 0 });
    for (name, field, value, cause) in [
        ("early", "/format", json!(2), "format 2"),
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
        assert_fails(&check("changed", &[]), 1, cause);
    }
    fs::write(&genesis, fs::read_to_string(&genesis).unwrap().replace("\"test\"", "\"other\"")).unwrap();
    assert_fails(&check("early", &[]), 1, "is for the ledger");
}
