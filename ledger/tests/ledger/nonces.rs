use paxledger_ledger::Outcome::Succeeded;
use paxledger_ledger::limits::MAX_CANCELLED_AHEAD;
use paxledger_ledger::*;

use crate::chain::*;

#[test]
fn a_cancel_fills_a_gap() {
    let mut chain = Chain::new();
    let waiting = chain.at_nonce(ALICE, 1, pay(BOB, 5));
    assert_eq!(chain.block(&[waiting, chain.next(ALICE, Action::Cancel)]), [Succeeded; 2]);
    assert_eq!((chain.account(ALICE).next_nonce, chain.dollars(BOB)), (2, 105));
}

#[test]
fn a_cancel_replaces_a_transfer_that_waits_behind_a_gap() {
    let mut chain = Chain::new();
    let transfers =
        [(0, 1), (1, 10), (2, 20)].map(|(nonce, sum)| chain.at_nonce(ALICE, nonce, pay(BOB, sum)));
    let cancel = chain.at_nonce(ALICE, 1, Action::Cancel);
    assert_eq!(chain.block(&[transfers[1].clone(), cancel.clone(), cancel]), [Succeeded]);
    assert_eq!((chain.account(ALICE).next_nonce, chain.account(ALICE).has_used(1)), (0, true));
    for certified in [false, true] {
        let mut chain = chain.clone();
        let block =
            chain.block_of(2, &transfers.clone().map(|transaction| Consumed { transaction, certified }));
        assert_eq!(block.header.commuting_count, if certified { 2 } else { 0 });
        assert_eq!((chain.account(ALICE).next_nonce, chain.dollars(BOB)), (3, 121));
    }
}

#[test]
fn the_order_of_cancels_leaves_no_trace() {
    let root = |nonces: [u64; 3]| {
        let mut chain = Chain::new();
        chain.block(&nonces.map(|nonce| chain.at_nonce(ALICE, nonce, Action::Cancel)));
        chain.last.state.root()
    };
    assert_eq!(root([2, 1, 0]), root([0, 1, 2]));
}

#[test]
fn past_the_limit_a_cancel_waits_for_its_turn() {
    let mut chain = Chain::new();
    let nonces = [u64::MAX].into_iter().chain(1..=MAX_CANCELLED_AHEAD as u64);
    let cancels: Vec<_> = nonces.map(|nonce| chain.at_nonce(ALICE, nonce, Action::Cancel)).collect();
    assert_eq!(chain.block(&cancels).len(), MAX_CANCELLED_AHEAD);
    chain.succeeds(ALICE, Action::Cancel);
    assert_eq!(chain.account(ALICE).next_nonce, MAX_CANCELLED_AHEAD as u64);
}
