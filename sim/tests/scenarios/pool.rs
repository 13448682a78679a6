//! *room*, *allowance* and *remind*: one account or one clock must not cost the others.

use std::collections::BTreeMap;
use std::sync::Arc;

use paxledger_ledger::{Action, LeftOutReason};
use paxledger_replica::LookupResult;
use paxledger_replica::limits::{MAX_GAPPED_BYTES, MAX_SENDER_BYTES, TRANSACTION_CHARGE_BYTES};
use paxledger_sim::START_MS;

use crate::*;

const HOUR_MS: u64 = 3_600_000;
/// One sender's allowance, as `docs/limits.md` gives it.
const ALLOWANCE_BYTES: usize = 256 << 10;
/// The most that a node keeps for one sender and nonce, from the same page.
const RIVALS: u128 = 1_024;

/// About 14 KB. Different amounts make rivals.
fn large(chain: &Chain, sender: usize, nonce: u64, amount: u128) -> Arc<Transaction> {
    chain.transaction(sender, nonce, 0, &[(sender, "USD", amount); 256])
}

fn charge(transaction: &Transaction) -> usize {
    transaction.size() + TRANSACTION_CHARGE_BYTES
}

/// Of the distinct transactions that the node has sent in batches.
fn proposed_bytes(stage: &Stage, node: usize) -> usize {
    let batches = messages_from(stage, node, Kind::Batch).filter_map(|message| match message {
        Message::Batch(batch) => Some(batch.transactions()),
        _ => None,
    });
    let sizes: BTreeMap<_, _> = batches.flatten().map(|sent| (sent.id(), sent.size())).collect();
    sizes.values().sum()
}

fn pay(stage: &mut Stage, node: usize, transfer: &Arc<Transaction>) {
    stage.submit(node, transfer);
    stage.run_until(everything, |stage| is_stored(stage, &ALL, transfer));
}

fn is_superseded(fate: LookupResult) -> bool {
    fate.found().is_some_and(|found| found.standing == TransactionStatus::LeftOut(LeftOutReason::Superseded))
}

#[test]
fn gaps_that_open_behind_transfers_under_way_leave_room_for_others_after_a_restart_too() {
    let mut stage = stage_of(1, &[], 0);
    stage.expect_overflow();
    let chain = stage.chain();
    let each = (MAX_SENDER_BYTES / charge(&large(&chain, 0, 0, 1))) as u64 - 1;
    for sender in 0..5 {
        // It is in turn until the next block's time shows that it has expired.
        let expires_at = START_MS + stage.time_ms() + 1;
        let first = chain.transaction(sender, 0, expires_at, &[(sender, "USD", 1)]);
        let behind = (1..=each).map(|nonce| large(&chain, sender, nonce, 1));
        stage.wait(1);
        stage.submit_all(0, &[first.clone()].into_iter().chain(behind).collect::<Vec<_>>());
        stage.run_until(everything, |stage| {
            stage.standing(0, &first) == Some(TransactionStatus::LeftOut(LeftOutReason::Expired))
        });
    }
    for first in [0, 100] {
        assert!((MAX_GAPPED_BYTES..=2 * MAX_GAPPED_BYTES).contains(&stage.replica(0).unwrap().held_bytes()));
        let in_order: Vec<_> = (first..first + 100).map(|nonce| chain.transfer(5, nonce, 1)).collect();
        let reversed: Vec<_> = (first..first + 100).rev().map(|nonce| chain.transfer(6, nonce, 1)).collect();
        let transfers = [in_order, reversed].concat();
        stage.submit_all(0, &transfers);
        stage.run_until(everything, |stage| transfers.iter().all(|sent| is_stored(stage, &[0], sent)));
        stage.restart(0);
    }
}

#[test]
fn what_waits_behind_a_gap_costs_the_others_little_and_runs_once_the_gap_is_filled() {
    let mut stage = stage(&[]);
    let chain = stage.chain();
    let parked: Vec<_> = (1..=100).map(|nonce| large(&chain, 0, nonce, 1)).collect();
    stage.submit_all(1, &parked);
    run_for(&mut stage, TIMEOUT_MS, everything);
    assert!((1..=ALLOWANCE_BYTES).contains(&proposed_bytes(&stage, 1)));
    stage.restart(1);
    stage.submit(2, &chain.transfer(0, 0, 1));
    stage.run_until(everything, |stage| is_stored(stage, &ALL, &parked[99]));
}

#[test]
fn transfers_with_a_used_nonce_cost_the_others_little_and_each_is_answered() {
    let mut stage = stage(&[]);
    stage.expect_overflow();
    let chain = stage.chain();
    pay(&mut stage, 1, &chain.transfer(0, 0, 1));
    let late: Vec<_> = (1..=200).map(|amount| large(&chain, 0, 0, amount)).collect();
    stage.submit_all(1, &late);
    pay(&mut stage, 1, &chain.transfer(1, 0, 1));
    assert!(proposed_bytes(&stage, 1) <= ALLOWANCE_BYTES);
    for node in ALL {
        stage.trim_journal(node);
        stage.restart(node);
        assert_eq!(stage.stored_verdicts(node), ALLOWANCE_BYTES / charge(&late[0]));
        assert_eq!(
            stage.standing(node, &late[0]),
            Some(TransactionStatus::LeftOut(LeftOutReason::Superseded))
        );
        assert!(late.iter().all(|sent| is_superseded(stage.look_up(node, sent))));
    }
}

#[test]
fn rivals_for_one_slot_cost_the_others_little_and_do_not_keep_out_its_cancellation() {
    let mut stage = stage(&[]);
    let chain = stage.chain();
    let rivals: Vec<_> = (1..=1_100).map(|amount| large(&chain, 0, 0, amount)).collect();
    let cancellation = chain.command(0, 0, Action::Cancel);
    stage.submit_all(1, &[&rivals[..], std::slice::from_ref(&cancellation)].concat());
    assert_eq!(rivals.iter().filter(|rival| stage.standing(1, rival).is_some()).count(), 1_024);
    assert_eq!(stage.standing(1, &cancellation), Some(TransactionStatus::Pending));
    stage.run_until(everything, |stage| is_stored(stage, &ALL, &rivals[0]));
    assert!(proposed_bytes(&stage, 1) <= ALLOWANCE_BYTES + charge(&rivals[0]));
    assert!(rivals[1..].iter().all(|rival| is_superseded(stage.look_up(1, rival))));
}

#[test]
fn a_queue_that_falls_behind_a_gap_is_not_proposed() {
    let window = 64 << 10;
    let mut stage = stage_with_window(&[], window);
    let chain = stage.chain();
    let first = chain.transaction(0, 0, START_MS, &[(1, "USD", 1)]);
    let behind: Vec<_> = (1..=200).map(|nonce| large(&chain, 0, nonce, 1)).collect();
    stage.submit_all(1, &[&[first], &behind[..]].concat());
    run_for(&mut stage, 3 * TIMEOUT_MS, everything);
    assert!(proposed_bytes(&stage, 1) <= window as usize + ALLOWANCE_BYTES);
    assert!(behind.iter().all(|sent| stage.standing(1, sent) == Some(TransactionStatus::Pending)));
}

#[test]
fn what_the_operator_clears_stays_cleared_and_can_be_sent_again() {
    let mut stage = stage(&[]);
    let chain = stage.chain();
    let [cleared, of_another_sender, under_way] =
        [chain.transfer(0, 1, 1), chain.transfer(1, 1, 1), chain.transfer(2, 0, 1)];
    stage.submit_all(1, &[cleared.clone(), of_another_sender.clone()]);
    stage.run_until(everything, |stage| stage.height(1) == 1);
    stage.submit(1, &under_way);
    stage.clear_gapped(1, Some(chain.key(0)));
    stage.clear_gapped(1, Some(chain.key(2)));
    stage.restart(1);
    let standings = [&cleared, &of_another_sender, &under_way].map(|sent| stage.standing(1, sent));
    assert_eq!(standings, [None, Some(TransactionStatus::Pending), Some(TransactionStatus::Pending)]);
    stage.submit(1, &chain.transfer(0, 0, 1));
    pay(&mut stage, 1, &cleared);
}

#[test]
fn a_node_whose_clock_is_ahead_admits_what_has_not_expired() {
    let mut stage = stage(&[]);
    stage.set_clock(1, HOUR_MS as i64);
    let transfer = stage.chain().transaction(0, 0, START_MS + 60_000, &[(1, "USD", 1)]);
    pay(&mut stage, 1, &transfer);
}

#[test]
fn a_node_that_lags_does_not_call_expired_what_has_run() {
    let mut stage = stage(&[]);
    let transfer = stage.chain().transaction(0, 0, START_MS + TIMEOUT_MS, &[(1, "USD", 1)]);
    stage.submit(1, &transfer);
    run_for(&mut stage, 4 * TIMEOUT_MS, |sent| sent.is_among(&[0, 1, 2]));
    stage.submit(3, &transfer);
    assert_eq!((stage.height(3), stage.standing(3, &transfer)), (0, Some(TransactionStatus::Pending)));
    stage.run_until(everything, |stage| is_stored(stage, &ALL, &transfer));
}

#[test]
fn a_transfer_behind_a_gap_expires_in_time_at_a_node_whose_clock_is_wrong() {
    for error_ms in [HOUR_MS as i64, -500_000] {
        let mut stage = stage(&[]);
        stage.set_clock(1, error_ms);
        let stuck = stage.chain().transaction(0, 1, START_MS + 5 * TIMEOUT_MS, &[(1, "USD", 1)]);
        stage.submit(1, &stuck);
        run_for(&mut stage, 4 * TIMEOUT_MS, everything);
        assert_eq!(stage.standing(1, &stuck), Some(TransactionStatus::Pending));
        run_for(&mut stage, 3 * TIMEOUT_MS, everything);
        assert_eq!(stage.standing(1, &stuck), Some(TransactionStatus::LeftOut(LeftOutReason::Expired)));
    }
}

#[test]
fn an_idle_chain_makes_the_block_that_shows_the_expiry_of_a_transfer_that_found_no_room() {
    let mut stage = stage_of(1, &[], 0);
    stage.expect_overflow();
    let chain = stage.chain();
    let rivals: Vec<_> = (0..RIVALS).map(|more| chain.transfer(0, 1, 1 + more)).collect();
    stage.submit_all(0, &rivals);
    run_for(&mut stage, 2 * TIMEOUT_MS, everything);
    let (height, expires_at) = (stage.height(0), START_MS + stage.time_ms() + TIMEOUT_MS);
    let refused = chain.transaction(0, 1, expires_at, &[(1, "USD", 1)]);
    stage.submit(0, &refused);
    assert_eq!(stage.standing(0, &refused), None);
    run_for(&mut stage, 5 * TIMEOUT_MS, everything);
    assert_eq!(stage.height(0), height + 1);
    assert!(stage.block(height + 1).unwrap().time_ms >= expires_at);
}
