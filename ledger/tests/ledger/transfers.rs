use paxledger_ledger::Failure::*;
use paxledger_ledger::*;

use crate::chain::*;

#[test]
fn a_transfer_pays_all_of_its_legs_or_none() {
    let mut chain = Chain::new();
    let after_paying_bob = |last| Action::Transfer(vec![leg(key(BOB), "USD", 10), last]);
    chain.fails(ALICE, after_paying_bob(leg(key(CAROL), "USD", 91)), InsufficientFunds);
    chain.fails(ALICE, after_paying_bob(leg(key(CAROL), "USD", u128::MAX)), InsufficientFunds);
    chain.fails(ALICE, after_paying_bob(leg(key(STRANGER), "USD", 1)), UnknownRecipient);
    chain.fails(ALICE, after_paying_bob(leg(key(CAROL), "EUR", 1)), UnknownAsset);
    chain.succeeds(ALICE, after_paying_bob(leg(key(CAROL), "USD", 90)));
    assert_eq!([ALICE, BOB, CAROL].map(|who| chain.dollars(who)), [0, 110, 190]);
}

#[test]
fn paying_oneself_makes_no_money_and_funds_no_other_leg() {
    let mut chain = Chain::new();
    chain.succeeds(ALICE, pay(ALICE, OPENING));
    assert_eq!(chain.dollars(ALICE), OPENING);
    let legs = vec![leg(key(ALICE), "USD", OPENING), leg(key(BOB), "USD", 1)];
    chain.fails(ALICE, Action::Transfer(legs), InsufficientFunds);
}

#[test]
fn no_ordered_action_takes_back_a_final_transfer() {
    let chain = Chain::new();
    let transfer = chain.next(ALICE, pay(CAROL, OPENING));
    let spoilers = [
        chain.next(BANK, freeze(ALICE)),
        chain.next(BANK, freeze(CAROL)),
        chain.next(ALICE, Action::Cancel),
        chain.next(ALICE, hold(BOB, OPENING)),
        chain.next(BOB, chain.swap(&trade(key(ALICE), OPENING, 1), &[ALICE, BOB])),
    ];
    for spoiler in spoilers {
        let mut chain = chain.clone();
        let first = Consumed { certified: spoiler.slot() != transfer.slot(), transaction: spoiler };
        chain.block_of(1, &[first, Consumed { transaction: transfer.clone(), certified: true }]);
        assert_eq!([ALICE, BOB, CAROL].map(|who| chain.dollars(who)), [0, OPENING, 2 * OPENING]);
    }
}

#[test]
fn what_a_freeze_or_a_hold_would_stop_does_not_commute() {
    for (who, action) in [(BANK, freeze(ALICE)), (BANK, freeze(BOB)), (ALICE, hold(CAROL, 1))] {
        let mut chain = Chain::new();
        chain.succeeds(who, action);
        let mut commuting = Commuting::after(&chain.last);
        let result = commuting.add([chain.next(ALICE, pay(BOB, OPENING))].iter());
        assert!(result.is_empty() && commuting.needs_ordering());
    }
}
