//! Captures in parts, net swaps, and the bounds on swaps' records.

use paxledger_crypto::Hash;
use paxledger_ledger::Failure::*;
use paxledger_ledger::limits::*;
use paxledger_ledger::*;

use crate::chain::*;

fn dollars(legs: &[(Who, Who, u128)]) -> SwapTerms {
    let leg = |&(from, to, amount): &(Who, Who, u128)| SwapLeg {
        from: key(from),
        to: key(to),
        asset: "USD".into(),
        amount,
    };
    SwapTerms { salt: Hash::ZERO, lapses_at: LATER, legs: legs.iter().map(leg).collect() }
}

fn net(chain: &Chain, terms: &SwapTerms, signers: &[Who]) -> Action {
    Action::NetSwap {
        terms: Box::new(terms.clone()),
        signatures: cosign(terms.net_id(&chain.last.genesis), signers),
    }
}

fn back_out(terms: &SwapTerms) -> Action {
    Action::BackOut { terms: Box::new(terms.clone()) }
}

#[test]
fn a_hold_is_captured_in_parts_and_whatever_closes_it_goes_by_what_is_left() {
    let mut chain = Chain::under_rules(2);
    let hold = chain.succeeds(ALICE, hold(BOB, 50));
    let part = |amount| Action::CapturePart { hold, amount };
    chain.fails(ALICE, part(50), NotPermitted);
    chain.succeeds(BOB, part(10));
    chain.succeeds(BOB, part(15));
    chain.fails(BOB, part(26), ExceedsHold);
    assert_eq!((chain.account(ALICE).held(USD), chain.records().drawn(&hold).captured), (25, 25));
    let capture = |amount| Action::Capture { hold, amount };
    let endings = [
        (BOB, part(25), 50),
        (ALICE, capture(None), 50),
        (BOB, capture(Some(5)), 30),
        (BOB, Action::Release { hold }, 25),
    ];
    for (who, action, paid) in endings {
        let mut chain = chain.clone();
        chain.succeeds(who, action);
        chain.fails(BOB, part(1), HoldClosed);
        assert_eq!([chain.dollars(ALICE), chain.dollars(BOB)], [OPENING - paid, OPENING + paid]);
    }
    chain.wait_until(LATER);
    assert_eq!(chain.dollars(ALICE), OPENING - 25);
}

#[test]
fn a_net_swap_needs_only_the_difference() {
    let mut chain = Chain::under_rules(2);
    let terms = dollars(&[(ALICE, BOB, 1_000), (BOB, CAROL, 950), (CAROL, ALICE, 900)]);
    chain.fails(BANK, chain.swap(&terms, &[ALICE, BOB, CAROL]), InsufficientFunds);
    chain.fails(BANK, net(&chain, &terms, &[ALICE, CAROL]), MissingSignature);
    chain.fails(
        BANK,
        net(&chain, &dollars(&[(ALICE, BOB, 1_000), (BOB, ALICE, 899)]), &[ALICE, BOB]),
        InsufficientFunds,
    );
    let mut frozen = chain.clone();
    frozen.succeeds(BANK, Action::FreezeOutgoing { account: key(BOB), asset: "USD".into() });
    frozen.fails(BANK, net(&chain, &terms, &[ALICE, BOB, CAROL]), Frozen);
    chain.succeeds(BANK, net(&chain, &terms, &[ALICE, BOB, CAROL]));
    assert_eq!([ALICE, BOB, CAROL].map(|who| chain.dollars(who)), [0, 150, 150]);
}

#[test]
fn terms_run_once_in_either_way_and_one_back_out_stops_both() {
    let (mut chain, terms) = (Chain::under_rules(2), dollars(&[(ALICE, BOB, 2), (BOB, ALICE, 1)]));
    assert_ne!(terms.id(&chain.last.genesis), terms.net_id(&chain.last.genesis));
    let mut called_off = chain.clone();
    called_off.succeeds(BOB, back_out(&terms));
    called_off.fails(BOB, net(&chain, &terms, &[ALICE, BOB]), BackedOut);
    chain.succeeds(BOB, net(&chain, &terms, &[ALICE, BOB]));
    chain.fails(BOB, chain.swap(&terms, &[ALICE, BOB]), SwapDone);
}

#[test]
fn the_legs_of_a_net_swap_cannot_overflow() {
    let terms = dollars(&[(ALICE, BOB, u128::MAX), (BOB, ALICE, 1)]);
    assert!(net(&Chain::new(), &terms, &[ALICE, BOB]).check().unwrap_err().to_string().contains("2^128"));
}

#[test]
fn terms_that_lapse_too_late_cannot_run_but_can_be_backed_out_of() {
    let terms = SwapTerms { lapses_at: MAX_SWAP_LIFETIME_MS + 3, ..trade(key(ALICE), 1, 1) };
    let mut first_rules = Chain::new();
    first_rules.succeeds(BOB, first_rules.swap(&terms, &[ALICE, BOB]));
    let mut chain = Chain::under_rules(2);
    chain.fails(BOB, chain.swap(&terms, &[ALICE, BOB]), LapsesTooLate);
    let mut called_off = chain.clone();
    called_off.succeeds(ALICE, back_out(&terms));
    called_off.fails(BOB, chain.swap(&terms, &[ALICE, BOB]), BackedOut);
    chain.wait_until(2);
    chain.succeeds(BOB, chain.swap(&terms, &[ALICE, BOB]));
}

#[test]
fn back_outs_are_capped_and_those_of_version_1_stay_uncounted() {
    let terms = |salt: u32, lapses_at| SwapTerms {
        salt: Hash::tagged("", &salt),
        lapses_at,
        ..trade(key(ALICE), 1, 1)
    };
    let mut chain = Chain::new();
    chain.succeeds(ALICE, back_out(&terms(0, 100)));
    chain.enact(&[Change::SetRules { version: 2, from_height: 5 }]);
    chain.wait_until(10);
    chain.fails(BOB, chain.swap(&terms(0, 100), &[ALICE, BOB]), BackedOut);
    let all = (1..=MAX_BACK_OUTS_PER_ACCOUNT)
        .map(|n| chain.at_nonce(ALICE, n.into(), back_out(&terms(n, LATER + u64::from(n)))));
    assert!(chain.block(&all.collect::<Vec<_>>()).iter().all(|outcome| *outcome == Outcome::Succeeded));
    chain.wait_until(100);
    chain.fails(ALICE, back_out(&terms(0, u64::MAX)), LimitReached);
    chain.wait_until(LATER + 1);
    chain.succeeds(ALICE, back_out(&terms(0, u64::MAX)));
}

#[test]
fn with_the_shared_room_for_swaps_full_each_account_keeps_a_share() {
    let mut chain = Chain::under_rules(2);
    let holds = (0..RECORDS_ALWAYS_ALLOWED).map(|number| {
        let hold = Hold {
            from: key(ALICE),
            to: key(BOB),
            asset: USD,
            amount: 0,
            lapses_at: LATER,
            status: HoldStatus::Open,
        };
        (Hash::tagged("", &number), hold)
    });
    chain.last.state = chain.last.state.with_holds(holds.collect());
    // Running that many swaps would take too long, so all but one come as a delta of their records.
    let ids = (1..MAX_SHARED_SWAPS as u32)
        .map(|n| Hash(std::array::from_fn(|at| *n.to_be_bytes().get(at).unwrap_or(&0))));
    let records: Vec<_> =
        ids.map(|id| (id, Some((1u8, key(CAROL), true, 0u64, LATER, None::<u64>)))).collect();
    chain.last.state =
        chain.last.state.with_delta(&mut &encode(&(None::<Registry>, 0u32, records, [0u64; 2]))[..]).unwrap();
    let swap = |who, nonce, gold| Consumed {
        transaction: chain.at_nonce(who, nonce, chain.swap(&trade(key(ALICE), 1, gold), &[ALICE, BOB])),
        certified: false,
    };
    let (block, _) =
        chain.last.derive(vec![Tip::default()], 1, &[swap(ALICE, 0, 1), swap(ALICE, 1, 2), swap(BOB, 0, 2)]);
    let outcomes: Vec<_> = block.entries.iter().map(|entry| entry.outcome).collect();
    assert_eq!(outcomes, [Outcome::Succeeded, Outcome::Failed(LimitReached), Outcome::Succeeded]);
}
