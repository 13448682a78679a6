//! Postings, lists as of a block, statements, and notice of what is final.

use std::collections::BTreeMap;

use paxledger_client::api::Receipt;
use paxledger_client::{Client, Events, Hash, Notice, PostingFilter};
use serde_json::{Value, json};

use crate::governed::{ADMIN, governed};
use crate::harness::{
    NEVER_MS, Network, assert_fails, clock_ms, eventually, printed, public, text, transfer,
};
use crate::lists::each;

fn number(value: &Value) -> i128 {
    value.as_str().unwrap().parse().unwrap()
}

/// At each height, the postings add up to what the accounts, the holders and the supplies say.
pub fn assert_books_balance(network: &Network, node: usize) -> Vec<Value> {
    let last = network.height(node);
    let postings = network.list(node, &format!("/v1/postings?limit=7&to={last}"));
    let (mut books, mut rows) = (BTreeMap::<_, (i128, i128)>::new(), postings.iter().peekable());
    for height in 0..=last {
        while let Some(row) = rows.next_if(|row| row["block"] == height) {
            let (total, held) =
                books.entry((row["asset"].to_string(), row["account"]["key"].to_string())).or_default();
            (*total, *held) = (*total + number(&row["change"]), *held + number(&row["held_change"]));
            assert_eq!(*total, number(&row["balance"]), "{row}");
        }
        books.retain(|_, (total, _)| *total != 0);
        let (mut holders, mut accounts) = (BTreeMap::new(), BTreeMap::new());
        let listed = network.list(node, &format!("/v1/accounts?limit=9&height={height}"));
        for asset in network.list(node, &format!("/v1/assets?height={height}")) {
            let (code, mut supply) = (asset["code"].as_str().unwrap(), 0);
            let place = |account: &Value| (asset["code"].to_string(), account["key"].to_string());
            for holder in network.list(node, &format!("/v1/assets/{code}/holders?limit=9&height={height}")) {
                let (available, held) = (number(&holder["balance"]), number(&holder["held"]));
                supply += available + held;
                holders.insert(place(&holder), (available + held, held));
            }
            assert_eq!(number(&asset["supply"]), supply, "{code} at {height}");
            for account in &listed {
                let (available, held) =
                    (number(&account["balances"][code]), account["held"].get(code).map_or(0, number));
                accounts.extend((available + held != 0).then(|| (place(account), (available + held, held))));
            }
        }
        assert_eq!((&holders, &accounts), (&books, &books), "at {height}");
    }
    assert!(rows.next().is_none() && !postings.is_empty());
    postings
}

/// Every kind of posting, for `a0` above all.
fn do_business(network: &Network) {
    let run =
        |account, command: &str| network.must_store(0, account, command)["id"].as_str().unwrap().to_owned();
    let hold = |lapses| {
        run("a0", &format!("hold place --to a1 --amount 10 --asset USD --memo order --lapses {lapses}"))
    };
    run("a0", "transfer --to empty0 --amount 5 --asset USD --memo =rent --reference R-1");
    run("empty0", "transfer --to a0 --amount 5 --asset USD");
    let (captured, released) = (hold("1h"), hold("1h"));
    let part =
        network.sign_action("a1", 0, json!({ "type": "capture_part", "hold": captured, "amount": "300" }));
    assert_eq!(network.post(0, "/v1/transactions?wait=block", &part.to_string()).1["status"], "succeeded");
    run("a1", &format!("hold capture {captured} --amount 4"));
    run("a1", &format!("hold release {released}"));
    run(ADMIN, "mint --to a0 --amount 7 --asset USD");
    run(ADMIN, "burn --amount 2 --asset USD");
    run(ADMIN, &format!("open {} --name late", public("late")));
    // A back-out may name any key, and gives it rows.
    let leg = |from: String, to: String| json!({ "from": from, "to": to, "asset": "USD", "amount": "1" });
    let legs = [leg(public("a3"), "0".repeat(64)), leg(public("a4"), public("a3"))];
    let terms = json!({ "legs": legs, "lapses_at": clock_ms() + 3_600_000, "salt": "1".repeat(64) });
    let back_out = network.sign_action("a3", 0, json!({ "type": "back_out", "terms": terms }));
    assert_eq!(
        network.post(0, "/v1/transactions?wait=block", &back_out.to_string()).1["status"],
        "succeeded"
    );
    let lapsing = format!("/v1/holds/{}", hold("3s"));
    eventually("the hold lapses", || network.get(0, &lapsing).1["status"] == "lapsed");
    run("a2", "transfer --to late --amount 1 --asset USD");
}

#[test]
fn postings_add_up_at_every_height_and_are_the_same_once_the_index_is_rebuilt() {
    let mut network = Network::running(1, governed);
    do_business(&network);
    let postings = assert_books_balance(&network, 0);
    let own = network.list(0, "/v1/postings?account=a0&limit=2");
    let expected = [
        ("opening", None, "100000", "0", ""),
        ("transfer", Some("empty0"), "-500", "0", "=rent"),
        ("transfer", Some("empty0"), "500", "0", ""),
        ("hold", Some("a1"), "0", "1000", "order"),
        ("hold", Some("a1"), "0", "1000", "order"),
        ("capture", Some("a1"), "-300", "-300", "order"),
        ("capture", Some("a1"), "-400", "-700", "order"),
        ("release", Some("a1"), "0", "-1000", "order"),
        ("mint", Some(ADMIN), "700", "0", ""),
        ("hold", Some("a1"), "0", "1000", "order"),
        ("lapse", Some("a1"), "0", "-1000", "order"),
    ];
    let brief = |row: &Value| {
        json!([row["kind"], row["counterparty"]["name"], row["change"], row["held_change"], row["memo"]])
    };
    assert_eq!(own.iter().map(brief).collect::<Value>(), json!(expected));
    assert_eq!(own[1]["reference"], "R-1");
    let only = |name: &str| {
        postings.iter().filter(|row| row["account"]["name"] == name).cloned().collect::<Vec<_>>()
    };
    assert_eq!(
        (&own, network.list(0, &format!("/v1/postings?opened_by={ADMIN}"))),
        (&only("a0"), only("late"))
    );
    assert!(network.list(0, "/v1/postings?asset=GOLD").is_empty());
    assert!(!each(&network.list(0, "/v1/accounts?height=1"), "name").contains(&json!("late")));

    network.stop(0);
    std::fs::remove_dir_all(network.file("v0/index")).unwrap();
    network.start_all(0..1);
    eventually("the postings are rebuilt", || network.get(0, "/v1/postings?limit=1000").0 == 200);
    assert_eq!(assert_books_balance(&network, 0), postings);
    let followed = Client::new(&network.url(0)).postings(PostingFilter::default()).take(postings.len());
    assert_eq!(followed.map(|posting| json!(posting.unwrap())).collect::<Vec<_>>(), postings);
}

#[test]
fn a_seizure_names_the_hold_that_it_draws_on() {
    let network = Network::running(1, governed);
    network.must(0, ADMIN, &format!("proposal new --add-asset BOND,0,{ADMIN} --policy BOND,seizable"));
    network.must(0, ADMIN, "mint --to a0 --amount 10 --asset BOND");
    let hold = network.must_store(0, "a0", "hold place --to a1 --amount 6 --asset BOND");
    network.must_store(0, ADMIN, "seize a0 --to a2 --amount 7 --asset BOND");
    let seized = assert_books_balance(&network, 0).into_iter().filter(|row| row["kind"] == "seizure");
    let mut own: Vec<_> = seized.filter(|row| row["account"]["name"] == "a0").collect();
    own.sort_by_key(|row| number(&row["held_change"]));
    let brief = |row: &Value| json!([row["change"], row["held_change"], row["hold"]]);
    assert_eq!(
        own.iter().map(brief).collect::<Value>(),
        json!([["-3", "-3", hold["id"]], ["-4", "0", null]])
    );
}

#[test]
fn holders_add_up_to_the_supply_though_payments_fall_between_the_pages() {
    let network = Network::running(1, governed);
    let mut payers = 0..20;
    let holders = network.list_with(0, "/v1/assets/USD/holders?limit=2", || {
        let payer = payers.next().unwrap();
        network.submit(0, &transfer(&format!("a{payer}"), 0, &format!("empty{payer}"), 100_000), "block");
    });
    let total: i128 = holders.iter().map(|holder| number(&holder["balance"])).sum();
    assert_eq!((holders.len(), total), (20, number(&network.get(0, "/v1/assets/USD").1["supply"])));
}

#[test]
fn a_statement_covers_its_whole_period_or_is_refused() {
    let mut network = Network::running(4, governed);
    do_business(&network);
    let capture = network.list(0, "/v1/postings?account=a0").remove(6);
    // On an idle chain, so that the node has to ask for a block that closes the period.
    let period = format!("asset=USD&from={}&to={}", capture["time"].as_str().unwrap(), clock_ms());
    let file = |node, format| network.get_bytes(node, &format!("/v1/statements/a0?{period}&format={format}"));
    let (code, csv) = file(1, "csv");
    assert_eq!(code, 200, "{}", text(&csv));
    let rows: Vec<_> = csv::Reader::from_reader(&csv[..]).into_records().map(Result::unwrap).collect();
    let rows: Vec<_> = rows.iter().map(|row| [3, 4, 5, 8, 9].map(|column| &row[column])).collect();
    let expected = [
        ["opening_balance", "", "", "", "997.00"],
        ["capture", "a1", "order", "-4.00", "993.00"],
        ["mint", ADMIN, "", "7.00", "1000.00"],
        ["closing_balance", "", "", "", "1000.00"],
    ];
    assert_eq!(rows, expected);
    assert_eq!(file(2, "camt053"), file(3, "camt053"));
    let whole = network.get_bytes(0, "/v1/statements/a0?asset=USD&format=camt053").1;
    assert_eq!(printed(network.run("statement a0 --asset USD --format camt053")), text(&whole));
    assert_eq!(text(&whole).matches("<Ntry>").count(), 5);

    assert_fails(&network.run("statement a0 --asset USD --to 2999-01-01"), 1, "has not come yet");
    assert_fails(&network.run("statement a0 --asset USD --to 2025-12-01"), 1, "before this ledger began");
    let early = network.get(0, "/v1/accounts/a0/statement?asset=USD&from=0").1;
    assert_eq!(early["opening"]["time"], "2026-01-01T00:00:00Z");
    assert_fails(&network.run("statement a0 --asset USD --to 2027-02-30"), 2, "a day that exists");
    (1..4).for_each(|node| network.stop(node));
    let (code, refusal) = network.get(0, &format!("/v1/statements/a0?asset=USD&to={}", clock_ms()));
    assert_eq!((code, &refusal["error"]["reason"]), (503, &json!("unavailable")));
}

fn next_receipt(notices: &mut Events<Notice>) -> Box<Receipt> {
    let receipt = |notice| {
        if let Ok(Notice::Receipt(receipt)) = notice { Some(receipt) } else { notice.map(|_| None).unwrap() }
    };
    notices.find_map(receipt).unwrap()
}

#[test]
fn a_payee_hears_of_a_payment_before_its_block_and_once_across_a_failover() {
    let mut network = Network::running(4, |genesis| {
        genesis["parameters"] = json!({ "block_interval_ms": NEVER_MS, "min_block_gap_ms": NEVER_MS, "view_timeout_ms": NEVER_MS });
    });
    let client = Client::new(&format!("{},{}", network.url(3), network.url(2)));
    let mut notices = client.finals(None, &["a1", "a2"]);
    assert_eq!(notices.next().unwrap().unwrap(), Notice::Progress(0));
    network.submit(0, &transfer("a5", 0, "a6", 1), "final");
    for (nonce, payee) in [(0, "a1"), (1, "a2"), (2, "a1")] {
        let payment = transfer("a0", nonce, payee, 5);
        network.submit(0, &payment, "final");
        let receipt = json!(next_receipt(&mut notices));
        assert_eq!((&receipt["id"], &receipt["block"]), (&json!(network.id(&payment)), &Value::Null));
        assert_eq!(receipt["accounts"], json!({ public(payee): { "USD": "5" } }));
        if nonce == 1 {
            network.kill(3);
        }
    }
    assert_eq!(network.list(0, "/v1/final?").len(), 4);
}

#[test]
fn a_resumed_stream_has_what_was_missed_and_another_ledger_refuses_it() {
    let network = Network::running(1, governed);
    do_business(&network);
    let (client, mut heard) = (Client::new(&network.url(0)), Vec::new());
    let last = network.height(0);
    for notice in client.finals(Some(0), &["a0"]) {
        match notice.unwrap() {
            Notice::Receipt(receipt) => heard.push(json!(receipt.id)),
            Notice::Lapse(lapse) => heard.push(json!(lapse.kind)),
            Notice::Progress(height) if height >= last => break,
            _ => {}
        }
    }
    let history = each(&network.list(0, "/v1/accounts/a0/transactions?"), "id");
    assert_eq!(heard, history.into_iter().rev().chain([json!("lapse")]).collect::<Vec<_>>());
    assert_eq!(
        client.events(0, Some("a0")).find_map(|event| event.unwrap().lapses.pop()).unwrap().memo,
        "order"
    );

    let other = client.with_genesis_hash(Hash([1; 32]));
    let refusals = [
        other.events(1, None).next().unwrap().unwrap_err(),
        other.finals(Some(1), &["a0"]).next().unwrap().unwrap_err(),
        other.postings(PostingFilter::default()).next().unwrap().unwrap_err(),
    ];
    assert_eq!(refusals.each_ref().map(|refusal| refusal.reason()), [Some("other_ledger"); 3]);
}
