//! The schedule of the rules of execution.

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
