use paxledger_crypto::Hash;
use paxledger_ledger::Failure::*;
use paxledger_ledger::limits::{CLOSED_HOLDS_KEPT, MAX_LAPSES_PER_BLOCK, MAX_RECORDS_PER_ACCOUNT};
use paxledger_ledger::*;

use crate::chain::*;

fn alice_holds_60_for_bob() -> (Chain, Hash) {
    let mut chain = Chain::new();
    let id = chain.succeeds(ALICE, hold(BOB, 60));
    (chain, id)
}

fn capture(hold: Hash, amount: Option<u128>) -> Action {
    Action::Capture { hold, amount }
}

/// The hold's status, then the dollars of Alice and Bob.
fn standing(chain: &Chain, id: Hash) -> (HoldStatus, u128, u128) {
    (chain.records().hold(&id).unwrap().status, chain.dollars(ALICE), chain.dollars(BOB))
}

#[test]
fn held_money_cannot_be_spent_and_both_parties_see_it() {
    let (mut chain, id) = alice_holds_60_for_bob();
    assert_eq!((standing(&chain, id), chain.account(ALICE).held(USD)), ((HoldStatus::Open, 40, 100), 60));
    let listed = |who| chain.records().holds_of(&key(who)).map(|listed| listed.id).collect::<Vec<_>>();
    assert_eq!([ALICE, BOB, CAROL].map(listed), [vec![id], vec![id], vec![]]);
    chain.fails(ALICE, pay(CAROL, 41), InsufficientFunds);
    chain.fails(ALICE, hold(CAROL, 41), InsufficientFunds);
}

#[test]
fn a_hold_needs_a_recipient_an_asset_and_time_to_run() {
    let mut chain = Chain::new();
    chain.fails(ALICE, Action::Hold { leg: leg(key(BOB), "USD", 1), lapses_at: 1 }, Lapsed);
    chain.fails(ALICE, hold(STRANGER, 1), UnknownRecipient);
    chain.fails(ALICE, Action::Hold { leg: leg(key(BOB), "EUR", 1), lapses_at: LATER }, UnknownAsset);
}

#[test]
fn the_recipient_captures_a_part_once_and_the_rest_goes_back() {
    let (mut chain, id) = alice_holds_60_for_bob();
    chain.fails(BOB, capture(id, Some(61)), ExceedsHold);
    chain.fails(BOB, capture(Hash::ZERO, None), UnknownHold);
    chain.fails(CAROL, capture(id, None), NotPermitted);
    chain.succeeds(BOB, capture(id, Some(25)));
    assert_eq!(standing(&chain, id), (HoldStatus::Captured(25), 75, 125));
    chain.fails(BOB, capture(id, Some(25)), HoldClosed);
    chain.fails(BOB, Action::Release { hold: id }, HoldClosed);
    chain.wait_until(LATER);
    assert_eq!(standing(&chain, id), (HoldStatus::Captured(25), 75, 125));
}

#[test]
fn the_payer_can_pay_it_all_and_take_none_back() {
    let (mut chain, id) = alice_holds_60_for_bob();
    chain.fails(ALICE, capture(id, Some(59)), NotPermitted);
    chain.fails(ALICE, Action::Release { hold: id }, NotPermitted);
    chain.succeeds(ALICE, capture(id, None));
    assert_eq!(standing(&chain, id), (HoldStatus::Captured(60), 40, 160));
}

#[test]
fn a_freeze_stops_a_hold_and_its_capture_but_not_its_release() {
    for frozen in [ALICE, BOB] {
        let (mut chain, id) = alice_holds_60_for_bob();
        chain.succeeds(BANK, freeze(frozen));
        chain.fails(ALICE, hold(BOB, 1), Frozen);
        chain.fails(BOB, capture(id, None), Frozen);
        chain.succeeds(BOB, Action::Release { hold: id });
        assert_eq!(standing(&chain, id), (HoldStatus::Released, 100, 100));
    }
}

#[test]
fn a_hold_lapses_at_its_time_in_an_empty_block() {
    let (mut chain, id) = alice_holds_60_for_bob();
    chain.wait_until(LATER - 1);
    assert_eq!([LATER - 1, LATER].map(|time| chain.records().lapsed_by(time)), [None, Some(id)]);
    chain.wait_until(LATER);
    assert_eq!(standing(&chain, id), (HoldStatus::Lapsed, 100, 100));
    chain.fails(BOB, capture(id, None), Lapsed);
}

#[test]
fn a_hold_for_oneself_makes_no_money() {
    let mut chain = Chain::new();
    let id = chain.succeeds(ALICE, hold(ALICE, 60));
    chain.succeeds(ALICE, capture(id, Some(10)));
    assert_eq!(standing(&chain, id), (HoldStatus::Captured(10), 100, 100));
}

/// Alice places holds of one dollar, which lapse a millisecond apart and all before `LATER`.
fn many_holds(count: u64) -> (Chain, Vec<Hash>) {
    let mut chain = Chain::new();
    chain.succeeds(BANK, Action::Mint(leg(key(ALICE), "USD", count.into())));
    let dollar = leg(key(BOB), "USD", 1);
    let place = |n| chain.at_nonce(ALICE, n, Action::Hold { leg: dollar.clone(), lapses_at: 100 + n });
    let holds: Vec<_> = (0..count).map(place).collect();
    chain.block(&holds);
    (chain, holds.iter().map(|hold| hold.id()).collect())
}

#[test]
fn a_list_of_holds_goes_on_from_a_cursor_whose_hold_has_closed() {
    let (mut chain, _) = many_holds(5);
    let all: Vec<_> = chain.records().holds_of(&key(BOB)).map(|listed| (listed.cursor, listed.id)).collect();
    let (cursor, hold) = all[1];
    chain.succeeds(BOB, Action::Release { hold });
    let rest = chain.records().holds_after(&key(BOB), Some(cursor)).map(|listed| (listed.cursor, listed.id));
    assert_eq!(rest.collect::<Vec<_>>(), all[2..]);
}

#[test]
fn a_block_lapses_only_so_many_and_what_is_overdue_cannot_be_used() {
    let (mut chain, ids) = many_holds(MAX_LAPSES_PER_BLOCK as u64 + 1);
    let proposal = chain.succeeds(ADMINS[0], propose(&[new_asset("EUR")]));
    let late = [
        chain.next(BOB, capture(ids[MAX_LAPSES_PER_BLOCK], None)),
        chain.next(ADMINS[1], Action::Approve { proposal }),
    ];
    let outcomes: Vec<_> = chain.block_at(LATER, &late).entries.iter().map(|entry| entry.outcome).collect();
    assert_eq!((outcomes, chain.account(ALICE).held(USD)), (vec![Outcome::Failed(Lapsed); 2], 1));
    chain.block(&[]);
    assert_eq!((chain.account(ALICE).held(USD), chain.records().lapsed_by(u64::MAX)), (0, None));
}

#[test]
fn only_the_newest_closed_holds_are_kept() {
    let (Chain { mut last }, ids) = many_holds(CLOSED_HOLDS_KEPT + 1);
    while last.state.records().lapsed_by(LATER).is_some() {
        last = last.derive(vec![Tip::default()], LATER + last.header.height, &[]).1;
    }
    let forgotten = ids.iter().filter(|id| last.state.records().hold(id).is_none());
    assert_eq!(forgotten.collect::<Vec<_>>(), [&ids[0]]);
}

#[test]
fn an_account_has_room_for_only_so_many_holds_and_swaps() {
    // An account's bytes, since placing that many holds would take long.
    let (empty, no_signers) = (Vec::<u8>::new(), None::<Signers>);
    let rarities = (&empty, &empty, no_signers, &empty, MAX_RECORDS_PER_ACCOUNT - 1);
    let bytes = encode(&(None::<String>, 0u64, vec![(USD, OPENING), (GOLD, OPENING)], Some(rarities)));
    let mut chain = Chain::founded(|_, accounts| accounts[0].1 = borsh::from_slice(&bytes).unwrap());
    let (id, terms) = (chain.succeeds(ALICE, hold(BOB, 1)), trade(key(ALICE), 1, 1));
    chain.fails(ALICE, hold(BOB, 1), LimitReached);
    chain.fails(ALICE, chain.swap(&terms, &[ALICE, BOB]), LimitReached);
    chain.fails(ALICE, Action::BackOut { terms: Box::new(terms.clone()) }, LimitReached);
    chain.succeeds(BOB, Action::Release { hold: id });
    chain.succeeds(ALICE, chain.swap(&terms, &[ALICE, BOB]));
    chain.fails(ALICE, hold(BOB, 1), LimitReached);
    chain.wait_until(LATER);
    chain.succeeds(ALICE, Action::Hold { leg: leg(key(BOB), "USD", 1), lapses_at: u64::MAX });
}
