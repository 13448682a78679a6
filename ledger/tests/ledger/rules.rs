//! The versions of the rules: their schedule, and actions that come before theirs.

use std::sync::Arc;

use paxledger_ledger::Failure::*;
use paxledger_ledger::*;

use crate::chain::*;

const ADMIN: Who = ADMINS[0];

fn governed_by_one() -> Chain {
    Chain::founded(|registry, _| registry.admins.threshold = 1)
}

fn set_rules(version: u32, from_height: Height) -> Action {
    propose(&[Change::SetRules { version, from_height }])
}

#[test]
fn a_change_names_the_next_version_and_a_height_two_blocks_ahead() {
    let mut chain = governed_by_one();
    for version in [0, 3, u32::MAX] {
        chain.fails(ADMIN, set_rules(version, 100), WrongRulesVersion);
    }
    for ahead in [0, 1, 2] {
        chain.fails(ADMIN, set_rules(2, chain.last.header.height + ahead), HeightPassed);
    }
    let start = chain.last.header.height + 3;
    chain.succeeds(ADMIN, set_rules(2, start));
    assert_eq!(
        [0, start - 1, start, Height::MAX].map(|height| chain.last.rules().version_at(height)),
        [1, 1, 2, 2]
    );
}

#[test]
fn an_approval_that_comes_too_late_changes_nothing() {
    let mut chain = Chain::new();
    let proposal = chain.succeeds(ADMINS[0], set_rules(2, 3));
    chain.fails(ADMINS[1], Action::Approve { proposal }, HeightPassed);
    assert_eq!(chain.last.rules().start_of(2), None);
}

#[test]
fn a_change_can_be_moved_or_called_off_until_votes_for_its_height_may_be_out() {
    let mut chain = governed_by_one();
    for (version, from_height, start) in
        [(2, 100, Some(100)), (2, 5, Some(5)), (1, 100, None), (2, 6, Some(6))]
    {
        chain.succeeds(ADMIN, set_rules(version, from_height));
        assert_eq!(chain.last.rules().start_of(2), start);
    }
    let mut twin = chain.clone();
    chain.fails(ADMIN, set_rules(1, 100), WrongRulesVersion);
    twin.succeeds(ADMIN, set_rules(3, 100));
    assert_eq!([2, 3].map(|version| twin.last.rules().start_of(version)), [Some(6), Some(100)]);
}

#[test]
fn a_block_under_unknown_rules_is_not_replayed() {
    let mut chain = governed_by_one();
    chain.succeeds(ADMIN, set_rules(2, 3));
    chain.block(&[]);
    let (block, next) = chain.last.derive(vec![Tip::default()], LATER, &[]);
    let Some(ReplayError::UnknownRules(unknown)) = chain.last.replay_knowing(1, &block).err() else {
        panic!("it was not refused for its rules")
    };
    assert_eq!((unknown.version, unknown.from_height), (2, 3));
    assert_eq!(chain.last.replay_knowing(2, &block).map(|replayed| replayed.hash), Ok(next.hash));
}

/// Version 2 begins at block 4, and block 2 is next. Transfers and holds are taken to be new in version 2.
fn before_version_2() -> Chain {
    let mut chain = governed_by_one();
    chain.succeeds(ADMIN, set_rules(2, 4));
    chain.last.pretend_first_versions(|action| {
        if matches!(action, Action::Transfer(_) | Action::Hold { .. }) { 2 } else { 1 }
    });
    chain
}

/// `Chain` is no use here: it also runs each block on a decoded state, which does not pretend.
fn derive(parent: &Snapshot, transactions: &[&Arc<Transaction>]) -> (Block, Snapshot) {
    let certified = |it: &&Arc<Transaction>| Consumed { transaction: Arc::clone(it), certified: true };
    let consumed: Vec<_> = transactions.iter().map(certified).collect();
    parent.derive(vec![Tip::default()], parent.header.time_ms + 1, &consumed)
}

#[test]
fn an_action_runs_from_the_first_block_of_its_version_and_uses_no_nonce_before() {
    let chain = before_version_2();
    let (transfer, hold) = (chain.next(ALICE, pay(BOB, 1)), chain.next(BOB, hold(ALICE, 1)));
    let mut last = chain.last;
    for (height, count) in [(2, 0), (3, 0), (4, 1u32)] {
        assert_eq!(
            Commuting::after(&last).add([&transfer].into_iter()).len(),
            count as usize,
            "block {height}"
        );
        let (block, next) = derive(&last, &[&transfer, &hold]);
        let header = &block.header;
        assert_eq!(
            (header.height, header.commuting_count, header.transaction_count),
            (height, 2 * count, 2 * count)
        );
        assert_eq!(next.state.account(&key(BOB)).unwrap().next_nonce, u64::from(count));
        assert_eq!(last.replay_knowing(2, &block).map(|replayed| replayed.hash), Ok(next.hash));
        last = next;
    }
}

#[test]
fn an_action_that_is_not_in_force_does_not_run_when_the_gap_before_it_is_filled() {
    let chain = before_version_2();
    let (early, filler) = (chain.at_nonce(ALICE, 1, hold(BOB, 1)), chain.next(ALICE, Action::Cancel));
    let (block, _) = derive(&chain.last, &[&early, &filler]);
    assert_eq!(block.entries, [Entry { transaction: filler, outcome: Outcome::Succeeded }]);
}

#[test]
fn an_order_needs_the_version_of_its_action() {
    let chain = before_version_2();
    let check = |action| {
        let order = chain.next(ALICE, chain.order(key(BOB), action, &[BOB]));
        order.check_under(chain.last.next_rules()).map_err(|cause| cause.to_string())
    };
    assert_eq!(check(Action::Cancel), Ok(()));
    assert_eq!(
        check(pay(BOB, 1)),
        Err("the action needs version 2 of the rules, and version 1 is in force".into())
    );
}

#[test]
fn a_block_that_holds_an_action_before_its_version_is_refused() {
    let chain = before_version_2();
    let mut lenient = chain.last.clone();
    lenient.pretend_first_versions(|_| 1);
    for action in [pay(BOB, 1), hold(BOB, 1)] {
        let transaction = chain.next(ALICE, action);
        let (block, _) = derive(&lenient, &[&transaction]);
        let refusal = chain.last.replay(&block).err();
        assert!(
            matches!(refusal, Some(ReplayError::NotInForce(id, _)) if id == transaction.id()),
            "{refusal:?}"
        );
    }
}
