//! With no faults and equal link delays, a transfer takes three delays, a block five, and no view ends.

mod pool_trials;
mod trials;

use paxledger_ledger::{Parameters, TransactionStatus};

use crate::chain::ACCOUNTS;
use crate::dice::Dice;
use crate::plan::Plan;
use crate::{Chain, Kind, Stage, Summary};

const ROUNDS: u64 = 4;

pub fn run(plan: &Plan, dice: &mut Dice) -> Summary {
    // The transfer must not meet its own checkpoint, and one batch must not make the window press for one.
    let block_interval_ms = plan.parameters.block_interval_ms.max(4 * plan.delay_ms);
    let parameters = Parameters {
        block_interval_ms,
        lane_window_bytes: plan.parameters.lane_window_bytes.max(4_000),
        ..plan.parameters
    };
    let mut stage = Stage::new(Chain::under_rules(plan.first_rules, plan.size, parameters, plan.scheme), &[]);
    // With two validators the one that is asked last can answer early, and with one nothing is sent.
    let expected = |delays: usize| [0, delays - 1, delays][plan.size.min(3) - 1];
    let delays_until = |stage: &mut Stage, holds: &dyn Fn(&Stage) -> bool| {
        (0..100).find(|_| {
            holds(stage) || {
                stage.pass_one_delay(plan.delay_ms);
                false
            }
        })
    };
    for nonce in 0..ROUNDS {
        let (node, transfer) =
            (dice.below(plan.size), stage.chain().transfer(nonce as usize % ACCOUNTS, 0, 1));
        stage.submit(node, &transfer);
        let delays = delays_until(&mut stage, &|stage| {
            stage.standing(node, &transfer) == Some(TransactionStatus::Learned)
        });
        assert_eq!(delays, Some(expected(3)), "a transfer took another number of delays");

        let is_in_a_block = |stage: &Stage| (0..plan.size).all(|node| stage.height(node) == nonce + 1);
        while !stage.is_in_flight(|sent| sent.is(Kind::Prepare)) && !is_in_a_block(&stage) {
            stage.pass_one_delay(plan.delay_ms);
        }
        let delays = delays_until(&mut stage, &is_in_a_block);
        assert!(
            delays == Some(5) || (plan.size < 3 && delays.is_some_and(|delays| delays < 5)),
            "a block took {delays:?} delays"
        );
    }
    // Long enough for a suspicion clock that a block has left running to run out.
    let until_ms = stage.time_ms() + 2 * (block_interval_ms + parameters.view_timeout_ms);
    while stage.time_ms() < until_ms {
        stage.pass_one_delay(plan.delay_ms);
    }
    for node in 0..plan.size {
        assert_eq!(stage.view(node), Some(0), "node {node} changed view with no fault");
    }
    let mut summary = stage.summary();
    summary.rules.add(&trials::run(dice));
    summary
}
