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

#[test]
fn a_name_is_taken_from_the_next_transaction_and_is_searched_in_any_case() {
    let mut chain = Chain::new();
    let outcomes = chain.block(&[
        chain.next(BANK, open(&[(30, Some("Zoë")), (31, Some("ALICE"))])),
        chain.at_nonce(BANK, 1, open(&[(32, Some("Zoë"))])),
    ]);
    assert_eq!(outcomes, [Outcome::Succeeded, Outcome::Failed(NameTaken)]);
    let decoded: State = borsh::from_slice(&encode(&chain.last.state)).unwrap();
    for state in [chain.last.state, decoded] {
        let found = |name| state.keys_in_any_case(name).collect::<Vec<_>>();
        assert_eq!((state.key_of("zoë"), found("ZOË"), found("zoe")), (None, vec![key(30)], vec![]));
        assert_eq!(found("Alice"), [key(ALICE), key(31)]);
    }
}

#[test]
fn balances_of_any_size_and_number_keep_their_values_and_their_bytes() {
    let (assets, amounts) = ([0, 1, 7, 9_999, 1 << 16], [0, 0, 1, u64::MAX.into(), 1 << 64, u128::MAX]);
    let (mut account, mut model) = (Account::default(), std::collections::BTreeMap::new());
    for step in 0..5_000u32 {
        let [asset, amount, ..] = paxledger_crypto::Hash::of(&step.to_le_bytes()).0.map(usize::from);
        let (asset, amount) = (assets[asset % assets.len()], amounts[amount % amounts.len()]);
        account.set_balance(asset, amount);
        model.insert(asset, amount);
        model.retain(|_, amount| *amount > 0);
        assert_eq!(
            assets.map(|asset| account.balance(asset)),
            assets.map(|asset| *model.get(&asset).unwrap_or(&0))
        );
        let bytes = encode(&(None::<String>, 0u64, &model, None::<u8>));
        assert_eq!((&encode(&account), &account), (&bytes, &borsh::from_slice(&bytes).unwrap()));
    }
}
