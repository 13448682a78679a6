//! What the worked examples do not show: time, races and wrong files.

use std::fs;

use serde_json::{Value, json};

use crate::governed::{ADMIN, governed};
use crate::harness::{
    Network, OPENING_BALANCE, SUBMIT_AND_WAIT, assert_fails, eventually, path, paxledger, public, text,
    transfer,
};

#[test]
fn a_hold_and_a_proposal_lapse_on_an_idle_chain_and_across_a_restart() {
    let mut network = Network::running(4, governed);
    network.must(0, ADMIN, &format!("proposal new --admins {ADMIN},a18 --threshold 2"));
    let proposal = network.must(0, ADMIN, "proposal new --add-registrar a0 --lapses 8s")["id"].clone();
    let hold = network.must_store(0, "a0", "hold place --to a1 --amount 1000 --asset USD --lapses 8s");
    let account = network.get(0, &format!("/v1/accounts/a0?height={}", hold["block"])).1;
    let (proposal, hold) = (proposal.as_str().unwrap(), hold["id"].as_str().unwrap());
    assert_eq!((&account["balances"]["USD"], &account["held"]), (&json!("0"), &json!({ "USD": "100000" })));
    (0..4).for_each(|node| network.stop(node));
    network.start_all(0..4);

    eventually("the hold has lapsed", || {
        network.get(1, &format!("/v1/holds/{hold}")).1["status"] == "lapsed"
    });
    assert_eq!(network.get(1, &format!("/v1/proposals/{proposal}")).1["status"], "lapsed");
    assert_eq!(
        (network.balance(1, "a0"), &network.get(1, "/v1/accounts/a0").1["held"]),
        (OPENING_BALANCE, &json!({}))
    );
    assert_fails(&network.act(1, "a1", &format!("hold capture {hold}")), 1, "(lapsed)");
    assert_fails(&network.act(1, "a18", &format!("proposal approve {proposal}")), 1, "(lapsed)");
}

#[test]
fn a_freeze_takes_back_no_transfer_that_was_reported_final() {
    let network = Network::running(4, governed);
    let pay = |nonce| transfer("a0", nonce, "empty0", 1);
    let mut receipts = vec![network.submit(1, &pay(0), "final")];
    std::thread::scope(|scope| {
        scope.spawn(|| network.must(0, ADMIN, "freeze a0 --asset USD"));
        eventually("the freeze holds", || {
            receipts.push(network.submit(1, &pay(receipts.len() as u64), "final"));
            receipts.last().unwrap()["reason"] == "frozen"
        });
    });
    let transfers: Vec<_> = (0..receipts.len() as u64).map(pay).collect();
    let outcomes =
        |receipts: &[Value]| receipts.iter().map(|receipt| receipt["status"].clone()).collect::<Vec<_>>();
    assert_eq!(outcomes(&network.submit_all(2, &transfers, "block")), outcomes(&receipts));
    assert_eq!(network.balance(2, "empty0"), receipts.len() as u128 - 1);
    assert_eq!(network.get(2, "/v1/accounts/a0").1["frozen"], json!(["USD"]));
}

#[test]
fn a_swap_with_a_forged_signature_is_refused_and_spoils_nothing_beside_it() {
    let network = Network::running(1, governed);
    let (file, url) = (network.file("deal.json"), network.url(0));
    let run = |command: &str| {
        paxledger(&command.split(' ').chain([path(&file), "--rpc", &url]).collect::<Vec<_>>())
    };
    let sign = |account| run(&format!("swap sign --key {}", path(&network.key_file(account))));
    assert!(run("swap new --leg a0 a1 5 USD --leg a1 a0 1 USD --lapses 1h").status.success());
    assert!(sign("a0").status.success());
    assert_fails(&sign("a2"), 1, "speaks for no party");
    assert_fails(&network.act(0, "a0", &format!("swap send {}", path(&file))), 1, "signed by a1");
    let offline = paxledger(&[
        "swap",
        "sign",
        path(&file),
        "--key",
        path(&network.key_file("a1")),
        "--rpc",
        &network.url(1),
    ]);
    assert!(text(&offline.stdout).contains(&format!("{} pays 500 base units of USD", public("a0"))));

    let signed = fs::read_to_string(&file).unwrap();
    fs::write(&file, signed.replace("\"500\"", "\"900\"")).unwrap();
    assert_fails(&run("swap show"), 1, "changed since it was signed");
    // The same, past the command line's check.
    let paper: Value = serde_json::from_str(&signed.replace("\"500\"", "\"900\"")).unwrap();
    let action =
        json!({ "type": "swap", "terms": paper["content"]["swap"], "signatures": paper["signatures"] });
    let body = json!([
        network.sign(&transfer("a2", 0, "a3", 1)),
        network.sign_action("a1", 0, action),
        network.sign(&transfer("a3", 0, "a2", 1))
    ]);
    let results = network.post(0, SUBMIT_AND_WAIT, &body.to_string()).1;
    assert_eq!(
        [&results[0]["status"], &results[1]["error"]["reason"], &results[2]["status"]],
        ["succeeded", "bad_signature", "succeeded"]
    );

    fs::write(&file, signed).unwrap();
    network.must(0, "a2", &format!("swap send {}", path(&file)));
    assert_eq!(network.balance(0, "a1"), OPENING_BALANCE + 400);
    assert!(text(&run("swap show").stdout).contains("executed by a2"));
}

#[test]
fn a_list_of_accounts_is_checked_whole_and_can_be_opened_again() {
    let network = Network::running(1, governed);
    let file = network.file("accounts.csv");
    let open = format!("open --file {}", path(&file));
    let rows: String = (0..300).map(|n| format!("Zoë {n};{}\r\n", public(&format!("new{n}")))).collect();
    for (last_row, cause) in [
        ("x;abc".to_owned(), "line 304: key: expected 64 hex digits"),
        (format!("a0;{}", public("x")), "line 304: another account has the name \"a0\""),
        (format!("x;{}", public("new0")), "line 304: its key or its name stands on an earlier line"),
    ] {
        fs::write(&file, format!("\u{feff}Staff\r\n\r\nName;KEY\r\n{rows}{last_row}")).unwrap();
        assert_fails(&network.act(0, ADMIN, &open), 1, cause);
    }
    fs::write(&file, format!("Name;KEY\r\n{rows}")).unwrap();
    assert_fails(&network.act(0, "a0", &open), 1, "not_permitted");
    assert_eq!(network.must(0, ADMIN, &open), json!({ "opened": 300, "open_already": 0 }));
    assert_eq!(network.must(0, ADMIN, &open), json!({ "opened": 0, "open_already": 300 }));
    network.must(0, "a0", &format!("transfer --to {} --amount 1 --asset USD", public("new299")));
    assert_eq!(network.balance(0, "Zo%C3%AB%20299"), 100);
}
