use paxledger_ledger::Failure::*;
use paxledger_ledger::*;

use crate::chain::*;

fn open(accounts: &[(Who, Option<&str>)]) -> Action {
    let new = |(who, name): &(Who, Option<&str>)| NewAccount { key: key(*who), name: name.map(String::from) };
    Action::OpenAccounts(accounts.iter().map(new).collect())
}

#[test]
fn a_registrar_opens_all_of_the_accounts_or_none() {
    let mut chain = Chain::new();
    chain.fails(ALICE, open(&[(30, Some("dan"))]), NotPermitted);
    chain.fails(BANK, open(&[(30, Some("dan")), (ALICE, None)]), AccountExists);
    chain.fails(BANK, open(&[(30, Some("dan")), (31, Some("alice"))]), NameTaken);
    assert_eq!(chain.last.state.key_of("dan"), None);
    chain.succeeds(BANK, open(&[(30, Some("dan")), (31, None)]));
    assert_eq!((chain.last.state.key_of("dan"), chain.account(31)), (Some(key(30)), &Account::default()));
}

#[test]
fn an_account_exists_from_the_next_transaction_and_not_in_the_parent_state() {
    let mut chain = Chain::new();
    let parent = chain.last.state.clone();
    let outcomes = chain.block(&[
        chain.next(BANK, open(&[(30, Some("dan"))])),
        chain.next(ALICE, pay(30, 5)),
        chain.at_nonce(BANK, 1, open(&[(30, None)])),
        chain.at_nonce(30, 0, pay(BOB, 2)),
    ]);
    assert_eq!((outcomes[2], chain.dollars(30)), (Outcome::Failed(AccountExists), 3));
    assert_eq!((parent.key_of("dan"), parent.account_count()), (None, 7));
}

#[test]
fn every_name_is_found_as_accounts_are_added_one_by_one() {
    let mut chain = Chain::new();
    for who in 30..80 {
        chain.succeeds(BANK, open(&[(who, Some(&who.to_string()))]));
    }
    assert!((30..80).all(|who| chain.last.state.key_of(&who.to_string()) == Some(key(who))));
}
