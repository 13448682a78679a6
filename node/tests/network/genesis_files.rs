//! Cards, opening balances and the check, with files as people save and type them.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::process::{Command, Output};

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::governed::{ADMIN, governed};
use crate::harness::{BINARY, Network, assert_fails, path, paxledger, public, text};

const NEW: &str = "genesis new a.card b.card c.card d.card --chain-id demo --asset USD,2,a --asset GOLD,3";

/// A folder with the cards of `a` to `d`.
struct Desk(TempDir);

impl Desk {
    fn new() -> Self {
        let desk = Self(tempfile::tempdir().unwrap());
        for name in ["a", "b", "c", "d"] {
            assert!(desk.run(&format!("card {name} --address {name}.example:7100")).status.success());
        }
        desk
    }

    fn run(&self, words: &str) -> Output {
        Command::new(BINARY).args(words.split_whitespace()).current_dir(&self.0).output().unwrap()
    }

    fn read(&self, name: &str) -> String {
        fs::read_to_string(self.0.path().join(name)).unwrap()
    }

    fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        fs::write(self.0.path().join(name), bytes).unwrap();
    }

    fn build(&self, balances: impl AsRef<[u8]>, flags: &str) -> Output {
        self.write("balances.csv", balances);
        let _ = fs::remove_file(self.0.path().join("genesis.json"));
        let built = self.run(&format!("{NEW} --balances balances.csv {flags}"));
        assert_eq!(self.0.path().join("genesis.json").exists(), built.status.success());
        built
    }
}

pub fn utf16(text: &str) -> Vec<u8> {
    format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect()
}

#[test]
fn a_card_is_public_and_its_keys_are_private_and_never_replaced() {
    let desk = Desk::new();
    let key = |file: &str| text(&desk.run(&format!("key show {file}")).stdout).trim().to_owned();
    let card = json!({
        "format": 1, "name": "a", "role": "validator", "addresses": ["a.example:7100"],
        "key": key("a-node.key"), "account_key": key("a.key"),
    });
    assert_eq!(serde_json::from_str::<Value>(&desk.read("a.card")).unwrap(), card);
    let mode = |file| fs::metadata(desk.0.path().join(file)).unwrap().permissions().mode() & 0o777;
    assert_eq!(["a.card", "a.key", "a-node.key"].map(mode), [0o644, 0o600, 0o600]);
    assert_fails(&desk.run("card a --address a.example:7101"), 1, "never overwritten");
    assert_fails(&desk.run("card e --address 0.0.0.0:7100"), 2, "nobody can dial");
    assert_fails(&desk.run("card ../e --observer"), 2, "slash");
    fs::remove_file(desk.0.path().join("a.card")).unwrap();
    let again: Value = serde_json::from_slice(&desk.run("card a --observer --json").stdout).unwrap();
    assert_eq!((&again["key"], &again["role"]), (&card["key"], &json!("observer")));
}

#[test]
fn balances_and_cards_give_one_hash_however_they_are_saved() {
    let (desk, key) = (Desk::new(), public("zoe"));
    let plain = format!("name,asset,amount,key\na,USD,10000,\nZoë,GOLD,1.25,\nZoë,USD,1234.5,{key}\n");
    let hash = |balances: &[u8], time: &str| {
        let built = desk.build(balances, &format!("--time {time}"));
        assert!(built.status.success(), "{}", text(&built.stderr));
        built.stdout
    };
    let expected = hash(plain.as_bytes(), "2026-01-01T00:00:00Z");
    let written: Value = serde_json::from_str(&desk.read("genesis.json")).unwrap();
    assert_eq!(written["accounts"][0]["balances"], json!({ "USD": "10000.00" }));
    assert_eq!(
        written["accounts"][4],
        json!({ "name": "Zoë", "key": key, "balances": { "GOLD": "1.250", "USD": "1234.50" } })
    );
    desk.write("b.card", utf16(&desk.read("b.card").replace('\n', "\r\n")));
    let spreadsheet = format!(
        "Opening balances;;;\r\n\r\nKey;AMOUNT;Asset;Name;Note\r\n;10 000;USD;a\r\n;;;\r\n{key};1.234,50;USD;Zoë\r\n{key};1,25;GOLD;"
    );
    for variant in [
        spreadsheet.chars().map(|letter| letter as u8).collect(),
        utf16(&plain.replace(',', "\t")),
        format!("\u{feff}{}", plain.replace("10000", "\"10,000.00\"")).into_bytes(),
        plain
            .replace("10000", "\"10,000\"")
            .replace("1234.5", "\"1,234.5\"")
            .replace('\n', "\r")
            .into_bytes(),
        spreadsheet.replace("10 000", "10.000").into_bytes(),
        plain.replacen('ë', "e\u{308}", 1).into_bytes(),
    ] {
        assert_eq!(hash(&variant, "2026-01-01T05:30:00+05:30"), expected);
    }
}

#[test]
fn a_wrong_row_card_or_flag_is_named_and_nothing_is_written() {
    let (desk, key) = (Desk::new(), public("zoe"));
    for (rows, cause) in [
        ("a;USD;10,000", "balances.csv, line 2: the amount \"10,000\": its comma may mark thousands"),
        ("a;USD;10.000\nb;USD;1.50", "if the point marks thousands, write 10000"),
        ("a;USD;1,5\nb;GOLD;2.500", "line 3: the amount \"2.500\": other rows have a decimal comma"),
        ("a;USD;10,000\nb;USD;1,000.50\nc;USD;1,5", "line 2: the amount \"10,000\": its comma may"),
        ("a;USD;10,000\nb;USD;1.000,50", "line 2: the amount \"10,000\": its comma may"),
        ("a;GOLD;2.500\nb;USD;1.000.000", "line 2: the amount \"2.500\": other rows"),
        ("a;USD;1.2E+17", "no sign, comma or exponent"),
        ("a;USD;12,34,56", "no sign, comma or exponent"),
        ("a;USD;0.001", "the asset has 2 decimals"),
        ("a;USD;", "the amount \"\""),
        ("a;usd;1", "no --asset has the code \"usd\"; did you mean `USD`?"),
        ("a;USD;1\na;USD;1", "line 3: an earlier row"),
        ("Total;USD;1", "no card has the name \"Total\""),
        (&format!("a;USD;1;{key}"), "another key in the card a.card"),
        (
            &format!("x;USD;1;{key}\ny;USD;1;{key}"),
            "line 3: this key has another name in balances.csv, line 2",
        ),
        (&format!("x;USD;1;{}", "00".repeat(32)), "balances.csv, line 2: not a usable Ed25519 public key"),
    ] {
        assert_fails(&desk.build(format!("name;asset;amount;key\n{rows}"), ""), 1, cause);
    }
    assert_fails(&desk.build("name,asset,amount\na,USD,\"1,5\"", ""), 1, "if it marks decimals, write 1.5");
    assert_fails(&desk.build("name,asset,amuont\na,USD,1", ""), 1, "did you mean `amount`?");
    assert_fails(&desk.build("name,asset,amount,keys\na,USD,1", ""), 1, "did you mean `key`?");
    assert_fails(&desk.build(b"name,asset,amount\n\xca\xe0\xe7\xed\xe0,USD,1", ""), 1, "line 2: its letters");

    let (balances, card) = ("name,asset,amount\na,USD,1", desk.read("d.card"));
    assert_fails(&desk.build(balances, "--threshold 5"), 1, "--threshold: it must be from 1");
    assert_fails(&desk.build(balances, "--admin e"), 1, "--admin: \"e\" is not");
    assert_fails(&desk.build(balances, "--time 2026-01-01"), 1, "--time:");
    for (wrong, cause) in [
        (card.replace("addresses", "adresses"), "did you mean `addresses`?"),
        (card.replace("\"format\": 1", "\"format\": 2, \"new\": 0"), "d.card is wrong: it has format 2"),
        (card.replace("d.example", "A.example"), "a and d both have the address a.example:7100"),
        (desk.read("c.card"), "the card d.card: duplicate key"),
        (desk.read("d.key"), "it is a secret key"),
    ] {
        desk.write("d.card", wrong);
        assert_fails(&desk.build(balances, ""), 1, cause);
    }
}

#[test]
fn the_check_warns_of_what_will_hurt_and_finds_a_swapped_key() {
    let desk = Desk::new();
    let built = desk.build("name,asset,amount\na,GOLD,1", "--rules-version 1");
    let checked = desk.run("genesis check genesis.json --card a.card");
    assert_eq!((&checked.stdout, checked.stdout.len()), (&built.stdout, 65));
    assert!(!text(&checked.stderr).contains("warning"), "{}", text(&checked.stderr));
    let good: Value = serde_json::from_str(&desk.read("genesis.json")).unwrap();
    let check = |pointer: &str, value: Value| {
        let mut genesis = good.clone();
        *genesis.pointer_mut(pointer).unwrap() = value;
        desk.write("edited.json", genesis.to_string());
        desk.run("genesis check edited.json --card a.card")
    };
    let with_account = |name: &str| {
        let added = json!({ "name": name, "key": public(name) });
        json!([good["accounts"].as_array().unwrap().clone(), vec![added]].concat())
    };
    for (pointer, value, warning) in [
        ("/validators", json!(good["validators"].as_array().unwrap()[..3]), "there are fewer than four"),
        ("/admins", json!({ "threshold": 1, "accounts": ["a"] }), "there is a single admin"),
        ("/admins", Value::Null, "there are no admins"),
        ("/admins/threshold", json!(1), "the threshold is 1"),
        ("/admins/threshold", json!(4), "every admin must approve"),
        ("/validators/1/addresses", json!(["127.0.0.1:7100"]), "b has the loopback address"),
        ("/validators/1/addresses", json!(["a.example:7100"]), "a and b both have the address"),
        ("/validators/1/addresses", json!([]), "b has no address"),
        ("/validators/0/addresses", json!(["e.example:7100"]), "a has other addresses here than on its card"),
        ("/accounts", with_account("\u{430}"), "the accounts"),
        ("/accounts", with_account("A"), "the accounts"),
        ("/accounts", with_account("a\u{200b}"), "the accounts"),
        ("/accounts/0/balances", json!({}), "nobody has any GOLD"),
    ] {
        assert_fails(&check(pointer, value), 0, &format!("warning: {warning}"));
    }
    assert_fails(&check("/chain_id", json!("demo\u{202e}")), 0, "demo\\u{202e}");
    for pointer in ["/validators/0/key", "/accounts/0/key"] {
        assert_fails(&check(pointer, json!(public("other"))), 1, "does not match the card a.card");
    }
    assert_fails(&check("/assets/0", json!({ "code": "USD", "Decimal": 2 })), 1, "did you mean `decimals`?");
    let czech = desk.read("genesis.json").replace("demo", "Dvo\u{f8}\u{e1}k");
    desk.write("edited.json", czech.chars().map(|letter| letter as u8).collect::<Vec<_>>());
    assert_fails(&desk.run("genesis check edited.json"), 0, "Windows-1252, with words such as [\"Dvoøák\"]");
}

#[test]
fn policies_and_prefixes_come_from_flags_and_show_in_the_check() {
    let (desk, balances) = (Desk::new(), "name,asset,amount\nb,USD,1");
    let built = desk.build(balances, "--policy USD,approved-holders-only --reserve-prefix b/,b");
    for words in ["USD: only approved holders may receive it", "the prefix b/ for b"] {
        assert_fails(&built, 0, words);
    }
    let checked: Value =
        serde_json::from_slice(&desk.run("genesis check genesis.json --json").stdout).unwrap();
    assert_eq!(checked["assets"][1]["policy"], json!({ "seizable": false, "approved_holders_only": true }));
    assert_eq!(checked["reserved_prefixes"], json!([{ "prefix": "b/", "registrar": "b" }]));
    for (flags, code, cause) in [
        ("--policy EUR,seizable", 2, "no --asset has the code \"EUR\""),
        ("--policy USD,sizeable", 2, "is no part of a policy"),
        ("--policy USD,seizable --rules-version 1", 1, "--asset USD: it needs"),
        ("--reserve-prefix b/,e", 1, "--reserve-prefix b/:"),
    ] {
        assert_fails(&desk.build(balances, flags), code, cause);
    }
}

#[test]
fn the_check_and_the_node_warn_of_a_set_and_a_window_that_are_too_large() {
    let mut network = Network::prepare(1, |genesis| {
        let more = (1..32).map(|n| format!("v{n}")).map(|name| json!({ "key": public(&name), "name": name }));
        genesis["validators"].as_array_mut().unwrap().extend(more);
        genesis["parameters"] = json!({ "lane_window_bytes": 16 << 20 });
    });
    let checked = paxledger(&["genesis", "check", path(&network.file("genesis.json"))]);
    network.start_with(0, &[]);
    for advice in ["use at most 31 validators", "set lane_window_bytes to at most 8070857"] {
        assert_fails(&checked, 0, advice);
        network.wait_for_log(0, advice);
    }
}

#[test]
fn a_proposal_warns_of_a_set_and_a_window_that_are_too_large() {
    let network = Network::running(1, governed);
    let add = |count: usize| -> String {
        (1..=count).map(|n| format!(" --add-validator v{n},{}", public(&format!("v{n}")))).collect()
    };
    let propose = |changes: String| network.act(0, ADMIN, &format!("proposal new{changes}"));
    assert!(!text(&propose(add(30)).stderr).contains("not be safe"));
    assert_fails(&propose(add(31)), 1, "use at most 31 validators");
    assert_fails(
        &propose(add(15) + " --set lane_window_bytes=16777216"),
        1,
        "set lane_window_bytes to at most",
    );
}
