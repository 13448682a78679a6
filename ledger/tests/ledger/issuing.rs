use paxledger_ledger::Failure::*;
use paxledger_ledger::*;

use crate::chain::*;

fn mint(to: Who, amount: u128) -> Action {
    Action::Mint(leg(key(to), "USD", amount))
}

fn burn(amount: u128) -> Action {
    Action::Burn { asset: "USD".into(), amount }
}

#[test]
fn minting_and_burning_move_the_supply() {
    let mut chain = Chain::new();
    chain.fails(BANK, mint(STRANGER, 1), UnknownRecipient);
    chain.succeeds(BANK, mint(BANK, 50));
    chain.fails(BANK, burn(51), InsufficientFunds);
    chain.succeeds(BANK, burn(20));
    assert_eq!((chain.registry().assets[0].supply, chain.dollars(BANK)), (330, 30));
}

#[test]
fn the_supply_cannot_overflow_and_one_account_can_have_all_of_it() {
    let mut chain = Chain::new();
    let id = chain.succeeds(BOB, hold(ALICE, OPENING));
    chain.succeeds(BANK, mint(ALICE, u128::MAX - 3 * OPENING));
    chain.fails(BANK, mint(BANK, 1), SupplyOverflow);
    chain.succeeds(CAROL, pay(ALICE, OPENING));
    chain.succeeds(ALICE, Action::Capture { hold: id, amount: None });
    chain.succeeds(ALICE, pay(ALICE, u128::MAX));
    assert_eq!(chain.dollars(ALICE), u128::MAX);
}

#[test]
fn only_its_issuer_acts_on_an_asset() {
    let mut chain = Chain::new();
    for (who, asset, failure) in
        [(ALICE, "USD", NotPermitted), (BANK, "GOLD", NotPermitted), (BANK, "EUR", UnknownAsset)]
    {
        chain.fails(who, Action::Mint(leg(key(ALICE), asset, 1)), failure);
        chain.fails(who, Action::Burn { asset: asset.into(), amount: 1 }, failure);
        chain.fails(who, Action::Freeze { account: key(BOB), asset: asset.into() }, failure);
        chain.fails(who, Action::Unfreeze { account: key(BOB), asset: asset.into() }, failure);
    }
}

#[test]
fn a_frozen_account_neither_pays_nor_receives_that_asset() {
    let mut chain = Chain::new();
    chain.fails(BANK, freeze(STRANGER), UnknownAccount);
    chain.succeeds(BANK, freeze(ALICE));
    chain.succeeds(BANK, freeze(ALICE));
    chain.fails(ALICE, pay(BOB, 1), Frozen);
    chain.fails(BOB, pay(ALICE, 1), Frozen);
    chain.fails(BANK, mint(ALICE, 1), Frozen);
    chain.succeeds(BOB, pay(BANK, 1));
    chain.succeeds(ALICE, Action::Transfer(vec![leg(key(BOB), "GOLD", 1)]));
    chain.succeeds(BANK, unfreeze(ALICE));
    chain.succeeds(BANK, unfreeze(ALICE));
    chain.succeeds(ALICE, pay(BOB, 1));
    chain.succeeds(BANK, freeze(BANK));
    chain.fails(BANK, burn(1), Frozen);
}

#[test]
fn a_freeze_holds_from_the_next_transaction_in_its_block() {
    let mut chain = Chain::new();
    let outcomes = chain.block(&[chain.next(BANK, freeze(BOB)), chain.next(ALICE, pay(BOB, 1))]);
    assert_eq!(outcomes, [Outcome::Succeeded, Outcome::Failed(Frozen)]);
}
