use paxledger_crypto::Hash;
use paxledger_ledger::Failure::*;
use paxledger_ledger::*;

use crate::chain::*;

fn back_out(terms: &SwapTerms) -> Action {
    Action::BackOut { terms: Box::new(terms.clone()) }
}

#[test]
fn a_swap_runs_once_whoever_sends_it() {
    let (mut chain, terms) = (Chain::new(), trade(key(ALICE), 30, 2));
    let swap = chain.swap(&terms, &[ALICE, BOB]);
    chain.succeeds(CAROL, swap.clone());
    let holdings = |who| [USD, GOLD].map(|asset| chain.account(who).balance(asset));
    assert_eq!([ALICE, BOB].map(holdings), [[70, 102], [130, 98]]);
    chain.fails(BOB, swap.clone(), SwapDone);
    chain.fails(BOB, chain.swap(&terms, &[BOB, ALICE, CAROL]), SwapDone);
    chain.fails(ALICE, back_out(&terms), SwapDone);
    chain.succeeds(BOB, chain.swap(&SwapTerms { salt: Hash([1; 32]), ..terms.clone() }, &[ALICE, BOB]));

    chain.wait_until(LATER - 1);
    chain.fails(BOB, swap, Lapsed);
    assert_eq!(chain.records().swap(&terms.id(&chain.last.genesis)), None);
}

#[test]
fn every_party_must_sign_and_sending_it_is_not_signing() {
    let (mut chain, terms) = (Chain::new(), trade(key(ALICE), 30, 2));
    chain.fails(ALICE, chain.swap(&terms, &[ALICE, CAROL]), MissingSignature);
    chain.fails(ALICE, chain.swap(&terms, &[BOB]), MissingSignature);
    chain.succeeds(ALICE, chain.swap(&terms, &[ALICE, BOB]));
}

#[test]
fn one_leg_that_fails_stops_all() {
    let mut chain = Chain::new();
    let with_last_leg = |from, to, asset: &str, amount| {
        let mut terms = trade(key(ALICE), 30, 2);
        terms.legs.push(SwapLeg { from: key(from), to: key(to), asset: asset.into(), amount });
        terms
    };
    chain.succeeds(BANK, freeze(CAROL));
    for (terms, failure) in [
        (with_last_leg(ALICE, BOB, "USD", 71), InsufficientFunds),
        // What Bob would receive in this swap does not count.
        (with_last_leg(BOB, ALICE, "USD", 101), InsufficientFunds),
        (with_last_leg(ALICE, STRANGER, "USD", 1), UnknownRecipient),
        (with_last_leg(STRANGER, BOB, "USD", 1), UnknownAccount),
        (with_last_leg(ALICE, BOB, "EUR", 1), UnknownAsset),
        (with_last_leg(ALICE, CAROL, "USD", 1), Frozen),
        (with_last_leg(CAROL, BOB, "USD", 1), Frozen),
    ] {
        chain.fails(ALICE, chain.swap(&terms, &[ALICE, BOB, CAROL, STRANGER]), failure);
    }
}

#[test]
fn a_swap_that_failed_can_run_later_unless_a_party_backs_out() {
    let (mut chain, terms) = (Chain::new(), trade(key(ALICE), 101, 2));
    let swap = chain.swap(&terms, &[ALICE, BOB]);
    chain.fails(BOB, swap.clone(), InsufficientFunds);
    chain.succeeds(CAROL, pay(ALICE, 1));
    chain.clone().succeeds(BOB, swap.clone());

    chain.fails(CAROL, back_out(&terms), NotPermitted);
    chain.succeeds(ALICE, back_out(&terms));
    chain.fails(BOB, swap, BackedOut);
    chain.fails(BOB, back_out(&terms), BackedOut);
}
