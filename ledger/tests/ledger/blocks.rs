//! The two parts of a block, shown with transfers.

use std::collections::BTreeSet;
use std::sync::Arc;

use paxledger_crypto::{Hash, PublicKey, Signature};
use paxledger_ledger::*;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

const ACCOUNTS: u8 = 4;
const OPENING: u128 = 100;
const PARENT_TIME: u64 = 10;
const BLOCK_TIME: u64 = 20;

fn key(account: u8) -> PublicKey {
    PublicKey([account; 32])
}

fn genesis() -> Snapshot {
    let asset = |code: &str| {
        let mut asset = Asset::new(code, 0, None);
        asset.supply = OPENING * u128::from(ACCOUNTS);
        asset
    };
    let validators =
        ValidatorSets::founded_by(vec![Member { name: "v0".into(), key: key(0) }], Parameters::default());
    let registry =
        Registry { assets: vec![asset("A"), asset("B")], ..Registry::new("test", validators.unwrap()) };
    let mut account = Account::default();
    (0..2).for_each(|asset| account.set_balance(asset, OPENING));
    Snapshot::genesis(
        State::new(registry, (0..ACCOUNTS).map(|n| (key(n), account.clone())).collect()),
        PARENT_TIME,
    )
}

fn transfer(from: u8, nonce: u64, expires_at: u64, legs: &[(u8, &str, u128)]) -> Arc<Transaction> {
    let legs =
        legs.iter().map(|&(to, asset, amount)| Leg { to: key(to), asset: asset.into(), amount }).collect();
    let intent =
        Intent { sender: key(from), nonce, expires_at, memo: String::new(), action: Action::Transfer(legs) };
    Arc::new(Transaction::new(intent, Signature([0; 64]), &genesis().hash).unwrap())
}

fn any_transfer() -> impl Strategy<Value = Arc<Transaction>> {
    let asset = prop_oneof![10 => Just("A"), 4 => Just("B"), 1 => Just("unknown")];
    let leg = (
        prop_oneof![15 => 0..ACCOUNTS, 1 => Just(ACCOUNTS)],
        asset,
        prop_oneof![20 => 1..60u128, 1 => Just(u128::MAX)],
    );
    let expiry = prop_oneof![8 => Just(0), 1 => Just(PARENT_TIME), 1 => Just(BLOCK_TIME)];
    (0..=ACCOUNTS, 0..4u64, expiry, prop::collection::vec(leg, 1..3))
        .prop_map(|(from, nonce, expiry, legs)| transfer(from, nonce, expiry, &legs))
}

/// As a certified set is: with no two transactions for one slot.
fn set_without_rivals() -> impl Strategy<Value = Vec<Arc<Transaction>>> {
    prop::collection::vec(any_transfer(), 0..40).prop_map(|mut set| {
        let mut slots = BTreeSet::new();
        set.retain(|transfer| slots.insert(transfer.slot()));
        set
    })
}

fn commuting(set: &[Arc<Transaction>]) -> Vec<Arc<Transaction>> {
    Commuting::after(&genesis()).add(set.iter())
}

fn derive(positions: impl IntoIterator<Item = (Arc<Transaction>, bool)>) -> (Block, Snapshot) {
    derive_at(BLOCK_TIME, positions)
}

fn derive_at(
    time_ms: u64,
    positions: impl IntoIterator<Item = (Arc<Transaction>, bool)>,
) -> (Block, Snapshot) {
    let consumed: Vec<_> =
        positions.into_iter().map(|(transaction, certified)| Consumed { transaction, certified }).collect();
    genesis().derive(vec![Tip::default()], time_ms, &consumed)
}

fn ids(transfers: &[Arc<Transaction>]) -> BTreeSet<Hash> {
    transfers.iter().map(|transfer| transfer.id()).collect()
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn any_order_of_a_commuting_set_gives_one_state(order in set_without_rivals().prop_flat_map(|set| Just(commuting(&set)).prop_shuffle())) {
        let (sorted, expected) = derive(order.iter().map(|transfer| (transfer.clone(), true)));
        // Before any of them expires: the ordered part goes by its own block's time.
        let (one_by_one, state) = derive_at(PARENT_TIME + 1, order.iter().map(|transfer| (transfer.clone(), false)));
        prop_assert_eq!((sorted.header.commuting_count as usize, one_by_one.entries.len()), (order.len(), order.len()));
        prop_assert!(one_by_one.entries.iter().all(|entry| entry.outcome == Outcome::Succeeded));
        prop_assert_eq!(state.header.state_root, expected.header.state_root);
    }

    #[test]
    fn the_commuting_result_only_grows_with_the_set(set in set_without_rivals(), kept in any::<[bool; 20]>()) {
        let part: Vec<_> = set.iter().rev().zip(kept).filter(|(_, kept)| *kept).map(|(transfer, _)| transfer.clone()).collect();
        prop_assert!(ids(&commuting(&part)).is_subset(&ids(&commuting(&set))));
    }

    #[test]
    fn any_block_conserves_money_and_replays(positions in prop::collection::vec((any_transfer(), any::<bool>()), 0..40)) {
        let (block, next) = derive(positions);
        for asset in 0..2 {
            prop_assert_eq!(next.state.accounts().map(|(_, account)| account.balance(asset)).sum::<u128>(), OPENING * u128::from(ACCOUNTS));
        }
        prop_assert_eq!(genesis().replay(&block).map(|replayed| replayed.hash), Ok(next.hash));
    }
}

#[test]
fn the_ordered_part_follows_its_rules() {
    let credit = transfer(1, 0, 0, &[(0, "A", 50)]);
    let spends_the_credit = transfer(0, 0, 0, &[(2, "A", 150)]);
    let [early, its_rival] = [1, 2].map(|amount| transfer(2, 1, 0, &[(3, "B", amount)]));
    let overdraft = transfer(2, 0, 0, &[(3, "B", 1), (3, "B", 100)]);
    let left_out = [
        credit.clone(),
        transfer(3, 1, 0, &[(0, "A", 1)]),
        transfer(3, 0, BLOCK_TIME, &[(0, "A", 1)]),
        transfer(9, 0, 0, &[(0, "A", 1)]),
    ];
    let certified = [&spends_the_credit, &credit, &early].map(|transfer| (transfer.clone(), true));
    let (block, _) =
        derive(certified.into_iter().chain(
            [its_rival, overdraft.clone()].into_iter().chain(left_out).map(|transfer| (transfer, false)),
        ));
    let stored: Vec<_> = block.entries.iter().map(|entry| (entry.transaction.id(), entry.outcome)).collect();
    let failed = Outcome::Failed(Failure::InsufficientFunds);
    let expected = [
        (credit, Outcome::Succeeded),
        (spends_the_credit, Outcome::Succeeded),
        (overdraft, failed),
        (early, Outcome::Succeeded),
    ];
    assert_eq!(
        (block.header.commuting_count, stored),
        (1, expected.map(|(transfer, outcome)| (transfer.id(), outcome)).to_vec())
    );
}

#[test]
fn a_changed_block_does_not_replay() {
    let sent = transfer(0, 0, 0, &[(1, "A", 5)]);
    let (block, _) = derive([(sent.clone(), false)]);
    let replay = |change: &dyn Fn(&mut Block)| {
        let mut block = block.clone();
        change(&mut block);
        genesis().replay(&block).err()
    };
    assert_eq!(
        replay(&|block| block.entries[0].outcome = Outcome::Failed(Failure::UnknownAsset)),
        Some(ReplayError::Outcome(sent.id()))
    );
    assert_eq!(
        replay(&|block| block.entries.push(block.entries[0].clone())),
        Some(ReplayError::CannotRun(sent.id()))
    );
    assert_eq!(
        replay(&|block| block.entries[0].transaction = transfer(0, 0, 0, &[(1, "A", 6)])),
        Some(ReplayError::Header)
    );
    assert_eq!(replay(&|block| block.header.parent = Hash::ZERO), Some(ReplayError::Header));
    assert_eq!(replay(&|block| block.header.time_ms = PARENT_TIME), Some(ReplayError::Time));
}

#[test]
fn only_transfers_that_succeed_replay_as_the_commuting_part() {
    let cancel = Intent { action: Action::Cancel, ..transfer(0, 0, 0, &[(1, "A", 1)]).intent().clone() };
    let cancel = Arc::new(Transaction::new(cancel, Signature([0; 64]), &genesis().hash).unwrap());
    for transaction in [cancel, transfer(0, 0, 0, &[(1, "A", OPENING + 1)])] {
        let (mut block, _) = derive([(transaction, true)]);
        assert_eq!((block.header.commuting_count, genesis().replay(&block).err()), (0, None));
        block.header.commuting_count = 1;
        assert_eq!(genesis().replay(&block).err(), Some(ReplayError::Header));
    }
}

#[test]
fn a_commuting_part_that_is_shared_among_cores_gives_what_running_it_in_turn_gives() {
    let (genesis, accounts) = (genesis(), 900u32);
    let key = |number: u32| PublicKey(Hash::of(&(number % accounts).to_le_bytes()).0);
    let account = genesis.state.account(&self::key(0)).unwrap();
    let accounts = (0..accounts).map(|number| (key(number), account.clone())).collect();
    let parent = Snapshot::genesis(State::new(genesis.state.registry().clone(), accounts), PARENT_TIME);
    let position = |number: u32| {
        let legs = vec![Leg { to: key(number * 7), asset: "A".into(), amount: u128::from(number % 37 + 1) }];
        let (nonce, action) = (u64::from(number / 900), Action::Transfer(legs));
        let intent = Intent { sender: key(number), nonce, expires_at: 0, memo: String::new(), action };
        let transaction = Arc::new(Transaction::new(intent, Signature([0; 64]), &parent.hash).unwrap());
        Consumed { transaction, certified: true }
    };
    let consumed: Vec<_> = (0..6_300).rev().map(position).collect();
    let (block, next) = parent.derive(parent.header.cut.clone(), BLOCK_TIME, &consumed);

    let mut in_turn = Commuting::after(&parent).add(consumed.iter().map(|position| &position.transaction));
    in_turn.sort_by_key(|transfer| transfer.slot());
    assert!((3 * paxledger_crypto::PARALLEL_SHARE..consumed.len()).contains(&in_turn.len()));
    let part = &block.entries[..block.header.commuting_count as usize];
    assert!(part.iter().map(|entry| &entry.transaction).eq(&in_turn));
    assert_eq!(parent.replay(&block).unwrap().hash, next.hash);
}
