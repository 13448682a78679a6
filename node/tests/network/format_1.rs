//! What the first release stored and answered, in `tests/format-1`. Every later build must open it, and answer alike.

mod making;

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::harness::{Network, OPENING_BALANCE, eventually, path, paxledger, text};

/// It has a transfer that waits for this nonce, which is its next.
const GAP: (&str, u64) = ("a3", 0);

#[derive(Serialize, Deserialize)]
struct Exchange {
    route: String,
    /// With one the request is a POST.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    body: Option<Value>,
    status: u16,
    answer: Value,
}

fn sample(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/format-1").join(name)
}

fn read<T: serde::de::DeserializeOwned>(name: &str) -> T {
    serde_json::from_slice(&fs::read(sample(name)).unwrap()).unwrap()
}

/// The index has a large sparse file, which git would store in full.
fn tar(network: &Network, words: &[&str]) {
    assert!(Command::new("tar").current_dir(&network.dir).args(words).status().unwrap().success());
}

fn ask(network: &Network, route: &str, body: Option<&Value>) -> (u16, Value) {
    body.map_or_else(|| network.get(0, route), |body| network.post(0, route, &body.to_string()))
}

/// Where `answer` first departs from `recorded`. It may have more fields.
fn difference(recorded: &Value, answer: &Value) -> Option<String> {
    let below = |step: &dyn std::fmt::Display, recorded, answer: Option<&Value>| {
        let rest = answer.map_or(Some(" is missing".to_owned()), |answer| difference(recorded, answer));
        rest.map(|rest| format!("/{step}{rest}"))
    };
    match (recorded, answer) {
        (Value::Object(fields), Value::Object(given)) => {
            fields.iter().find_map(|(name, field)| below(name, field, given.get(name)))
        }
        (Value::Array(items), Value::Array(given)) if items.len() == given.len() => {
            items.iter().enumerate().find_map(|(place, item)| below(&place, item, given.get(place)))
        }
        _ => (recorded != answer).then(|| format!(" was {recorded}, and is {answer}")),
    }
}

fn unpacked() -> Network {
    let network = Network::prepare(1, |genesis| *genesis = read("genesis.json"));
    tar(&network, &["-xzf", path(&sample("data.tar.gz"))]);
    network
}

fn assert_answers_and_goes_on(mut network: Network) {
    network.start_with(0, &["--key", path(&sample("keys/v0.key")), "--listen", &network.peer_address(0)]);
    network.wait_until_ready(0, 0);
    let exchanges: Vec<Exchange> = read("exchanges.json");
    assert!(!exchanges.is_empty());
    eventually("the histories are whole", || network.get(0, "/v1/accounts/a0/transactions").0 == 200);
    for Exchange { route, body, status, answer } in &exchanges {
        let given = ask(&network, route, body.as_ref());
        assert_eq!((given.0, difference(answer, &given.1)), (*status, None), "{route} {body:?}");
    }

    let filler = network.sign_action(GAP.0, GAP.1, json!({ "type": "cancel" }));
    let receipt = ask(&network, "/v1/transactions?wait=block&timeout_ms=60000", Some(&filler)).1;
    assert_eq!(receipt["status"], "succeeded");
    assert_eq!(network.balance(0, GAP.0), OPENING_BALANCE - 1, "the transfer that waited has run");
    eventually("the database of format 1 is gone", || !network.file("v0/blocks/000000").exists());
    assert!(fs::read_dir(network.file("v0/archive")).unwrap().count() > 0);
    network.stop(0);
    assert!(network.verify(0).status.success());
}

#[test]
fn the_sample_folder_opens_gives_the_recorded_answers_and_goes_on() {
    assert_answers_and_goes_on(unpacked());
}

#[test]
fn the_sample_folder_gives_the_same_answers_with_a_new_index() {
    let network = unpacked();
    fs::remove_dir_all(network.file("v0/index")).unwrap();
    assert_answers_and_goes_on(network);
}

/// The lock on sled's file stands for a database that takes minutes to open.
#[test]
fn a_node_makes_blocks_before_a_huge_database_of_format_1_has_opened() {
    let mut network = unpacked();
    let exchanges: Vec<Exchange> = read("exchanges.json");
    let recorded = |route: &str| &exchanges.iter().find(|exchange| exchange.route == route).unwrap().answer;
    let blocks = recorded("/v1/blocks?limit=100")["items"].as_array().unwrap();
    let first = blocks.iter().find(|block| block["height"] == 1).unwrap();
    let data = fs::File::options().write(true).open(network.file("v0/blocks/db")).unwrap();
    data.set_len(1_100 << 20).unwrap();
    data.lock().unwrap();
    // It still has every block, as that of a long chain would not.
    fs::remove_dir_all(network.file("v0/journal")).unwrap();

    let (key, pin) = (sample("keys/v0.key"), format!("1:{}", first["hash"].as_str().unwrap()));
    let listen = network.peer_address(0);
    network.start_with(0, &["--key", path(&key), "--listen", &listen, "--force-rejoin", "--trust", &pin]);
    network.wait_until_ready(0, 0);
    let filler = network.sign_action(GAP.0, GAP.1, json!({ "type": "cancel" }));
    let receipt = ask(&network, "/v1/transactions?wait=block&timeout_ms=60000", Some(&filler)).1;
    assert_eq!(receipt["status"], "succeeded");
    let route = "/v1/blocks/1/transactions";
    assert_eq!(network.get(0, route).0, 503);

    data.unlock().unwrap();
    eventually("the database of format 1 is gone", || !network.file("v0/blocks/000000").exists());
    assert_eq!(difference(recorded(route), &network.get(0, route).1), None);
    network.stop(0);
    assert!(network.verify(0).status.success());
}

#[test]
fn the_sample_folder_and_backup_verify_to_the_recorded_block() {
    let network = unpacked();
    let exchanges: Vec<Exchange> = read("exchanges.json");
    let status = &exchanges.iter().find(|exchange| exchange.route == "/v1/status").unwrap().answer;
    assert_eq!(status["genesis_hash"], network.genesis_hash);
    let assert_verifies = || {
        let verified = network.verify(0);
        assert!(text(&verified.stdout).contains(status["block_hash"].as_str().unwrap()), "{verified:?}");
    };
    assert_verifies();

    let [genesis, key, backup] = ["genesis.json", "keys/v0.key", "chain.backup"].map(sample);
    let data = network.file("v0");
    fs::remove_dir_all(&data).unwrap();
    let restored = paxledger(&[
        "restore",
        "--genesis",
        path(&genesis),
        "--key",
        path(&key),
        "--data",
        path(&data),
        "--backup",
        path(&backup),
    ]);
    assert!(restored.status.success(), "{restored:?}");
    assert_verifies();
}

#[test]
fn an_answer_may_gain_fields_and_nothing_else() {
    let recorded = json!({ "items": [{ "block": null }] });
    assert_eq!(difference(&recorded, &json!({ "items": [{ "block": null, "new": 1 }], "new": 1 })), None);
    for changed in [json!([{}]), json!([{ "block": 1 }]), json!([]), json!([{ "block": null }, {}])] {
        assert!(difference(&recorded, &json!({ "items": changed })).is_some());
    }
}
