//! The balance changes that execution emits.

use std::collections::BTreeMap;

use paxledger_crypto::{Hash, PublicKey};
use paxledger_ledger::*;

use crate::chain::*;
use crate::mixed::{Dice, KINDS, any_action};

/// An account and an asset, with the signed changes to available and to held.
type Row = (PublicKey, AssetId, i128, i128);

fn row(change: &BalanceChange) -> Row {
    let signed = |delta: Delta| i128::try_from(delta.gain()).unwrap() - i128::try_from(delta.loss()).unwrap();
    (change.account, change.asset, signed(change.available), signed(change.held))
}

fn last_rows(chain: &Chain) -> Vec<Row> {
    chain.last.balance_changes().unwrap().all().iter().map(row).collect()
}

/// Available and held, wherever either is not zero.
fn balances(state: &State) -> BTreeMap<(PublicKey, AssetId), [u128; 2]> {
    let of = |(key, account): (&PublicKey, &Account)| -> Vec<_> {
        account.assets().map(|asset| ((*key, asset), [account.balance(asset), account.held(asset)])).collect()
    };
    state.accounts().flat_map(of).collect()
}

/// [`Chain`] calls this for every block of every test, so a new action is covered by its own tests.
pub fn audit_changes(parent: &Snapshot, block: &Block, next: &Snapshot) {
    let emitted = next.balance_changes().unwrap();
    let mut books = balances(&parent.state);
    for change in emitted.all() {
        assert_ne!([change.available, change.held], [Delta::default(); 2]);
        let amounts = books.entry((change.account, change.asset)).or_default();
        for (amount, delta) in amounts.iter_mut().zip([change.available, change.held]) {
            *amount = amount.checked_add(delta.gain()).unwrap().checked_sub(delta.loss()).unwrap();
        }
    }
    books.retain(|_, amounts| *amounts != [0, 0]);
    assert_eq!(books, balances(&next.state), "the changes are not the difference between the states");
    assert_eq!(parent.replay(block).unwrap().balance_changes(), Some(emitted), "a replay emits others");

    let mut by_entry = BTreeMap::new();
    for (cause, changes) in emitted.by_cause() {
        if let Cause::Transaction { index, id, .. } = cause {
            assert_eq!(block.entries[index as usize].transaction.id(), id);
            assert!(by_entry.insert(index, changes).is_none());
        }
    }
    for (Entry { transaction, outcome }, index) in block.entries.iter().zip(0..) {
        let changes = by_entry.get(&index).copied().unwrap_or_default();
        let hold = transaction.closed_hold().and_then(|id| next.state.records().hold(id));
        let asked_later =
            transaction.balance_changes(hold, &next.state).filter(|_| *outcome == Outcome::Succeeded);
        assert_eq!(asked_later.collect::<Vec<_>>(), changes);
        // The history index has rows for a transaction's parties alone.
        let parties: Vec<_> =
            transaction.parties(*outcome, hold, &next.state).map(|it| (it.account, it.asset)).collect();
        assert!(changes.iter().all(|change| parties.contains(&(change.account, Some(change.asset)))));
    }
}

/// One block of mixed actions, some of them certified for the commuting part.
pub fn any_block(chain: &mut Chain, dice: &mut Dice, joint: PublicKey) -> Block {
    let (mut consumed, mut nonces) = (Vec::new(), BTreeMap::new());
    for _ in 0..10 {
        let kind = dice.below(KINDS + 4);
        let (who, mut action) = any_action(kind.min(KINDS - 1), dice, chain, joint);
        if kind >= KINDS {
            let people = [key(ALICE), key(BOB), key(CAROL), joint];
            let mut any_leg =
                || leg(dice.one_of(&people), dice.one_of(&["USD", "GOLD"]), 1 + u128::from(dice.below(9)));
            action = Action::Transfer(vec![any_leg(), any_leg(), any_leg()]);
        } else if action.wrapped().is_none() && dice.below(8) == 0 {
            action = chain.order(joint, action, &[ALICE, BOB]);
        }
        let nonce = nonces.entry(who).or_insert(chain.account(who).next_nonce);
        consumed.push(Consumed {
            transaction: chain.at_nonce(who, *nonce, action),
            certified: dice.below(4) > 0,
        });
        *nonce += 1;
    }
    chain.block_of(chain.last.header.time_ms + 1, &consumed)
}

#[test]
fn the_changes_of_seeded_blocks_are_the_difference_between_their_states() {
    let mut seen = BTreeMap::<String, u32>::new();
    for seed in 0..30 {
        let (mut chain, mut dice) = (Chain::new(), Dice(Hash::of(&[seed])));
        let joint = chain.open_joint_account();
        for _ in 0..20 {
            let block = any_block(&mut chain, &mut dice, joint);
            for (cause, _) in chain.last.balance_changes().unwrap().by_cause() {
                let kind = match cause {
                    Cause::Transaction { index, .. } if index < block.header.commuting_count => {
                        "commuting".into()
                    }
                    Cause::Transaction { index, .. } => {
                        let action = &block.entries[index as usize].transaction.intent().action;
                        serde_json::to_value(action).unwrap()["type"].as_str().unwrap().to_owned()
                    }
                    _ => "lapse".into(),
                };
                *seen.entry(kind).or_default() += 1;
            }
        }
    }
    let kinds =
        ["burn", "capture", "commuting", "hold", "joint", "lapse", "mint", "release", "swap", "transfer"];
    assert!(seen.keys().eq(kinds), "{seen:?}");
}

#[test]
fn a_hold_and_its_partial_capture_show_in_available_and_held() {
    let mut chain = Chain::new();
    let hold = chain.succeeds(ALICE, hold(BOB, 30));
    assert_eq!(last_rows(&chain), [(key(ALICE), USD, -30, 30)]);
    chain.succeeds(BOB, Action::Capture { hold, amount: Some(20) });
    assert_eq!(last_rows(&chain), [(key(ALICE), USD, 10, -30), (key(BOB), USD, 20, 0)]);
    let total = chain.last.balance_changes().unwrap().all()[0].total();
    assert_eq!((total.gain(), total.loss()), (0, 20));
}

#[test]
fn a_lapse_names_its_hold_and_changes_only_the_payer() {
    let mut chain = Chain::new();
    let id = chain.succeeds(ALICE, hold(BOB, 30));
    chain.wait_until(LATER);
    let causes: Vec<_> = chain.last.balance_changes().unwrap().by_cause().map(|(cause, _)| cause).collect();
    assert!(matches!(causes[..], [Cause::Lapse { hold, .. }] if hold == id), "{causes:?}");
    assert_eq!(last_rows(&chain), [(key(ALICE), USD, 30, -30)]);
}

#[test]
fn a_decoded_state_has_no_changes_until_its_block_is_run_again() {
    let mut chain = Chain::new();
    let before = chain.last.state.clone();
    let block = chain.block_at(1, &[chain.next(ALICE, pay(BOB, 7))]);
    let decoded =
        Snapshot { state: borsh::from_slice(&encode(&chain.last.state)).unwrap(), ..chain.last.clone() };
    assert_eq!(decoded.balance_changes(), None);
    assert_eq!(Some(&*block.balance_changes(&before, &decoded.state).unwrap()), chain.last.balance_changes());
    assert!(block.balance_changes(&decoded.state, &decoded.state).is_err(), "it ran on the wrong parent");
}

#[test]
fn the_largest_supply_can_go_round_and_be_minted_again_within_one_block() {
    let mut chain = Chain::new();
    let most = u128::MAX - 3 * OPENING;
    let mut transactions = Vec::new();
    for round in 0..3 {
        transactions.extend([
            chain.at_nonce(BANK, 2 * round, Action::Mint(leg(key(ALICE), "USD", most))),
            chain.at_nonce(ALICE, round, pay(BANK, most)),
            chain.at_nonce(BANK, 2 * round + 1, Action::Burn { asset: "USD".into(), amount: most }),
        ]);
    }
    transactions.pop();
    assert_eq!(chain.block(&transactions), [Outcome::Succeeded; 8]);
    assert_eq!((chain.dollars(BANK), chain.registry().assets[0].supply), (most, u128::MAX));
}
