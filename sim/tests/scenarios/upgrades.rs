//! *upgrade*: version 2 of the rules begins at block 3, and some nodes know only version 1.

use std::sync::Arc;

use paxledger_consensus::Config;
use paxledger_ledger::{Action, Change, NewParameters};
use paxledger_replica::{Effect, FatalError, ReadView, Refusal, Replica};

use super::*;

const SWITCH: Height = 3;

fn upgrade(stage: &mut Stage, node: usize) {
    stage.config(node).newest_rules = 2;
    stage.restart(node);
}

fn set_rules(version: u32, from_height: Height) -> Change {
    Change::SetRules { version, from_height }
}

/// Block 1 has set the switch.
fn stage_before_switch(upgraded: &[usize], changes: Vec<Change>) -> Stage {
    let mut stage = Stage::new(Chain::under_rules(1, 4, parameters(), Scheme::StandIn), &[]);
    for node in ALL {
        stage.config(node).newest_rules = if upgraded.contains(&node) { 2 } else { 1 };
        stage.restart(node);
    }
    let proposal = stage.chain().proposal(0, changes);
    stage.submit(0, &proposal);
    stage.run_until(everything, |stage| is_stored(stage, &ALL, &proposal));
    assert_eq!(stored_at(&stage, 0, &proposal), Some(1));
    stage
}

fn has_signed_for_the_switch(stage: &Stage, node: usize) -> bool {
    let height = |message: &Message| match message {
        Message::FastVote(vote) => vote.statement.height,
        Message::Prepare(prepare) => prepare.0.statement.height,
        Message::Promise(promised) => promised.promise.statement.height,
        Message::Proposal(proposal) => proposal.statement.height,
        Message::BlockVote(vote) => vote.statement.height,
        Message::Commit(commit) => commit.statement.height,
        _ => 0,
    };
    stage
        .history()
        .filter(|sent| sent.from == node)
        .filter_map(Sent::message)
        .any(|sent| height(sent) >= SWITCH)
}

#[test]
fn a_leader_that_is_not_upgraded_sits_out_the_new_rules_and_comes_back_whole() {
    let (old, upgraded) = (0, [1, 2, 3]);
    let mut stage = stage_before_switch(&upgraded, vec![set_rules(2, SWITCH)]);
    let [before, across, after] = [0, 1, 2].map(|sender| stage.chain().transfer(sender, 0, 1));
    stage.submit(old, &before);
    stage.deliver(everything);
    assert_eq!(stage.standing(old, &before), Some(TransactionStatus::Learned));

    // All have sealed height 2, so their fast votes are for the switch, and the old node has yet to stop.
    stage.wait(INTERVAL_MS);
    stage.deliver(|sent| !sent.is(Kind::Commit));
    stage.submit(old, &across);
    stage.deliver(|sent| !sent.is(Kind::Commit));
    assert_eq!(stage.height(old), 1);
    stage.deliver(everything);
    assert_eq!(stage.standing(1, &across), Some(TransactionStatus::Learned));

    stage.submit(old, &after);
    assert_eq!(stage.standing(old, &after), None, "it took what it cannot settle");
    stage.submit(1, &after);
    stage.run_until(everything, |stage| is_stored(stage, &upgraded, &after));
    for _ in 0..2 {
        run_for(&mut stage, 2 * TIMEOUT_MS, everything);
        assert_eq!((stage.height(old), stored_at(&stage, old, &before)), (SWITCH - 1, Some(SWITCH - 1)));
        assert_eq!(stage.standing(old, &across), Some(TransactionStatus::Pending));
        stage.trim_journal(old);
        stage.restart(old);
    }
    assert!(!has_signed_for_the_switch(&stage, old) && has_signed_for_the_switch(&stage, 1));

    upgrade(&mut stage, old);
    stage.crash(3);
    let last = stage.chain().transfer(3, 0, 1);
    stage.run_until(everything, |stage| is_stored(stage, &[old], &across));
    stage.submit(old, &last);
    stage.run_until(everything, |stage| is_stored(stage, &[0, 1, 2], &last));
    assert_eq!(stage.count(old, paxledger_consensus::Rule::LostState), 0);
}

#[test]
fn a_chain_that_nobody_can_run_waits_and_loses_nothing() {
    let mut stage = stage_before_switch(&[], vec![set_rules(2, SWITCH)]);
    let (before, across, anchor) =
        (stage.chain().transfer(0, 0, 1), stage.chain().transfer(1, 0, 1), stage.chain().anchor(2, 7));
    let spares_3 = |sent: &Sent| sent.is_among(&[0, 1, 2]) && !sent.is(Kind::Commit);
    stage.submit(0, &before);
    stage.deliver(spares_3);
    stage.wait(INTERVAL_MS);
    stage.deliver(spares_3);
    stage.submit_all(1, &[across.clone(), anchor.clone()]);
    stage.deliver(|sent| sent.is_among(&[0, 1, 2]));
    stage.lose_all();
    assert_eq!(ALL.map(|node| stage.height(node)), [2, 2, 2, 1]);

    // The straggler gets the last block from nodes that have stopped.
    run_for(&mut stage, 5 * TIMEOUT_MS, everything);
    assert_eq!(ALL.map(|node| stored_at(&stage, node, &before)), [Some(SWITCH - 1); 4]);
    assert_eq!(
        [&across, &anchor].map(|waiting| stage.standing(1, waiting)),
        [Some(TransactionStatus::Pending); 2]
    );
    assert!(!ALL.iter().any(|node| has_signed_for_the_switch(&stage, *node)));

    ALL.iter().for_each(|node| upgrade(&mut stage, *node));
    stage.run_until(everything, |stage| is_stored(stage, &ALL, &across) && is_stored(stage, &ALL, &anchor));
}

#[test]
fn a_change_that_is_called_off_stops_nobody() {
    let mut stage = stage_before_switch(&[], vec![set_rules(2, SWITCH + 1)]);
    let commands = [
        stage.chain().proposal(1, vec![set_rules(1, 100)]),
        stage.chain().transfer(0, 0, 1),
        stage.chain().transfer(0, 1, 1),
    ];
    for command in &commands {
        stage.submit(1, command);
        stage.run_until(everything, |stage| is_stored(stage, &ALL, command));
    }
    assert_eq!(stage.height(0), SWITCH + 1);
}

#[test]
fn new_rules_and_a_new_validator_set_may_begin_together() {
    let slower = NewParameters { block_interval_ms: Some(INTERVAL_MS + 1), ..NewParameters::default() };
    let mut stage =
        stage_before_switch(&[0, 1, 2], vec![set_rules(2, SWITCH), Change::SetParameters(slower)]);
    stage.run_until(everything, |stage| stage.height(0) >= SWITCH);
    run_for(&mut stage, 2 * TIMEOUT_MS, everything);
    assert!(stage.height(3) == SWITCH - 1 && !has_signed_for_the_switch(&stage, 3));
    upgrade(&mut stage, 3);
    stage.run_until(everything, |stage| {
        stage.height(3) >= SWITCH && signing_status(stage, 3) == SigningStatus::Free
    });
}

#[test]
fn an_older_release_does_not_start_on_what_a_newer_one_has_reported() {
    let mut stage = stage_before_switch(&ALL, vec![set_rules(2, SWITCH)]);
    let chain = stage.chain();
    let downgrade = |stage: &mut Stage| {
        let config = Config { newest_rules: 1, ..chain.config(1) };
        Replica::start(config, chain.genesis.clone(), None, stage.journal(1), Default::default()).err()
    };
    let [before, after] = [0, 1].map(|nonce| chain.transfer(0, nonce, 1));
    stage.submit(1, &before);
    stage.run_until(everything, |stage| is_stored(stage, &ALL, &before));
    assert_eq!(downgrade(&mut stage), None);
    stage.submit(1, &after);
    stage.deliver(everything);
    assert_eq!(stage.standing(1, &after), Some(TransactionStatus::Learned));
    assert!(matches!(downgrade(&mut stage), Some(FatalError::UnknownRules(_))));
    stage.run_until(everything, |stage| is_stored(stage, &ALL, &after));
    assert!(matches!(downgrade(&mut stage), Some(FatalError::UnknownRules(_))));
}

/// What the replica itself answers, with no screening before it, as for a transaction that an observer forwards.
fn admission_by_replica(stage: &Stage, transaction: &Arc<Transaction>) -> Result<(), Refusal> {
    let (mut replica, now) = (stage.replica(0).unwrap().clone(), Default::default());
    replica.submit(0, std::slice::from_ref(transaction));
    let mut effects = replica.step(now);
    if effects.iter().any(|effect| matches!(effect, Effect::Write(_))) {
        effects.extend(replica.on_durable(now));
    }
    let answer = |effect| if let Effect::Admitted(_, results) = effect { Some(results[0]) } else { None };
    effects.into_iter().find_map(answer).unwrap()
}

#[test]
fn an_action_is_admitted_only_once_the_next_block_is_under_its_version() {
    let mut chain = Chain::under_rules(1, 4, parameters(), Scheme::StandIn);
    chain.genesis.pretend_first_versions(|action| if matches!(action, Action::Transfer(_)) { 2 } else { 1 });
    let mut stage = Stage::new(chain, &[]);
    let chain = stage.chain();
    let transfer = chain.transfer(0, 0, 1);
    let screened = |stage: &Stage| {
        let view = ReadView::after(stage.replica(0).unwrap().last().clone());
        view.screen(std::slice::from_ref(&transfer), 0)[0].admit
    };
    for filler in [chain.proposal(0, vec![set_rules(2, SWITCH)]), chain.command(1, 0, Action::Cancel)] {
        assert!(matches!(screened(&stage), Err(Refusal::NotInForce(_))));
        assert!(matches!(admission_by_replica(&stage, &transfer), Err(Refusal::NotInForce(_))));
        stage.submit(0, &filler);
        stage.run_until(everything, |stage| is_stored(stage, &ALL, &filler));
    }
    assert_eq!((stage.height(0), screened(&stage)), (SWITCH - 1, Ok(true)));
    stage.submit(0, &transfer);
    stage.run_until(everything, |stage| is_stored(stage, &ALL, &transfer));
    assert_eq!(stored_at(&stage, 0, &transfer), Some(SWITCH));
}
