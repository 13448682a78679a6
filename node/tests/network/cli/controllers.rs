//! Replaced keys and keyless accounts, on the paths that bypass the wallet.

use std::fs;

use serde_json::{Value, json};

use crate::governed::{ADMIN, governed};
use crate::harness::{Network, OPENING_BALANCE, assert_fails, printed, printed_json, public, text};
use crate::liars::stand_in::stand_in;

const PAY: &str = "--to empty0 --amount 1 --asset USD";

#[track_caller]
fn must(network: &Network, words: &str) -> Value {
    printed_json(network.run(&format!("{words} --json")))
}

/// Replaces the account's key with `<account>-2.key`.
fn rotate(network: &Network, account: &str) -> Value {
    network.key_file(account);
    must(network, &format!("key rotate --key {account}.key --new-key {account}-2.key"))
}

#[test]
fn a_new_key_signs_for_later_picks_nonces_cancels_and_anchors() {
    let network = Network::running(1, governed);
    assert_eq!(
        [rotate(&network, "a0")["done_before"].take(), rotate(&network, "a0")["done_before"].take()],
        [false, true]
    );
    let transfer = format!("transfer --key a0-2.key {PAY}");
    must(&network, &format!("{transfer} --nonce 0"));
    must(&network, &format!("{transfer} --nonce 1 --out online"));
    must(&network, &format!("{transfer} --nonce 2 --out offline --genesis genesis.json --account a0"));
    must(&network, "send online offline");
    assert_eq!(network.balance(0, "a0"), OPENING_BALANCE - 300);
    let waiting = network.run(&format!("{transfer} --nonce 4 --timeout-ms 100 --json"));
    let id = serde_json::from_slice::<Value>(&waiting.stdout).unwrap()["id"].take();
    must(&network, &format!("cancel {} --key a0-2.key", id.as_str().unwrap()));
    must(&network, "cancel --key a0-2.key");
    assert_eq!(must(&network, &transfer)["status"], "succeeded");

    let anchor = format!("anchor --digest {}", "ab".repeat(32));
    assert_fails(&network.run(&format!("{anchor} --key a0.key")), 1, "(key_replaced)");
    must(&network, &format!("{anchor} --key a0-2.key"));
    assert_eq!(must(&network, &format!("{anchor} --check"))[0]["sender_status"], "active");
    // Only a faulty validator puts a replaced key's anchor into a block, so a stand-in reports one.
    let void = stand_in(network.url(0), |request| {
        let (code, mut answer) = request.forward();
        answer["items"][0]["sender_status"] = json!("key_replaced");
        Some((code, answer))
    });
    let checked = network.run_at(&void, &format!("{anchor} --check"));
    assert_fails(&checked, 1, "no account vouches for the digest");
    assert!(text(&checked.stdout).contains("VOID"));
}

#[test]
fn no_node_can_make_a_custodian_sign_a_file_for_a_customer() {
    let network = Network::running(1, governed);
    network.must(0, ADMIN, &format!("open --name c1 --custodian {ADMIN}"));
    let customer = must(&network, "account c1")["key"].take();
    let liar = stand_in(network.url(0), move |request| {
        let (code, mut answer) = request.forward();
        if request.is(&format!("/v1/accounts/{}", public(ADMIN))) {
            answer["acts_for"] = json!({ "key": customer, "name": null });
        }
        Some((code, answer))
    });
    network.run_at(&liar, &format!("transfer --key {ADMIN}.key {PAY} --nonce 1 --out signed"));
    assert!(!fs::read_to_string(network.file("signed")).unwrap_or_default().contains("act_for"));
}

#[test]
fn a_wrong_new_key_or_appointment_is_named_and_nothing_is_sent() {
    let network = Network::running(1, governed);
    ["a0", "a1"].into_iter().for_each(|name| drop(network.key_file(name)));
    must(&network, "key appoint new.key --account a1 --out for-a1");
    let signed = fs::read_to_string(network.file("for-a1")).unwrap();
    fs::write(network.file("edited"), signed.replace(&public("a1"), &public("a0"))).unwrap();
    for (flags, code, cause) in [
        ("--new-key a1.key", 1, "the ledger knows the new key already"),
        ("--appointment for-a1", 1, "it is for the account a1, not a0"),
        ("--appointment edited", 1, "changed since it was signed"),
        ("--appointment for-a1 --new-key new.key", 2, "cannot be used with"),
    ] {
        assert_fails(&network.run(&format!("key rotate --key a0.key {flags}")), code, cause);
    }
    assert_eq!(must(&network, "account a0")["next_nonce"], 0);

    must(&network, "recovery set a0 --key a1.key");
    let start = "recovery start a1 --appointment for-a1 --key a0.key";
    let (first, again) = (must(&network, start), must(&network, start));
    assert!(first["due_at"].is_u64() && again["due_at"] == first["due_at"] && again["done_before"] == true);
    assert_fails(&network.run(&format!("transfer --key new.key {PAY}")), 1, "takes over only at");
}

#[test]
fn orders_and_swaps_count_present_keys_and_a_joint_custodian_acts_by_order() {
    let network = Network::running(1, governed);
    network.must(0, ADMIN, "joint open --name bank --threshold 2 --signer a0 --signer a1");
    network.must(0, ADMIN, "open --name c1 --custodian bank");
    network.must_store(0, "a2", "transfer --to c1 --amount 10 --asset USD");
    network.key_file("a1");
    rotate(&network, "a0");
    rotate(&network, "a2");

    let order =
        |file| format!("transfer --joint bank --order {file} --from c1 {PAY} --reference R --key a0-2.key");
    assert_eq!(must(&network, &order("rent"))["signatures"].as_array().unwrap().len(), 1);
    assert_fails(&network.run("order sign rent --key a0.key"), 1, "speaks for no party");
    assert_fails(&network.run("order send rent --key a2-2.key"), 1, "1 more of the signers of bank");
    must(&network, "order sign rent --key a1.key");
    let first = must(&network, "order send rent --key a2-2.key");
    for repeat in [order("again"), "order send rent --key a1.key".to_owned()] {
        assert_eq!(must(&network, &repeat)["id"], first["id"]);
    }
    assert_fails(&network.run(&order("other").replace("c1", "a3")), 1, "a3 is not in the custody of bank");

    for file in ["deal", "void"] {
        must(&network, &format!("swap new {file} --net --leg c1 a2 5000 USD --leg a2 c1 4991 USD"));
        for key in ["a0-2", "a1", "a2-2"] {
            must(&network, &format!("swap sign {file} --key {key}.key"));
        }
    }
    must(&network, "swap back-out void --key a2-2.key");
    assert_fails(&network.run("swap send void --key a1.key"), 1, "(backed_out)");
    must(&network, "swap send deal --key a1.key");
    let shown = printed(network.run("swap show deal"));
    assert!(
        ["c1 pays 9.00 USD", "a key of a2", "executed by a1"].iter().all(|words| shown.contains(words)),
        "{shown}"
    );
    assert_eq!(["c1", "empty0"].map(|name| network.balance(0, name)), [0, 100]);
}

#[test]
fn a_seizure_takes_the_balance_and_then_the_largest_holds() {
    let network = Network::running(1, governed);
    network.must(0, ADMIN, &format!("proposal new --add-asset S,0,{ADMIN} --policy S,seizable"));
    network.must(0, ADMIN, "mint --to a0 --amount 100 --asset S");
    let place = |amount| {
        network.must(0, "a0", &format!("hold place --to a1 --amount {amount} --asset S"))["id"].take()
    };
    let [_, large, middle] = [10, 50, 30].map(place);
    let seize = |amount| {
        network.act(0, ADMIN, &format!("seize a0 --to a2 --amount {amount} --asset S --reference case"))
    };
    assert_fails(&seize(101), 1, "a0 has only 100 S, counting its holds");
    let id = printed_json(seize(65))["id"].take();
    let parts = json!([{ "hold": null, "amount": "10" }, { "hold": large, "amount": "50" }, { "hold": middle, "amount": "5" }]);
    let look_up = format!("tx {}", id.as_str().unwrap());
    assert_eq!(must(&network, &look_up)["transaction"]["action"]["action"]["parts"], parts);
    assert!(text(&network.run(&look_up).stdout).contains("10 S from a0's available balance, for a2"));
    assert_eq!(printed_json(seize(65))["id"], id);
    assert_fails(&seize(5), 1, "(reference_conflict)");
}
