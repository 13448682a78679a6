//! References.

use paxledger_ledger::Failure::*;
use paxledger_ledger::limits::{REFERENCES_KEPT, REFERENCES_KEPT_BLOCKS};
use paxledger_ledger::*;

use crate::chain::*;

/// Moves on as if there had been that many empty blocks.
fn skip(chain: &mut Chain, blocks: u64) {
    chain.last.header.height += blocks;
}

#[test]
fn a_reference_succeeds_once_for_each_account_and_a_failure_does_not_use_it() {
    let mut chain = Chain::under_rules(2);
    let customer = chain.open_customer("bank/1", 5);
    chain.fails(ALICE, referenced("INV-7", 0, pay(BOB, OPENING + 1)), InsufficientFunds);
    let id = chain.succeeds(ALICE, referenced("INV-7", 0, pay(BOB, OPENING)));
    assert_eq!(chain.records().used_reference(&key(ALICE), "INV-7").unwrap().transaction, id);
    // The repeat says so even though the money has gone.
    chain.fails(ALICE, referenced("INV-7", chain.last.header.height, pay(BOB, OPENING)), ReferenceUsed);
    chain.succeeds(BOB, referenced("INV-7", 0, pay(ALICE, 1)));
    chain.succeeds(BANK, referenced("INV-7", 0, pay(BOB, 1)).for_account(customer));
    chain.succeeds(BANK, referenced("INV-7", 0, Action::Mint(leg(key(BOB), "USD", 1))));

    chain.succeeds(ALICE, chain.replace_key(key(ALICE), 40));
    chain.fails(40, referenced("INV-7", 0, pay(BOB, 1)).for_account(key(ALICE)), ReferenceUsed);
}

#[test]
fn a_duplicate_that_waits_until_the_first_is_forgotten_fails() {
    let mut chain = Chain::under_rules(2);
    chain.wait_until(5);
    let checked = chain.last.header.height;
    chain.succeeds(ALICE, referenced("INV-7", checked, pay(BOB, 1)));
    skip(&mut chain, REFERENCES_KEPT_BLOCKS - 2);
    chain.fails(ALICE, referenced("INV-7", checked, pay(BOB, 1)), ReferenceUsed);
    chain.fails(ALICE, referenced("INV-7", checked, pay(BOB, 1)), ReferenceUnchecked);
    assert_eq!(chain.records().references_forgotten_through(&key(ALICE)), checked + 1);
    chain.succeeds(ALICE, referenced("INV-8", checked + 1, pay(BOB, 1)));
    // What one account has forgotten does not hinder another.
    chain.succeeds(BOB, referenced("INV-7", 0, pay(ALICE, 1)));
}

#[test]
fn a_height_that_has_not_come_is_no_check() {
    let mut chain = Chain::under_rules(2);
    chain.fails(ALICE, referenced("INV-7", 1, pay(BOB, 1)), ReferenceUnchecked);
    chain.succeeds(ALICE, referenced("INV-7", 1, pay(BOB, 1)));
}

#[test]
fn the_state_keeps_a_limited_number_and_forgets_the_oldest() {
    let mut chain = Chain::under_rules(2);
    chain.succeeds(ALICE, referenced("old", 0, pay(BOB, 1)));
    chain.succeeds(BOB, referenced("newer", 0, pay(ALICE, 1)));
    // Running that many transactions would take too long, so their records come as a delta: each has the tag of a
    // reference, an account, a transaction and a height.
    let ids = (1..REFERENCES_KEPT as u32).map(|number| {
        paxledger_crypto::Hash(std::array::from_fn(|place| {
            number.to_be_bytes().get(place).copied().unwrap_or(0)
        }))
    });
    let records: Vec<_> = ids.map(|id| (id, Some((12u8, key(CAROL), id, 3u64, None::<u64>)))).collect();
    let delta = encode(&(None::<Registry>, 0u32, records, [0u64; 2]));
    chain.last.state = chain.last.state.with_delta(&mut &delta[..]).unwrap();
    skip(&mut chain, 1);
    let (_, next) = chain.last.derive(vec![Tip::default()], LATER, &[]);
    let forgotten =
        [ALICE, BOB, CAROL].map(|who| next.state.records().references_forgotten_through(&key(who)));
    assert_eq!(forgotten, [1, 0, 0]);
}

#[test]
fn a_reference_has_one_spelling_and_fits_in_a_url() {
    assert_eq!(check_reference("Zo\u{eb}/7"), Ok(()));
    for wrong in ["Zoe\u{308}", "..", "", "r ", "a\nb", &"r".repeat(129)] {
        assert!(referenced(wrong, 0, pay(BOB, 1)).check().is_err(), "{wrong:?}");
    }
}
