//! What only a file under version 2 of the rules may set.

use paxledger_crypto::{PublicKey, SecretKey, Signer};
use paxledger_genesis::Genesis;
use paxledger_ledger::{Controller, Failure};
use serde_json::{Value, json};

fn key(seed: u8) -> PublicKey {
    SecretKey::from_seed(&[seed; 32]).public_key()
}

fn sample() -> Value {
    let bank = json!({ "signing_key": key(7), "former_keys": [key(8)], "former_names": ["bnak"] });
    let customer = json!({
        "custodian": "bank", "opened_by": "bank", "recovery": { "account": "bank", "delay_ms": 1000 },
        "approved_for": ["BOND"], "may_receive": ["BOND"], "suspended": true,
    });
    json!({
        "chain_id": "demo", "genesis_time": "2026-01-01T00:00:00Z", "rules_version": 2,
        "validators": [{ "name": "v0", "key": key(1) }],
        "reserved_prefixes": [{ "prefix": "bank/", "registrar": "bank" }],
        "assets": [
            { "code": "USD", "decimals": 2 },
            { "code": "BOND", "decimals": 0, "issuer": "bank", "policy": { "approved_holders_only": true } },
        ],
        "accounts": [
            { "name": "bank", "key": key(2), "balances": { "BOND": "1" }, "profile": bank },
            { "name": "bank/1", "key": key(3), "balances": { "BOND": "1" }, "frozen": ["BOND"], "profile": customer },
        ],
    })
}

fn read(file: &Value) -> Result<Genesis, String> {
    Genesis::from_bytes(file.to_string().as_bytes()).map_err(|cause| cause.to_string())
}

#[test]
fn all_of_it_reaches_block_0() {
    let genesis = read(&sample()).unwrap();
    let (state, records) = (&genesis.block().state, genesis.block().state.records());
    let (bond, customer) = (state.asset_id("BOND").unwrap(), records.profile(&key(3)));
    assert_eq!(
        [2, 7, 8].map(|seed| records.check_sender(&key(seed))),
        [Err(Failure::KeyReplaced), Ok(()), Err(Failure::KeyReplaced)]
    );
    assert_eq!(
        (customer.controller, customer.opened_by),
        (Some(Controller::Custodian(key(2))), Some(key(2)))
    );
    assert!(customer.recovery.is_some() && records.is_stopped(&key(3)) && state.may_receive(&key(3), bond));
    assert!(records.policy(bond).approved_holders_only && records.reserved_prefixes().count() == 1);
    assert_eq!((state.account_count(), state.look_alikes("BNAK").next()), (2, Some(key(2))));
}

#[test]
fn what_does_not_fit_together_is_refused_by_its_cause() {
    for (pointer, value, cause) in [
        ("/rules_version", json!(1), "needs \"rules_version\": 2"),
        ("/accounts/1/name", json!("Bank"), "looks like"),
        ("/assets/0/code", json!("B0ND"), "looks like"),
        ("/accounts/1/name", json!("a\u{202e}b"), "sets direction"),
        ("/accounts/0/profile", json!({ "custodian": "bank/1" }), "has a custodian"),
        ("/accounts/0/profile", json!({ "custodian": "bank/1", "signing_key": key(7) }), "only one of"),
        ("/accounts/0/profile/signing_key", json!(key(3)), "stands twice"),
        ("/accounts/0/profile/former_names/0", json!("bank/1"), "duplicate name"),
        ("/accounts/1/profile/approved_for", json!([]), "only approved holders"),
        ("/accounts/1/frozen", json!([]), "under `frozen` too"),
        ("/accounts/1/profile/recovery/account", json!("bank/1"), "another account"),
        ("/accounts/1/profile/recovery/delay_ms", json!(0), "delay_ms"),
        ("/reserved_prefixes/0/registrar", json!("nobody"), "not the name or key"),
    ] {
        let mut file = sample();
        *file.pointer_mut(pointer).unwrap() = value;
        let error = read(&file).err().unwrap_or_default();
        assert!(error.contains(cause), "{pointer}: {error}");
    }
}

#[test]
fn a_successor_may_carry_on_names_that_look_alike() {
    let mut file = sample();
    (file["accounts"][1]["name"], file["parent"]) = (json!("Bank"), json!(key(9)));
    assert_eq!(read(&file).unwrap().block().state.key_of("Bank"), Some(key(3)));
}
