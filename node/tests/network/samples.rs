//! What each format stored and answered, in `tests/format-N`. Every later build must open it, and answer alike.

mod format_1;
mod format_2;
mod making;

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::harness::{Network, OPENING_BALANCE, eventually, path, paxledger, printed};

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

/// The sample of the format with this number.
#[derive(Clone, Copy)]
struct Sample(u32);

impl Sample {
    fn file(self, name: &str) -> PathBuf {
        Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("tests/format-{}", self.0)).join(name)
    }

    fn read<T: serde::de::DeserializeOwned>(self, name: &str) -> T {
        serde_json::from_slice(&fs::read(self.file(name)).unwrap()).unwrap()
    }

    fn exchanges(self) -> Vec<Exchange> {
        self.read("exchanges.json")
    }

    fn answer_to(self, route: &str) -> Value {
        self.exchanges().into_iter().find(|exchange| exchange.route == route).unwrap().answer
    }

    fn unpacked(self, archive: &str) -> Network {
        let network = Network::prepare(1, |genesis| *genesis = self.read("genesis.json"));
        tar(&network, &["-xzf", path(&self.file(archive))]);
        network
    }

    fn command(self, network: &Network) -> Command {
        let mut command = network.command(0);
        command.args(["--key", path(&self.file("keys/v0.key")), "--listen", &network.peer_address(0)]);
        command
    }

    fn start(self, network: &mut Network, flags: &[&str]) {
        network.spawn(0, self.command(network).args(flags));
        network.wait_until_serving(0);
        network.wait_until_ready(0, 0);
    }

    fn assert_answers(self, network: &Network) {
        let exchanges = self.exchanges();
        assert!(!exchanges.is_empty());
        eventually("the histories are whole", || network.get(0, "/v1/accounts/a0/transactions").0 == 200);
        for Exchange { route, body, status, answer } in &exchanges {
            let given = ask(network, route, body.as_ref());
            assert_eq!((given.0, difference(answer, &given.1)), (*status, None), "{route} {body:?}");
        }
    }

    fn assert_verifies_to_the_recorded_block(self, network: &Network) {
        let status = self.answer_to("/v1/status");
        assert_eq!(status["genesis_hash"], network.genesis_hash);
        let verified = printed(network.verify(0));
        assert!(verified.contains(status["block_hash"].as_str().unwrap()), "{verified}");
    }

    fn assert_restores(self, backups: &[&str]) {
        let network = Network::prepare(1, |genesis| *genesis = self.read("genesis.json"));
        let (genesis, key, data) = (self.file("genesis.json"), self.file("keys/v0.key"), network.file("v0"));
        let backups: Vec<_> = backups.iter().map(|name| self.file(name)).collect();
        let mut words = vec![
            "restore",
            "--genesis",
            path(&genesis),
            "--key",
            path(&key),
            "--data",
            path(&data),
            "--backup",
        ];
        words.extend(backups.iter().map(|backup| path(backup)));
        printed(paxledger(&words));
        self.assert_verifies_to_the_recorded_block(&network);
    }

    /// With and without its index.
    fn assert_opens_answers_and_goes_on(self) {
        for keeps_index in [true, false] {
            let mut network = self.unpacked("data.tar.gz");
            if !keeps_index {
                fs::remove_dir_all(network.file("v0/index")).unwrap();
            }
            self.start(&mut network, &[]);
            self.assert_answers(&network);
            assert_goes_on(&network);
            eventually("the postings are whole", || network.get(0, "/v1/postings?limit=1000").0 == 200);
            crate::books::assert_books_balance(&network, 0);
            eventually("no database of format 1 is left", || !network.file("v0/blocks/000000").exists());
            assert!(fs::read_dir(network.file("v0/archive")).unwrap().count() > 0);
            network.stop(0);
            printed(network.verify(0));
        }
    }
}

/// A folder has sparse files, which git would store in full.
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

fn assert_goes_on(network: &Network) {
    let filler = network.sign_action(GAP.0, GAP.1, json!({ "type": "cancel" }));
    let receipt = ask(network, "/v1/transactions?wait=block&timeout_ms=60000", Some(&filler)).1;
    assert_eq!(receipt["status"], "succeeded");
    assert_eq!(network.balance(0, GAP.0), OPENING_BALANCE - 1, "the transfer that waited has run");
}

#[test]
fn an_answer_may_gain_fields_and_nothing_else() {
    let recorded = json!({ "items": [{ "block": null }] });
    assert_eq!(difference(&recorded, &json!({ "items": [{ "block": null, "new": 1 }], "new": 1 })), None);
    for changed in [json!([{}]), json!([{ "block": 1 }]), json!([]), json!([{ "block": null }, {}])] {
        assert!(difference(&recorded, &json!({ "items": changed })).is_some());
    }
}
