//! *rejoin*. The checker fails a node that signs at a height where it has forgotten its votes.

use std::sync::Arc;

use paxledger_consensus::{Message, Rule, SigningStatus};

use crate::*;

fn make_blocks(stage: &mut Stage, nonces: std::ops::Range<u64>, among: &[usize]) {
    for transfer in nonces.map(|nonce| stage.chain().transfer(0, nonce, 1)).collect::<Vec<_>>() {
        stage.submit(0, &transfer);
        stage.run_until(|sent| sent.is_among(among), |stage| is_stored(stage, among, &transfer));
    }
}

fn last_start(stage: &Stage, node: usize) -> u64 {
    let Some(Message::Hello(hello)) = messages_from(stage, node, Kind::Hello).next() else {
        panic!("it has not asked")
    };
    hello.statement.start
}

#[test]
fn a_wiped_validator_is_not_content_with_a_lagging_peer_and_a_liar() {
    let (b, a, c, z) = (0, 1, 2, 3);
    let mut stage = stage(&[z]);
    make_blocks(&mut stage, 0..1, &ALL);
    make_blocks(&mut stage, 1..8, &[b, a, z]);
    stage.replace_disk(a, None);
    stage.start(a);
    let denial = stage.chain().founder(z).sign(stage.chain().hello_reply(a, last_start(&stage, a)));
    stage.inject(z, &[a], Message::Witness(Arc::new(denial)));
    run_for(&mut stage, 5 * TIMEOUT_MS, |sent| sent.is_among(&[a, c]));
    assert_eq!(signing_status(&stage, a), SigningStatus::Lost { answers_needed: 1 });

    stage.run_until(everything, |stage| signing_status(stage, a) == SigningStatus::Free);
    assert_eq!(stage.height(a), 8 + 3);
    make_blocks(&mut stage, 8..9, &[b, a, c]);
}

#[test]
fn a_crash_while_rejoining_does_not_cut_the_silence_short() {
    let a = 1;
    let mut stage = stage(&[]);
    make_blocks(&mut stage, 0..3, &ALL);
    stage.replace_disk(a, None);
    stage.start(a);
    stage.run_until(|sent| !sent.is_about_a_start(), |stage| stage.height(a) == 3);
    stage.restart(a);
    assert_eq!(signing_status(&stage, a), SigningStatus::SilentUntil(6));
    stage.trim_journal(a);
    stage.restart(a);
    assert_eq!(signing_status(&stage, a), SigningStatus::SilentUntil(6));
}

#[test]
fn a_validator_on_an_old_copy_of_its_disk_is_shown_its_newer_vote() {
    let a = 1;
    let mut stage = stage(&[]);
    stage.submit(0, &stage.chain().transfer(0, 0, 1));
    stage.deliver(everything);
    let copy = stage.copy_disk(a);
    stage.submit(0, &stage.chain().transfer(0, 1, 1));
    stage.deliver(everything);
    stage.replace_disk(a, Some(copy));
    stage.restart(a);
    assert_eq!(signing_status(&stage, a), SigningStatus::SilentUntil(3));
    stage.run_until(everything, |stage| signing_status(stage, a) == SigningStatus::Free);
}

#[test]
fn an_old_genuine_message_or_an_answer_to_another_start_changes_nothing() {
    let (a, z) = (1, 3);
    let mut stage = stage(&[z]);
    make_blocks(&mut stage, 0..3, &ALL);
    let Some(Message::FastVote(oldest)) = messages_from(&stage, a, Kind::Verify).last().cloned() else {
        panic!("it has voted")
    };
    let stale_answer = messages_from(&stage, 0, Kind::Witness)
        .find(|message| matches!(message, Message::Witness(answer) if answer.statement.asker == Some(1)));
    let stale_answer = stale_answer.unwrap().clone();
    stage.trim_journal(a);
    stage.crash(a);
    stage.start(a);
    let mut reply = stage.chain().hello_reply(a, last_start(&stage, a));
    reply.verify = Some(oldest);
    assert!(stage.inject(z, &[a], Message::Witness(Arc::new(stage.chain().founder(z).sign(reply)))));
    assert!(stage.inject(z, &[a], stale_answer));
    assert_eq!(signing_status(&stage, a), SigningStatus::Asking);
    stage.deliver(Sent::is_about_a_start);
    assert_eq!((signing_status(&stage, a), stage.count(a, Rule::LostState)), (SigningStatus::Free, 0));
}

#[test]
fn two_wiped_validators_do_not_vouch_for_each_other() {
    let (a, b) = (1, 2);
    let mut stage = stage(&[]);
    make_blocks(&mut stage, 0..2, &ALL);
    [a, b].into_iter().for_each(|node| stage.replace_disk(node, None));
    [a, b].into_iter().for_each(|node| stage.start(node));
    run_for(&mut stage, 3 * TIMEOUT_MS, everything);
    assert_eq!(
        [a, b].map(|node| signing_status(&stage, node)),
        [SigningStatus::Lost { answers_needed: 1 }; 2]
    );
}

#[test]
fn forks_that_nobody_is_owed_do_not_keep_a_leader_from_rejoining() {
    let (a, z) = (0, 6);
    let parameters =
        Parameters { block_interval_ms: INTERVAL_MS, view_timeout_ms: TIMEOUT_MS, ..Parameters::default() };
    let mut stage = Stage::new(Chain::new(7, parameters, Scheme::StandIn), &[z]);
    make_blocks(&mut stage, 0..1, &[0, 1, 2, 3, 4, 5, 6]);
    stage.replace_disk(a, None);
    for node in 1..z {
        let fork = stage.chain().founder(z).batch(Default::default(), &[stage.chain().transfer(node, 0, 1)]);
        stage.inject(z, &[node], Message::Batch(fork));
    }
    stage.start(a);
    stage.run_until(|sent| sent.from != z, |stage| signing_status(stage, a) == SigningStatus::Free);
    assert_eq!(stage.height(a), 1 + 3);
}

/// Validator 3 has not started by the time the others have made two blocks.
fn with_a_late_founder() -> Stage {
    let mut stage = Stage::before_the_start_of(Chain::new(4, parameters(), Scheme::StandIn), 3);
    make_blocks(&mut stage, 0..2, &[0, 1, 2]);
    stage.init_disk(3);
    stage
}

#[test]
fn a_late_founder_with_an_initialised_disk_votes_while_another_validator_is_down() {
    let (down, late) = (2, 3);
    let mut stage = with_a_late_founder();
    stage.crash(down);
    stage.start(late);
    make_blocks(&mut stage, 2..3, &[0, 1, late]);
    assert_eq!((stage.height(late), stage.count(late, Rule::LostState)), (3, 0));
}

#[test]
fn an_initialised_disk_does_not_hide_the_votes_of_a_key_that_has_run() {
    let late = 3;
    let mut stage = with_a_late_founder();
    stage.start(late);
    make_blocks(&mut stage, 2..4, &ALL);
    stage.init_disk(late);
    stage.restart(late);
    assert_eq!(signing_status(&stage, late), SigningStatus::SilentUntil(stage.height(0) + 3));
}
