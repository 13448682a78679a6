//! What the clients do: pay, spend twice, repeat, leave gaps, overdraw, pass money on, and let things expire.

use std::sync::Arc;

use paxledger_ledger::Transaction;

use crate::Chain;
use crate::chain::{ACCOUNTS, EPOCH_MS, OPENING_BALANCE};
use crate::dice::Dice;
use crate::plan::Plan;

/// Sends nothing until the network has healed, and then shows that the chain goes on.
pub const PROBE_ACCOUNT: usize = ACCOUNTS - 1;

pub struct Submission {
    pub at_ms: u64,
    pub transactions: Vec<Arc<Transaction>>,
}

pub fn generate(chain: &Chain, plan: &Plan, dice: &mut Dice) -> Vec<Submission> {
    let mut nonces = [0; ACCOUNTS];
    let mut take_nonce = |sender: usize| {
        nonces[sender] += 1;
        nonces[sender] - 1
    };
    let senders = dice.pick(&[1, 3, PROBE_ACCOUNT]);
    let moment = 3 * plan.delay_ms;
    let mut submissions: Vec<Submission> = Vec::new();
    let mut at_ms = 0;
    for _ in 0..plan.client_acts {
        // Half come in bursts, so that they meet each other and the checkpoints that they cause.
        let longest_pause = dice.pick(&[moment, 3 * plan.heals_at_ms / plan.client_acts]);
        at_ms += dice.within(0..=longest_pause);
        let mut send = |after_ms: u64, transactions: &[Arc<Transaction>]| {
            submissions.push(Submission { at_ms: at_ms + after_ms, transactions: transactions.to_vec() });
        };
        let from = dice.below(senders);
        let (nonce, amount) = (take_nonce(from), u128::from(dice.within(1..=50)));
        let plain = chain.transfer(from, nonce, amount);
        let later_ms = dice.within(0..=plan.parameters.view_timeout_ms);
        match dice.below(13) {
            0 | 1 => (0..dice.within(2..=3)).for_each(|rival| {
                send(dice.within(0..=moment), &[chain.transfer(from, nonce, amount + u128::from(rival))]);
            }),
            2 => [0, dice.within(0..=moment), later_ms]
                .into_iter()
                .for_each(|after_ms| send(after_ms, std::slice::from_ref(&plain))),
            3 => {
                send(later_ms, &[plain]);
                for _ in 0..dice.within(1..=3) {
                    let ahead = take_nonce(from);
                    // At two nodes, and sometimes with a rival, so that a block may pass over one copy alone.
                    for amount in [1, 1, 2].into_iter().take(1 + dice.below(3)) {
                        send(dice.within(0..=2 * moment), &[chain.transfer(from, ahead, amount)]);
                    }
                }
            }
            4 => send(0, &[chain.transfer(from, nonce, OPENING_BALANCE * u128::from(dice.within(1..=3)))]),
            5 => {
                let (middle, most) = ((from + 1) % PROBE_ACCOUNT, OPENING_BALANCE * 3 / 4);
                send(0, &[chain.transaction(from, nonce, 0, &[(middle, "GOLD", most)])]);
                send(
                    dice.within(0..=moment),
                    &[chain.transaction(middle, take_nonce(middle), 0, &[(from, "GOLD", 2 * most)])],
                );
            }
            6 | 7 => {
                let longest_life = dice.pick(&[moment, 2 * later_ms + 1]);
                let expires_at = EPOCH_MS + at_ms + dice.within(1..=longest_life);
                let expiring = chain.transaction(from, nonce, expires_at, &[(0, "USD", amount)]);
                [0, dice.within(0..=later_ms)]
                    .into_iter()
                    .for_each(|after_ms| send(after_ms, std::slice::from_ref(&expiring)));
                send(later_ms, &[plain]);
            }
            8 => {
                let odd = dice.pick(&[
                    (ACCOUNTS, "USD", 1),
                    (0, "TIN", 1),
                    (from, "USD", 2),
                    (0, "USD", u128::MAX),
                ]);
                send(
                    0,
                    &[
                        chain.transaction(from, nonce, 0, &[(1, "GOLD", amount), odd]),
                        chain.transfer(ACCOUNTS, nonce, 1),
                    ],
                );
            }
            9 => {
                let more: Vec<_> =
                    (0..dice.within(1..=8)).map(|_| chain.transfer(from, take_nonce(from), 1)).collect();
                send(0, &[vec![plain], more].concat());
            }
            10 if dice.percent(30) => send(0, &[plain, chain.transfer(from, nonce + 1_000, 1)]),
            _ => send(0, &[plain]),
        }
    }
    submissions
}
