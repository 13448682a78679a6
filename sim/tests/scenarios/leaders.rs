//! Leaders that are dead or slow.

use paxledger_consensus::Rule;

use crate::*;

fn prompt(_: &Sent) -> Option<u64> {
    Some(10)
}

/// The leaders before `first_correct` seal each height at once.
fn with_hasty_leaders(size: usize, first_correct: usize) -> Stage {
    let faulty = Vec::from_iter(0..first_correct);
    let mut stage = stage_of(size, &faulty, 0);
    for node in faulty {
        stage.config(node).longest_trigger_wait_ms = Some(0);
        stage.restart(node);
    }
    stage
}

#[test]
fn five_dead_leaders_of_sixteen_cost_less_than_two_timeouts_in_all() {
    let mut stage = stage_of(16, &[], 0);
    stage.time_until_stored(15, prompt);
    (0..5).for_each(|node| stage.crash(node));
    let took_ms = stage.time_until_stored(15, prompt);
    println!("{took_ms} ms");
    assert!(took_ms < 2 * TIMEOUT_MS, "{took_ms} ms");
    assert_eq!((stage.view(15), stage.count(15, Rule::BackOff)), (Some(5), 0));
}

#[test]
fn a_leader_that_died_while_the_chain_was_idle_costs_no_timeout() {
    let mut stage = stage(&[]);
    stage.crash(0);
    stage.time_until(prompt, |stage| stage.time_ms() > 3 * TIMEOUT_MS);
    assert_eq!(stage.view(1), Some(0));
    assert!(stage.time_until_stored(1, prompt) < TIMEOUT_MS / 4);
}

#[test]
fn a_pause_of_every_node_makes_no_leader_absent() {
    let mut stage = stage(&[]);
    stage.time_until_stored(1, prompt);
    stage.wait(10 * TIMEOUT_MS);
    stage.time_until_stored(1, prompt);
    assert_eq!(
        ALL.map(|node| (stage.view(node), stage.count(node, Rule::SuspectAbsentLeader))),
        [(Some(0), 0); 4]
    );
}

#[test]
fn the_timeout_grows_for_leaders_whose_links_are_blocked_by_their_p2as() {
    let mut stage = stage(&[]);
    let blocked_until_ms = std::cell::RefCell::new([0; 4]);
    let now_ms = std::cell::Cell::new(0);
    let link = |sent: &Sent| {
        let until_ms = &mut blocked_until_ms.borrow_mut()[sent.from];
        if sent.is(Kind::Proposal) && *until_ms <= now_ms.get() {
            *until_ms = now_ms.get() + 3 * TIMEOUT_MS / 2;
        }
        Some(until_ms.saturating_sub(now_ms.get()) + 10)
    };
    stage.submit(1, &stage.chain().transfer(0, 0, 1));
    stage.time_until(link, |stage| {
        now_ms.set(stage.time_ms());
        ALL.iter().any(|node| stage.height(*node) > 0)
    });
    assert!(ALL.iter().any(|node| stage.count(*node, Rule::BackOff) > 0));
}

#[test]
fn leaders_that_finish_just_in_time_keep_their_seats_for_eight_timeouts_each() {
    let (faults, payer) = (3, 9);
    let mut stage = with_hasty_leaders(10, faults);
    let link =
        |sent: &Sent| Some(if sent.to < faults && sent.is(Kind::Promise) { 9 * TIMEOUT_MS / 10 } else { 10 });
    while stage.view(payer) < Some(faults as u64) {
        stage.time_until_final(payer, link);
        assert!(stage.time_ms() < 8 * faults as u64 * TIMEOUT_MS);
    }
    println!("{} ms", stage.time_ms());
    assert_eq!([Rule::SuspectAfterSeal, Rule::SuspectOwedBatch].map(|rule| stage.count(payer, rule)), [0, 0]);
    stage.time_until_stored(payer, link);
    assert_eq!(stage.time_until_final(payer, link), 30);
}

/// Z casts no fast vote, so the fast path needs the one acceptor that it has sealed.
#[test]
fn a_leader_that_seals_one_acceptor_early_and_the_rest_late_is_replaced() {
    let (z, sealed_early, payer) = (0, 1, 2);
    let mut stage = with_hasty_leaders(4, 1);
    let link = |sent: &Sent| match sent.from == z {
        true if [Kind::Verify, Kind::P2b, Kind::Suspicion, Kind::ViewChange]
            .iter()
            .any(|kind| sent.is(*kind)) =>
        {
            None
        }
        true if sent.is(Kind::Prepare) && sent.to != sealed_early => Some(9 * TIMEOUT_MS / 10),
        _ => Some(10),
    };
    while stage.view(payer) == Some(0) {
        stage.time_until_stored(payer, link);
        assert!(stage.time_ms() < 20 * TIMEOUT_MS);
    }
    let among_the_rest = |rule: Rule| stage.count(payer, rule) + stage.count(3, rule);
    assert!(among_the_rest(Rule::SuspectSlowLeader) > 0);
    assert_eq!(among_the_rest(Rule::SuspectOwedBatch) + among_the_rest(Rule::SuspectAfterSeal), 0);
}

#[test]
fn rare_slow_blocks_do_not_end_a_term() {
    let mut stage = stage(&[]);
    for round in 1..=10 {
        stage.time_until_stored(1, |sent| {
            Some(if sent.is(Kind::Proposal) { 8 * TIMEOUT_MS / 10 } else { 10 })
        });
        stage.time_until(prompt, |stage| stage.time_ms() > round * 11 * TIMEOUT_MS);
    }
    assert_eq!(ALL.map(|node| stage.view(node)), [Some(0); 4]);
}
