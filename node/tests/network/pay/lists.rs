//! Lists as other programs save them. Each is read as it was meant, or refused.

use std::fs;
use std::process::Output;

use super::with_payers;
use crate::governed::ADMIN;
use crate::harness::{Network, OPENING_BALANCE, assert_fails, public, text};

fn pay(network: &Network, file: &str, list: &str, flags: &str) -> Output {
    fs::write(network.file(file), list).unwrap();
    network.run(format!("pay {file} --key a0.key --asset USD --timeout-ms 60000 {flags}").trim())
}

#[test]
fn a_list_that_could_be_misread_is_refused() {
    let network = with_payers();
    for (list, cause) in [
        ("to,amount,currencyCode\na1,10.00,EUR", "the ledger has no asset"),
        ("to,amount,Settlement CCY\na1,10.00,EUR", "did you mean `asset`?"),
        ("to,amount,currency,token\na1,10.00,USD,GOLD", "2 columns named asset"),
        ("to,amount,Debit account\na1,10.00,a2", "did you mean `from`?"),
        ("from,to,amount\na2,a1,10.00", "a2"),
        ("to,amount,execution_date\na1,10.00,2031-06-01", "would be paid now"),
        ("to,amount,note\na1,1,\"late\na2,2,ok\na1,3,\"fine\"\na2,4,ok", "line 2: a quotation mark"),
        ("to,amount,note\n\na1,1,\"late\na2,2,ok\na1,3,5\"\n", "line 3: a quotation mark"),
        ("to,amount,memo\na1,10,50", "10,50 may be one amount"),
        ("to,amount\na1,€10.00", "the amount \"€10.00\""),
        ("to,amount\na1,10.00 GOLD", "the amount \"10.00 GOLD\""),
        ("to,amount\na1,1\na2,2\nTotal,4", "line 4: the total is 4.00 USD, and the rows come to 3.00 USD"),
        ("Payee,amount\na1,1", "--column to=HEADER"),
    ] {
        assert_fails(&pay(&network, "l.csv", list, ""), 1, cause);
    }
    network.must_store(0, ADMIN, &format!("open {} --name Total", public("Total")));
    assert_fails(&pay(&network, "l.csv", "to,amount\na1,1\nTotal,1", ""), 1, "the account of that name");
    assert_eq!(network.balance(0, "a0"), OPENING_BALANCE);
}

#[test]
fn exports_and_workbooks_are_read() {
    let network = with_payers();
    let export = "Recipient,Amount,Currency\na1,$10.00,USD\na2,4.50 USD,USD\na1,.50,USD\nTotal,15.00,\n";
    for (list, flags, said) in [
        (export, "", "to pay: 15.00 USD, in 3 of 3 rows"),
        ("Payee,amount,Note\na1,2,\"two\nlines\"", "--column to=Payee", "are not read: [\"Note\"]"),
        ("to,amount,due\na1,3,today", "--ignore-column due", "to pay: 3.00 USD"),
    ] {
        assert_fails(&pay(&network, "l.csv", list, &format!("--dry-run {flags}")), 0, said);
    }
    // It has a sheet of notes, a title, numbers in a currency format, and a total.
    fs::write(network.file("wages.xlsx"), include_bytes!("wages.xlsx")).unwrap();
    assert_fails(
        &network.run("pay wages.xlsx --key a0.key --asset USD --timeout-ms 60000"),
        0,
        "to pay: 234.80 USD",
    );
    assert_eq!(["empty0", "empty1"].map(|name| network.balance(0, name)), [23_450, 30]);
}

#[test]
fn a_copy_of_a_list_is_refused_for_half_a_day() {
    let (network, list) = (with_payers(), "to,amount\nempty0,1\nempty1,1\nempty2,1\n");
    assert!(pay(&network, "wages.csv", list, "--run jan").status.success());
    let corrected = list.replace("empty2,1", "empty2,2");
    for (copy, flags) in [(list, ""), (list, "--run jan"), (&corrected, "")] {
        assert_fails(&pay(&network, "wages(1).csv", copy, flags), 1, "rows like these were paid at");
    }
    for flags in ["--dry-run --run feb", "--dry-run --afresh"] {
        assert_fails(&pay(&network, "wages(1).csv", list, flags), 0, "in 3 of 3 rows");
    }
    let journal = fs::read_to_string(network.file("wages.csv.jan.journal")).unwrap();
    let old = journal.split_once(r#"{"finished""#).unwrap().0.to_owned() + "{\"finished\":{\"unix_ms\":1}}\n";
    fs::write(network.file("wages.csv.jan.journal"), old).unwrap();
    assert_fails(&pay(&network, "wages(1).csv", list, ""), 0, "warning: by the journal");
    assert_eq!(network.balance(0, "empty0"), 200);
}

#[test]
fn accounts_get_the_names_that_people_would_type() {
    let network = with_payers();
    let open = |header: &str| {
        fs::write(network.file("new.csv"), format!("{header},key\nAnn\u{a0} Lee,{}\n", public("ann")))
            .unwrap();
        network.key_file(ADMIN);
        network.run(&format!("open --file new.csv --key {ADMIN}.key --timeout-ms 60000"))
    };
    assert_fails(&open("Customer name"), 1, "did you mean `name`?");
    let opened = open("Full Name");
    assert!(opened.status.success(), "{}", text(&opened.stderr));
    assert_eq!(network.get(0, "/v1/accounts/Ann%20Lee").1["key"], public("ann"));
}
