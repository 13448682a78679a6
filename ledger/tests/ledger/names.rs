//! Names under version 2 of the rules: look-alikes, reserved prefixes and renaming.

use paxledger_ledger::Failure::*;
use paxledger_ledger::*;

use crate::chain::*;

fn open(first: Who, names: &[&str]) -> Action {
    let new = |(who, name): (Who, &&str)| NewAccount { key: key(who), name: Some((*name).into()) };
    Action::OpenAccounts((first..).zip(names).map(new).collect())
}

fn rename(who: Who, name: &str) -> Action {
    Action::Rename { account: key(who), name: name.into() }
}

fn renamed(who: Who, name: &str) -> Change {
    Change::RenameAccount { account: key(who), name: name.into() }
}

fn reserve(prefix: &str, registrar: Option<Who>) -> Change {
    Change::ReservePrefix { prefix: prefix.into(), registrar: registrar.map(key) }
}

#[test]
fn a_name_that_looks_like_another_or_hides_itself_is_refused_in_every_way_of_giving_it() {
    let mut chain = Chain::under_rules(2);
    chain.succeeds(BANK, open(30, &["dan"]));
    for name in [
        "Alice",
        "\u{430}lice",
        "aIice",
        "al\u{200b}ice",
        "\u{202e}ecila",
        "\u{200b}",
        "ali\u{200a}ce",
        "alice\u{fff9}",
    ] {
        chain.fails(BANK, open(31, &[name]), LookAlike);
        chain.fails(
            BANK,
            Action::OpenKeylessAccounts { custodian: key(BANK), names: vec![name.into()] },
            LookAlike,
        );
        chain.fails(
            BANK,
            Action::OpenJointAccount { name: Some(name.into()), signers: signers(1, &[BOB]) },
            LookAlike,
        );
        chain.fails(BANK, rename(30, name), LookAlike);
        chain.fails(ADMINS[0], propose(&[renamed(30, name)]), LookAlike);
    }
    chain.fails(BANK, open(31, &["alice"]), NameTaken);
    chain.fails(BANK, open(31, &["eve", "EVE"]), LookAlike);
    let in_one_block = [
        chain.next(BANK, open(31, &["eve"])),
        chain.at_nonce(BANK, chain.account(BANK).next_nonce + 1, open(32, &["Eve"])),
    ];
    assert_eq!(chain.block(&in_one_block), [Outcome::Succeeded, Outcome::Failed(LookAlike)]);
    for codes in [&["usd"][..], &["G0LD"], &["EUR", "Eur"]] {
        chain.fails(ADMINS[0], propose(&Vec::from_iter(codes.iter().map(|code| new_asset(code)))), LookAlike);
    }
}

#[test]
fn names_that_looked_alike_under_version_1_stay_and_guard_each_other() {
    let mut chain = Chain::new();
    chain.succeeds(BANK, open(30, &["dan", "Dan", "DAN", "dAn"]));
    assert_eq!(chain.records().profile(&key(30)).opened_by, None);
    chain.enact(&[Change::SetRules { version: 2, from_height: 5 }]);
    chain.wait_until(10);
    for who in 30..34 {
        chain.fails(ADMINS[0], propose(&[renamed(who, "daN")]), LookAlike);
    }
    chain.fails(BANK, rename(31, "daniel"), NotPermitted);
    chain.enact(&[renamed(31, "daniel")]);
    assert_eq!(
        ["dan", "Dan", "daniel"].map(|name| chain.last.state.key_of(name)),
        [Some(key(30)), None, Some(key(31))]
    );
}

#[test]
fn a_former_name_finds_nothing_and_only_its_account_can_have_it_again() {
    let mut chain = Chain::under_rules(2);
    chain.succeeds(BANK, open(30, &["dna", "eve"]));
    chain.fails(ALICE, rename(30, "dan"), NotPermitted);
    chain.succeeds(BANK, rename(30, "dan"));
    assert_eq!(["dna", "dan"].map(|name| chain.last.state.key_of(name)), [None, Some(key(30))]);
    chain.fails(BANK, open(32, &["dna"]), NameTaken);
    chain.fails(BANK, rename(31, "DNA"), LookAlike);
    chain.succeeds(BANK, rename(30, "Dan"));
    chain.succeeds(BANK, rename(30, "dna"));
    assert_eq!(chain.records().former_names(&key(30)), ["dan", "Dan"]);

    (2..limits::MAX_FORMER_NAMES)
        .for_each(|number| _ = chain.succeeds(BANK, rename(30, &format!("d{number}"))));
    chain.fails(BANK, rename(30, "once more"), LimitReached);
    chain.enact(&[renamed(30, "once more")]);
}

#[test]
fn a_proposal_that_is_only_tried_or_that_fails_renames_nothing() {
    let mut chain = Chain::under_rules(2);
    chain.fails(ADMINS[0], propose(&[renamed(ALICE, "ann"), renamed(BOB, "ANN")]), LookAlike);
    let proposal = chain.succeeds(ADMINS[0], propose(&[renamed(ALICE, "ann"), reserve("x/", Some(BANK))]));
    assert_eq!(
        (chain.account(ALICE).name.as_deref(), chain.records().reserved_prefixes().count()),
        (Some("alice"), 0)
    );
    chain.succeeds(BANK, open(30, &["Ann"]));
    chain.fails(ADMINS[1], Action::Approve { proposal }, LookAlike);
}

#[test]
fn the_longest_reserved_prefix_decides_who_may_give_a_name() {
    let mut chain = Chain::under_rules(2);
    chain.fails(ADMINS[0], propose(&[reserve("north/", Some(ALICE))]), UnknownAccount);
    let registrar = Change::AddRegistrar { account: key(ALICE) };
    chain.enact(&[registrar, reserve("north/", Some(ALICE)), reserve("north/fund/", Some(BANK))]);
    chain.fails(ADMINS[0], propose(&[reserve("North/", Some(BANK))]), LookAlike);
    for name in ["north/c3000", "North/c3000", "n\u{43e}rth/c1", "north\u{2215}c1"] {
        chain.fails(BANK, open(30, &[name]), NameReserved);
    }
    chain.fails(ALICE, open(30, &["north/fund/1"]), NameReserved);
    chain.succeeds(ALICE, open(30, &["north/c3000"]));
    chain.succeeds(BANK, open(31, &["north/fund/1", "northern"]));
    chain.fails(BANK, rename(32, "north/c1"), NameReserved);
    chain.enact(&[reserve("north/", None)]);
    chain.succeeds(BANK, rename(32, "north/c1"));
}

#[test]
fn a_check_of_openings_gives_the_failure_of_each() {
    let asked =
        [(Some(key(BOB)), None), (None, Some("alice")), (None, Some("eve")), (Some(key(30)), Some("EVE"))];
    let checks = Chain::under_rules(2).last.check_openings(&key(BANK), &asked);
    assert_eq!(checks, [Err(AccountExists), Err(NameTaken), Ok(()), Err(LookAlike)]);
}
