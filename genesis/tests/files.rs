#![expect(clippy::unwrap_used, reason = "a helper that fails should fail its test")]

use std::collections::BTreeSet;

use paxledger_crypto::{Hash, SecretKey, Signer};
use paxledger_genesis::{Genesis, check_encoding, parse_address};
use serde_json::{Value, json};

fn key(seed: u8) -> String {
    SecretKey::from_seed(&[seed; 32]).public_key().to_string()
}

fn sample() -> Value {
    json!({
        "chain_id": "demo",
        "genesis_time": "2026-01-01T00:00:00Z",
        "validators": [{ "name": "v0", "key": key(1), "addresses": ["/ip4/127.0.0.1/tcp/7100"] }, { "name": "v1", "key": key(2) }],
        "observers": [{ "name": "audit", "key": key(3) }],
        "admins": { "threshold": 1, "accounts": ["treasury", "Zoë"] },
        "registrars": ["treasury", "Zoë"],
        "assets": [{ "code": "USD", "decimals": 2, "issuer": "treasury" }, { "code": "GOLD", "decimals": 0 }],
        "accounts": [{ "name": "treasury", "key": key(4), "balances": {} }, { "name": "Zoë", "key": key(5), "balances": { "USD": "1000.00" } }],
        "parameters": { "block_interval_ms": 500 }
    })
}

fn edited(pointer: &str, value: Value) -> String {
    let mut genesis = sample();
    *genesis.pointer_mut(pointer).unwrap() = value;
    genesis.to_string()
}

fn hash(text: impl AsRef<[u8]>) -> Hash {
    Genesis::from_bytes(text.as_ref()).unwrap().hash()
}

#[test]
fn the_hash_is_pinned() {
    assert_eq!(
        hash(sample().to_string()).to_string(),
        "189c3baf27d464dc9ae4b5491bbabb31b9bb6835597d9bca5b09af78b03a00ea"
    );
}

#[test]
fn the_hash_ignores_how_the_file_is_written() {
    let text = sample().to_string();
    let mut reversed = sample();
    for list in ["/validators", "/assets", "/accounts", "/admins/accounts", "/registrars"] {
        reversed.pointer_mut(list).unwrap().as_array_mut().unwrap().reverse();
    }
    let utf16 =
        |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect::<Vec<u8>>();
    let variants = [
        format!("{reversed:#}").replace('\n', "\r\n").into_bytes(),
        format!("\u{feff}{text}").into_bytes(),
        utf16(&format!("\u{feff}{text}"), u16::to_le_bytes),
        utf16(&text, u16::to_be_bytes),
        text.chars().map(|character| character as u8).collect(),
        text.replace(&key(1), &format!("0x{}", key(1).to_uppercase())).into_bytes(),
        text.replace("\"1000.00\"", "1000.0").into_bytes(),
        edited("/genesis_time", json!("2026-01-01T01:00:00+01:00")).into_bytes(),
        edited("/validators/0/addresses", json!(["example.org:1"])).into_bytes(),
        edited("/assets/0/issuer", json!(key(4))).into_bytes(),
        edited("/accounts/0/balances", json!({ "GOLD": "0" })).into_bytes(),
        edited("/parameters", json!({})).into_bytes(),
        edited("/registrars/0", json!(key(4))).into_bytes(),
    ];
    variants
        .iter()
        .enumerate()
        .for_each(|(place, variant)| assert_eq!(hash(variant), hash(&text), "variant {place}"));
}

#[test]
fn the_hash_covers_all_that_the_file_means() {
    for (pointer, value) in [
        ("/chain_id", json!("other")),
        ("/genesis_time", json!("2026-01-01T00:00:00.001Z")),
        ("/validators/0/name", json!("u0")),
        ("/validators/0/key", json!(key(9))),
        ("/observers", json!([])),
        ("/admins/threshold", json!(2)),
        ("/registrars", json!(["treasury"])),
        ("/assets/1/decimals", json!(1)),
        ("/assets/0/issuer", json!("Zoë")),
        ("/accounts/1/balances/USD", json!("1000.01")),
        ("/parameters/block_interval_ms", json!(501)),
    ] {
        assert_ne!(hash(edited(pointer, value)), hash(sample().to_string()), "{pointer}");
    }
}

#[test]
fn a_wrong_file_is_refused_with_the_place_and_the_cause() {
    let text = sample().to_string();
    let identity = format!("01{}", "00".repeat(31));
    for (file, expected) in [
        (text.replace("\"decimals\":0", "\"decimal\":0"), "assets[1].decimal: unknown field `decimal`"),
        (text.replacen('{', "{\"chain_id\":\"x\",", 1), "duplicate field `chain_id`"),
        (text.replacen('{', "{\"format\":2,", 1), "format: this release reads format 1"),
        (text.replace("{\"USD\":", "{\"USD\":1,\"USD\":"), "accounts[1].balances.USD: duplicate field"),
        (format!("{text}}}"), "trailing characters"),
        (edited("/validators", json!([])), "validators: a ledger needs at least one"),
        (edited("/observers/0/key", json!(key(1))), "observers[0].key: duplicate key"),
        (edited("/validators/1/name", json!("v0")), "validators[1].name: duplicate name"),
        (edited("/validators/1/key", json!("abc")), "validators[1].key: expected 64 hex digits"),
        (edited("/validators/0/addresses/0", json!("/ip4/1.2.3.4/udp/1")), "validators[0].addresses[0]"),
        (edited("/accounts/0/key", json!(identity)), "accounts[0].key: not a usable"),
        (edited("/accounts/0/name", json!(key(7))), "accounts[0].name: a name of 64 hex digits"),
        (edited("/accounts/0/name", json!("a\u{1b}[2J")), "control character"),
        (edited("/accounts/0/balances", json!({ "EUR": "1" })), "accounts[0].balances.EUR: unknown asset"),
        (edited("/accounts/1/balances/USD", json!("10,000")), "accounts[1].balances.USD: \"10,000\""),
        (edited("/accounts/0/balances", json!({ "USD": (u128::MAX / 100).to_string() })), "add up to more"),
        (edited("/assets/1/code", json!("USD")), "assets[1].code: duplicate"),
        (edited("/assets/1/decimals", json!(39)), "assets[1].decimals: the limit is 38"),
        (edited("/assets/0/issuer", json!("mint")), "assets[0].issuer: \"mint\""),
        (edited("/admins/threshold", json!(3)), "admins.threshold"),
        (edited("/registrars/1", json!("nobody")), "registrars[1]: \"nobody\" is not"),
        (edited("/registrars/1", json!(key(1))), "is not the name or key of an account"),
        (edited("/registrars/1", json!(key(4))), "registrars[1]: duplicate account"),
        (edited("/registrars", json!(vec!["treasury"; 257])), "registrars: there are 257; the limit is 256"),
        (edited("/genesis_time", json!("2026-01-01T00:00:00")), "genesis_time"),
        (edited("/parameters/block_interval_ms", json!(0)), "parameters.block_interval_ms"),
    ] {
        let error = Genesis::from_bytes(file.as_bytes()).err().unwrap().to_string();
        assert!(error.contains(expected), "{error}");
    }
}

#[test]
fn addresses_may_be_typed_as_host_and_port() {
    let parsed = ["10.0.0.1:7100", "[::1]:7100", "node-a.example:7100"]
        .map(|text| parse_address(text).unwrap().to_string());
    assert_eq!(parsed, ["/ip4/10.0.0.1/tcp/7100", "/ip6/::1/tcp/7100", "/dns/node-a.example/tcp/7100"]);
    assert!(
        ["host", "10.0.0:1", "host:70000", "http://host:1", "/tcp/1"]
            .iter()
            .all(|text| parse_address(text).is_err())
    );
}

#[test]
fn registrars_are_those_listed_or_none() {
    let registrars = |file: &Value| {
        let genesis = Genesis::from_bytes(file.to_string().as_bytes()).unwrap();
        genesis.registry().registrars.iter().map(ToString::to_string).collect::<BTreeSet<_>>()
    };
    let mut file = sample();
    assert_eq!(registrars(&file), BTreeSet::from([key(4), key(5)]));
    file.as_object_mut().unwrap().remove("registrars");
    assert_eq!(registrars(&file), BTreeSet::new());
}

#[test]
fn the_two_spellings_of_a_letter_make_one_name() {
    let text = sample().to_string();
    assert_eq!(hash(text.replacen('ë', "e\u{308}", 2)), hash(&text));
    let twice = edited("/accounts/0/name", json!("Zoe\u{308}"));
    assert!(refusal(twice).contains("accounts[1].name: duplicate name"));
    let twice = text.replace("\"USD\":", "\"U\u{308}\":1,\"USD\":").replace("USD", "Ü");
    assert!(refusal(twice).contains("duplicate field"));
}

fn refusal(file: impl AsRef<[u8]>) -> String {
    Genesis::from_bytes(file.as_ref()).err().unwrap().to_string()
}

#[test]
fn another_code_page_is_refused_or_its_words_are_shown() {
    use encoding_rs::{GBK, KOI8_R, SHIFT_JIS, WINDOWS_1250, WINDOWS_1251, WINDOWS_1252, WINDOWS_1253};
    let saved = |name: &str, encoding: &'static encoding_rs::Encoding| {
        encoding.encode(&sample().to_string().replace("Zoë", name)).0.into_owned()
    };
    for (name, encoding) in [
        ("Казна", WINDOWS_1251),
        ("Казна", KOI8_R),
        ("Ταμείο", WINDOWS_1253),
        ("Łódź", WINDOWS_1250),
        ("Skład", WINDOWS_1250),
        ("東京銀行", SHIFT_JIS),
        ("银行", GBK),
    ] {
        assert!(
            refusal(saved(name, encoding)).starts_with("line 1: its letters are in an unknown"),
            "{name}"
        );
    }
    let mixed = [&b"{\"chain_id\":\"\xc3\xa9\",\n"[..], b"\"x\":\"\xe9 \"}"].concat();
    assert!(refusal(mixed).contains("mixed encoding"));
    assert!(refusal(b"\xef\xbb\xbf{\n\"chain_id\":\"caf\xe9\"}").starts_with("line 2: its letters"));
    for name in ["Société Générale", "Þjóðbanki", "Säästöpankki", "Poupança", "£5 fund", "L’œuvre"]
    {
        assert_eq!(hash(saved(name, WINDOWS_1252)), hash(sample().to_string().replace("Zoë", name)));
    }
    assert_eq!(check_encoding(&saved("Dvořák", WINDOWS_1250)).unwrap()[0], "Dvoøák");
    assert!(check_encoding(sample().to_string().as_bytes()).unwrap().is_empty());
}

fn successor() -> Value {
    let mut file = sample();
    file["parent"] = json!(Hash::of(b"last block"));
    file["accounts"][0]["signers"] = json!({ "threshold": 2, "keys": [key(6), key(7)] });
    file["accounts"][1]["frozen"] = json!(["GOLD"]);
    file["holds"] = json!([
        { "id": Hash::of(b"hold"), "from": "Zoë", "to": "treasury", "asset": "USD", "amount": 2.5, "lapses_at": 9 }
    ]);
    file
}

#[test]
fn a_successors_hash_covers_its_parent_holds_freezes_and_signers() {
    let genesis = Genesis::from_bytes(successor().to_string().as_bytes()).unwrap();
    let [gold, usd] = &genesis.registry().assets[..] else { panic!("there are two assets") };
    assert_eq!((usd.supply, gold.frozen_accounts), (100_250, 1));
    assert_eq!((genesis.block().header.hash(), genesis.block().genesis), (genesis.hash(), genesis.hash()));
    let with = |pointer: &str, value| {
        let mut file = successor();
        *file.pointer_mut(pointer).unwrap() = value;
        file.to_string()
    };
    assert_eq!(hash(with("/accounts/0/signers/keys", json!([key(7), key(6)]))), genesis.hash());
    for (pointer, value) in [
        ("/parent", json!(Hash::of(b"another"))),
        ("/holds/0/to", json!("Zoë")),
        ("/holds/0/lapses_at", json!(10)),
        ("/accounts/1/frozen", json!(["USD"])),
        ("/accounts/0/signers/threshold", json!(1)),
    ] {
        assert_ne!(hash(with(pointer, value)), genesis.hash(), "{pointer}");
    }
    let hold = &successor()["holds"][0];
    for (pointer, value, expected) in [
        ("/parent", Value::Null, "accounts[0].signers: only an exported genesis"),
        ("/accounts/0/key", json!(format!("01{}", "00".repeat(31))), "accounts[0].key: not a usable"),
        ("/accounts/0/signers/threshold", json!(3), "accounts[0].signers: threshold"),
        ("/accounts/1/frozen", json!(["GOLD", "GOLD"]), "accounts[1].frozen: duplicate"),
        ("/accounts/1/balances/USD", json!("10.000"), "if the point marks thousands, write 10000"),
        ("/holds", json!([hold, hold]), "holds[1].id: duplicate"),
        ("/holds/0/from", json!("nobody"), "holds[0].from"),
        ("/holds/0/amount", json!("0"), "holds[0].amount"),
    ] {
        let error = refusal(with(pointer, value));
        assert!(error.contains(expected), "{error}");
    }
}
