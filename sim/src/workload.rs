//! What the clients do. It is all drawn before the run, so a command may come before the one that it builds on.

mod flows;
mod governance;
mod hoarding;
mod issuing;
mod payments;
mod transfers;

use std::sync::Arc;

use paxledger_crypto::Hash;
use paxledger_ledger::{Action, Transaction};

use crate::Chain;
use crate::chain::{ACCOUNTS, DISTANT_MS, NEWCOMER, START_MS};
use crate::dice::Dice;
use crate::plan::Plan;

/// Sends nothing until the network has healed, and then shows that the chain goes on.
pub const PROBE_ACCOUNT: usize = ACCOUNTS - 1;

pub struct Submission {
    pub at_ms: u64,
    pub transactions: Vec<Arc<Transaction>>,
}

struct Clients<'a> {
    chain: &'a Chain,
    plan: &'a Plan,
    dice: &'a mut Dice,
    /// How many accounts send most of it. Few make for many conflicts.
    senders: usize,
    nonces: [u64; NEWCOMER + 1],
    at_ms: u64,
    submissions: Vec<Submission>,
}

/// With `has_hoarders`, clients also send in bulk what may never run.
pub fn generate(chain: &Chain, plan: &Plan, has_hoarders: bool, dice: &mut Dice) -> Vec<Submission> {
    let senders = dice.pick(&[1, 3, PROBE_ACCOUNT]);
    let (transfers, anchors) = (dice.pick(&[15, 60]), dice.pick(&[0, 3, 20]));
    let others = u64::from(dice.percent(50));
    let mut clients =
        Clients { chain, plan, dice, senders, nonces: [0; _], at_ms: 0, submissions: Vec::new() };
    let acts: [(u64, fn(&mut _)); _] = [
        (transfers, Clients::pay),
        (anchors, Clients::anchor),
        (transfers / 3 * u64::from(has_hoarders), Clients::hoard),
        (2 * others, Clients::cancel),
        (3 * others, Clients::hold),
        (4 * others, Clients::pass_money_on),
        (2 * others, Clients::swap),
        (others, Clients::use_a_joint_account),
        (others, Clients::change_the_supply),
        (2 * others, Clients::freeze),
        (others, Clients::open_an_account),
        (2 * others, Clients::govern),
        (others * u64::from(plan.reforms.is_empty()), Clients::dismiss_the_deputy),
    ];
    let turns: Vec<_> = plan.reforms.iter().map(|_| clients.dice.within(0..=plan.client_acts - 1)).collect();
    let mut reforms = plan.reforms.iter();
    plan.next_rules_from.into_iter().for_each(|height| clients.change_the_rules(height));
    for turn in 0..plan.client_acts {
        // Half come in bursts, so that they meet each other and the checkpoints that they cause.
        let longest_pause = clients.dice.pick(&[3 * plan.delay_ms, 3 * plan.heals_at_ms / plan.client_acts]);
        clients.at_ms += clients.dice.within(0..=longest_pause);
        for reform in reforms.by_ref().take(turns.iter().filter(|due| **due == turn).count()) {
            clients.reform(reform);
        }
        clients.dice.weighted(&acts)(&mut clients);
    }
    clients.submissions
}

impl Clients<'_> {
    fn sender(&mut self) -> usize {
        self.dice.below(self.senders)
    }

    fn other_than(&mut self, account: usize) -> usize {
        (account + 1 + self.dice.below(2)) % PROBE_ACCOUNT
    }

    fn take_nonce(&mut self, sender: usize) -> u64 {
        self.nonces[sender] += 1;
        self.nonces[sender] - 1
    }

    fn amount(&mut self) -> u128 {
        self.dice.within(1..=50).into()
    }

    /// About as long as a transfer takes.
    fn soon(&mut self) -> u64 {
        self.dice.within(0..=3 * self.plan.delay_ms)
    }

    /// Long enough for a block, as often as not.
    fn later(&mut self) -> u64 {
        self.dice.within(0..=self.plan.parameters.view_timeout_ms)
    }

    /// At once, among what follows, perhaps when all else is over, or never.
    fn lapse_time(&mut self) -> u64 {
        let lives = [self.soon(), self.later(), 3 * self.later(), DISTANT_MS];
        START_MS + self.at_ms + self.dice.pick(&lives)
    }

    /// Mostly `usual`.
    fn or_odd<T: Clone>(&mut self, usual: T, odd: &[T]) -> T {
        if self.dice.percent(20) { self.dice.pick(odd) } else { usual }
    }

    /// To one node, which the run picks.
    fn send(&mut self, after_ms: u64, transactions: &[Arc<Transaction>]) {
        self.submissions
            .push(Submission { at_ms: self.at_ms + after_ms, transactions: transactions.to_vec() });
    }

    /// Sends it with the sender's next nonce, and returns its id.
    fn command(&mut self, after_ms: u64, from: usize, action: Action) -> Hash {
        let command = self.chain.command(from, self.take_nonce(from), action);
        self.send(after_ms, std::slice::from_ref(&command));
        command.id()
    }

    fn command_soon(&mut self, from: usize, action: Action) -> Hash {
        let after_ms = self.soon();
        self.command(after_ms, from, action)
    }

    fn anchor(&mut self) {
        let from = self.sender();
        let from = self.or_odd(from, &[from, NEWCOMER]);
        let anchor = self.chain.anchor(from, self.dice.within(0..=20));
        for after_ms in [0, self.soon(), self.later()].into_iter().take(self.dice.pick(&[1, 1, 2, 3])) {
            self.send(after_ms, std::slice::from_ref(&anchor));
        }
    }
}
