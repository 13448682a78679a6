//! `commuting(S)` under version 2 of the rules.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use paxledger_crypto::Hash;
use paxledger_ledger::*;

use crate::chain::*;
use crate::mixed::Dice;

type Set = Vec<Arc<Transaction>>;

const PEOPLE: [Who; 4] = [ALICE, BOB, CAROL, BANK];

fn ids(transactions: &[Arc<Transaction>]) -> BTreeSet<Hash> {
    transactions.iter().map(|transaction| transaction.id()).collect()
}

fn commuting(chain: &Chain, set: &[Arc<Transaction>]) -> Set {
    Commuting::after(&chain.last).add(set.iter())
}

/// Makes a block in which all are certified, and returns its commuting part and the outcomes of the rest.
fn certify(chain: &mut Chain, time_ms: u64, set: &[Arc<Transaction>]) -> (Set, Vec<Outcome>) {
    let certified = |it: &Arc<Transaction>| Consumed { transaction: it.clone(), certified: true };
    let block = chain.block_of(time_ms, &set.iter().map(certified).collect::<Vec<_>>());
    let (part, rest) = block.entries.split_at(block.header.commuting_count as usize);
    (
        part.iter().map(|entry| entry.transaction.clone()).collect(),
        rest.iter().map(|entry| entry.outcome).collect(),
    )
}

fn capture(hold: Hash) -> Action {
    Action::Capture { hold, amount: None }
}

/// Large amounts, so that most payments depend on others. The first blocks leave some holds open and one freeze, open two
/// keyless accounts, and replace the keys of Bob and perhaps of the bank.
fn any_set(dice: &mut Dice) -> (Chain, Set) {
    const NEW_KEYS: [Who; 2] = [40, 41];
    let mut chain = Chain::under_rules(2);
    let mut holds = vec![
        (key(BOB), chain.succeeds(ALICE, hold(BOB, 30))),
        (key(ALICE), chain.succeeds(CAROL, hold(ALICE, 30))),
    ];
    let customers = ["one", "two"].map(|name| chain.open_customer(name, 20));
    if dice.below(5) == 0 {
        chain.succeeds(BANK, freeze(CAROL));
    }
    let mut senders = BTreeMap::from(PEOPLE.map(|who| (key(who), who)));
    for (who, new) in [BOB, BANK].into_iter().zip(NEW_KEYS).take(1 + dice.below(2) as usize) {
        chain.succeeds(who, chain.replace_key(key(who), new));
        senders.insert(key(who), new);
    }
    let accounts = [&PEOPLE.map(key)[..], &customers].concat();
    let (mut set, mut nonces) = (Set::new(), BTreeMap::new());
    for _ in 0..20 {
        let (actor, other, amount) =
            (dice.one_of(&accounts), dice.one_of(&accounts), 1 + u128::from(dice.below(70)));
        let (recipient, id) = dice.one_of(&holds);
        let (mut actor, mut action) = match dice.below(13) {
            0 | 1 => (actor, Action::Hold { leg: leg(other, "USD", amount), lapses_at: LATER }),
            2 => (dice.one_of(&[recipient, recipient, recipient, actor]), capture(id)),
            3 => (recipient, Action::CapturePart { hold: id, amount: amount.div_ceil(3) }),
            4 => (recipient, Action::Release { hold: id }),
            5 | 6 => (key(BANK), Action::Mint(leg(other, "USD", amount))),
            7 => (key(BANK), Action::Burn { asset: "USD".into(), amount }),
            8 => (actor, Action::Transfer(vec![leg(other, "GOLD", amount), leg(key(ALICE), "USD", amount)])),
            _ => (actor, Action::Transfer(vec![leg(other, "USD", amount)])),
        };
        let is_hold = matches!(action, Action::Hold { .. });
        if dice.below(4) == 0 {
            action = referenced(dice.one_of(&["a", "b"]), 0, action);
        }
        if customers.contains(&actor) {
            (actor, action) = (key(BANK), action.for_account(actor));
        }
        // Now and then, a key that has been replaced tries to act.
        let who = if actor == key(BOB) && dice.below(6) == 0 { BOB } else { senders[&actor] };
        if key(who) != actor {
            action = action.for_account(actor);
        }
        let nonce = nonces.entry(who).or_insert(chain.account(who).next_nonce);
        set.push(chain.at_nonce(who, *nonce, action));
        holds.extend(is_hold.then(|| (other, set[set.len() - 1].id())));
        *nonce += 1;
    }
    (chain, set)
}

fn shuffled(set: &[Arc<Transaction>], dice: &mut Dice) -> Set {
    let mut set = set.to_vec();
    (1..set.len()).for_each(|place| set.swap(place, dice.below(place as u64 + 1) as usize));
    set
}

/// The definition, with no wake-ups: try everything in an ordered block of its own, until nothing more succeeds.
fn by_definition(chain: &Chain, set: &[Arc<Transaction>]) -> (BTreeSet<Hash>, Hash) {
    let (mut last, mut result) = (chain.last.clone(), BTreeSet::new());
    loop {
        let is_by_another = |it: &Transaction| {
            let hold = it.closed_hold().and_then(|id| last.state.records().hold(id));
            hold.is_some_and(|hold| hold.to != *it.effective_action().0)
        };
        let step = set.iter().filter(|it| !is_by_another(it)).find_map(|transaction| {
            let alone = [Consumed { transaction: transaction.clone(), certified: false }];
            let (block, next) = last.derive(vec![Tip::default()], last.header.time_ms + 1, &alone);
            (block.entries.first()?.outcome == Outcome::Succeeded).then_some((transaction.id(), next))
        });
        let Some((id, next)) = step else { return (result, books(&last.state)) };
        result.insert(id);
        last = next;
    }
}

/// All but the numbering of closed holds, which follows the order.
fn books(state: &State) -> Hash {
    let records = state.records();
    let of_account = |(key, account)| {
        let holds = Vec::from_iter(records.holds_of(key).map(|listed| (listed.id, listed.record)));
        (
            key,
            account,
            holds,
            ["a", "b"].map(|text| records.used_reference(key, text).map(|used| used.transaction)),
        )
    };
    Hash::of(&encode(&(Vec::from_iter(state.accounts().map(of_account)), state.registry())))
}

#[test]
fn the_result_is_the_least_fixed_point_in_any_order_and_only_grows() {
    let (mut kinds, mut woken, mut woken_for_others) = (BTreeSet::new(), 0, 0);
    for seed in 0..150 {
        let mut dice = Dice(Hash([seed; 32]));
        let (mut chain, set) = any_set(&mut dice);
        let (expected, expected_books) = by_definition(&chain, &set);
        for _ in 0..4 {
            let order = shuffled(&set, &mut dice);
            let (mut learner, mut overlay) = (Commuting::after(&chain.last), Overlay::after(&chain.last));
            let mut reported = Set::new();
            for (place, transaction) in order.iter().enumerate() {
                let newly = learner.add([transaction].into_iter());
                for it in newly.iter().filter(|it| it.intent().sender != transaction.intent().sender) {
                    woken += 1;
                    woken_for_others += usize::from(it.intent().action.wrapped().is_some());
                }
                newly.iter().for_each(|it| overlay.apply(it));
                reported.extend(newly);
                // What has been reported stays, so this shows that the result grows with the set.
                assert_eq!(ids(&reported), ids(&commuting(&chain, &order[..=place])), "seed {seed}");
            }
            assert_eq!((&ids(&reported), reported.len()), (&expected, expected.len()), "seed {seed}");
            assert_eq!(books(&overlay.to_state()), expected_books, "seed {seed}");
            assert_eq!(learner.needs_ordering(), expected.len() < set.len(), "seed {seed}");
        }
        let (other_order, _) = certify(&mut chain.clone(), 100, &shuffled(&set, &mut dice));
        let (part, _) = certify(&mut chain, 100, &set);
        assert!(ids(&part) == expected && part == other_order, "seed {seed}");
        kinds.extend(
            part.iter().flat_map(|it| [&it.intent().action, it.effective_action().1].map(|it| encode(it)[0])),
        );
    }
    assert!(kinds.len() == 9 && woken > 100 && woken_for_others > 20, "{kinds:?} {woken} {woken_for_others}");
}

#[test]
fn money_that_was_just_received_commutes_only_from_version_2_and_a_ring_funds_nothing() {
    for (version, expected) in [(1, 1), (2, 2)] {
        let chain = Chain::under_rules(version);
        let set = [chain.next(BANK, pay(BOB, 5)), chain.next(ALICE, pay(BANK, 5))];
        assert_eq!(commuting(&chain, &set).len(), expected);
    }
    let chain = Chain::under_rules(2);
    assert_eq!(
        commuting(&chain, &[chain.next(BANK, pay(ADMINS[0], 5)), chain.next(ADMINS[0], pay(BANK, 5))]),
        []
    );
}

#[test]
fn a_payers_capture_is_ordered_and_cannot_take_back_the_recipients_release() {
    let mut chain = Chain::under_rules(2);
    let hold = chain.succeeds(ALICE, hold(BOB, 30));
    let set = [chain.next(ALICE, capture(hold)), chain.next(BOB, Action::Release { hold })];
    assert!(!Commuting::after(&chain.last).may_commute(&set[0]));

    let (mut forged, _) = chain.last.derive(
        vec![Tip::default()],
        10,
        &[Consumed { transaction: set[0].clone(), certified: true }],
    );
    assert_eq!(std::mem::replace(&mut forged.header.commuting_count, 1), 0);
    assert_eq!(chain.last.replay(&forged).err(), Some(ReplayError::Header));

    assert_eq!(
        certify(&mut chain, 10, &set),
        (vec![set[1].clone()], vec![Outcome::Failed(Failure::HoldClosed)])
    );
    assert_eq!(chain.dollars(ALICE), OPENING);
}

#[test]
fn a_final_hold_and_its_capture_stand_in_a_block_whose_time_is_past_the_lapse() {
    let mut chain = Chain::under_rules(2);
    let [captured, left] = [0, 1].map(|nonce| chain.at_nonce(ALICE, nonce, hold(BOB, 30)));
    let set = [chain.next(BOB, capture(captured.id())), captured, left.clone()];
    assert_eq!(certify(&mut chain, LATER + 1, &set).0.len(), 3);
    assert_eq!(chain.records().hold(&left.id()).unwrap().status, HoldStatus::Lapsed);
    assert_eq!([chain.dollars(ALICE), chain.dollars(BOB)], [OPENING - 30, OPENING + 30]);
}

#[test]
fn the_whole_supply_can_go_round_many_times_within_one_height() {
    let mut chain = Chain::under_rules(2);
    let all = u128::MAX - 3 * OPENING;
    chain.succeeds(BANK, Action::Mint(leg(key(ADMINS[0]), "USD", all)));
    let pass = |from: usize, nonce| chain.at_nonce(ADMINS[from], nonce, pay(ADMINS[1 - from], all));
    let set: Set = (0..2).flat_map(|from| (0..5).map(move |nonce| pass(from, nonce))).collect();
    let mut overlay = Overlay::after(&chain.last);
    commuting(&chain, &set).iter().for_each(|it| overlay.apply(it));
    assert_eq!(certify(&mut chain, 10, &set).0.len(), 10);
    assert_eq!(overlay.to_state().root(), chain.last.state.root());
}

#[test]
fn a_capture_makes_room_for_the_next_hold_of_a_payer_at_its_limit() {
    let mut chain = Chain::under_rules(2);
    let first = chain.succeeds(ALICE, hold(BOB, 1));
    // The count of records is the last field of an account that has extras.
    let mut bytes = encode(chain.account(ALICE));
    bytes.splice(bytes.len() - 4.., limits::MAX_RECORDS_PER_ACCOUNT.to_le_bytes());
    let (was, mut state) = (encode(chain.account(ALICE)), encode(&chain.last.state));
    let place = state.windows(was.len()).position(|window| window == was).unwrap();
    state.splice(place..place + was.len(), bytes);
    chain.last.state = borsh::from_slice(&state).unwrap();

    let (second, captured) = (chain.next(ALICE, hold(BOB, 1)), chain.next(BOB, capture(first)));
    let mut learner = Commuting::after(&chain.last);
    assert_eq!(learner.add([&second].into_iter()), []);
    assert_eq!(learner.add([&captured].into_iter()), [captured.clone(), second]);
}
