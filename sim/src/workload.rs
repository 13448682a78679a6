//! What the clients do. It is all drawn before the run, so a command may come before the one that it builds on,
//! unless it waits for a [`Cue`].

mod control;
mod flows;
mod governance;
mod hoarding;
mod issuing;
mod naming;
mod parties;
mod payments;
mod policies;
mod references;
mod trades;
mod transfers;

use std::collections::BTreeMap;
use std::sync::Arc;

use paxledger_crypto::{Hash, PublicKey};
use paxledger_ledger::{Action, Height, Slot, Transaction};

use self::governance::DEPUTY;
use self::parties::Party;
use crate::Chain;
use crate::chain::{ACCOUNTS, DISTANT_MS, NEWCOMER, SPARE_KEYS, START_MS};
use crate::dice::Dice;
use crate::plan::Plan;

/// Sends nothing until the network has healed, and then shows that the chain goes on.
pub const PROBE_ACCOUNT: usize = ACCOUNTS - 1;

/// What a client waits to see in the chain.
#[derive(Clone, Copy)]
pub enum Cue {
    Block(Height),
    /// Any transaction in this slot.
    Ran(Slot),
}

pub struct Submission {
    pub at_ms: u64,
    pub cue: Option<Cue>,
    /// How long it waits after its cue, even if `at_ms` has passed.
    pub pause_ms: u64,
    pub transactions: Vec<Arc<Transaction>>,
}

struct Clients<'a> {
    chain: &'a Chain,
    plan: &'a Plan,
    dice: &'a mut Dice,
    /// How many accounts send most of it. Few make for many conflicts.
    senders: usize,
    nonces: [u64; SPARE_KEYS.end],
    /// By joint account.
    order_nonces: BTreeMap<PublicKey, u64>,
    /// The first is an account of the genesis, which other clients use too.
    parties: Vec<Party>,
    keys_taken: usize,
    /// Whether the present act may use version 2 of the rules.
    is_under_new_rules: bool,
    /// What the present act's next submission waits for.
    cue: Option<Cue>,
    /// After this, the parties should be as the clients believe them to be.
    parties_cue: Option<Cue>,
    last_slot: Option<Slot>,
    at_ms: u64,
    submissions: Vec<Submission>,
}

/// With `has_hoarders`, clients also send in bulk what may never run.
pub fn generate(chain: &Chain, plan: &Plan, has_hoarders: bool, dice: &mut Dice) -> Vec<Submission> {
    let senders = dice.pick(&[1, 3, PROBE_ACCOUNT]);
    let (transfers, anchors) = (dice.pick(&[15, 60]), dice.pick(&[0, 3, 20]));
    let others = u64::from(dice.percent(50));
    let uses_new_rules = (plan.first_rules > 1 || plan.next_rules_from.is_some()) && dice.percent(40);
    let mut clients = Clients {
        chain,
        plan,
        dice,
        senders,
        nonces: [0; _],
        order_nonces: BTreeMap::new(),
        parties: Vec::new(),
        keys_taken: 0,
        is_under_new_rules: false,
        cue: None,
        parties_cue: None,
        last_slot: None,
        at_ms: 0,
        submissions: Vec::new(),
    };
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
        (others, Clients::give_and_take_a_role),
        (others * u64::from(plan.reforms.is_empty()), Clients::dismiss_the_deputy),
    ];
    let turns: Vec<_> = plan.reforms.iter().map(|_| clients.dice.within(0..=plan.client_acts - 1)).collect();
    let mut reforms = plan.reforms.iter();
    plan.next_rules_from.into_iter().for_each(|height| clients.change_the_rules(height));
    if uses_new_rules {
        clients.start_the_parties();
    }
    for turn in 0..plan.client_acts {
        // Half come in bursts, so that they meet each other and the checkpoints that they cause.
        let longest_pause = clients.dice.pick(&[3 * plan.delay_ms, 3 * plan.heals_at_ms / plan.client_acts]);
        clients.at_ms += clients.dice.within(0..=longest_pause);
        for reform in reforms.by_ref().take(turns.iter().filter(|due| **due == turn).count()) {
            clients.reform(reform);
        }
        if uses_new_rules && clients.dice.percent(40) {
            clients.use_the_new_rules();
        } else {
            clients.dice.weighted(&acts)(&mut clients);
        }
    }
    clients.submissions
}

impl Clients<'_> {
    /// Opens the first bank. If the rules must change first, anchors keep the blocks coming until they do.
    fn start_the_parties(&mut self) {
        for height in 1..self.plan.next_rules_from.unwrap_or(0) {
            self.send(0, &[self.chain.anchor(0, 100 + height)]);
            self.cue = Some(Cue::Block(height));
        }
        self.parties.push(self.plain(DEPUTY));
        self.is_under_new_rules = true;
        self.open_a_bank();
        (self.is_under_new_rules, self.cue) = (false, None);
    }

    fn use_the_new_rules(&mut self) {
        let acts: [(u64, fn(&mut _)); _] = [
            (5, Self::pass_money_through_parties),
            (3, Self::repeat_a_reference),
            (2, Self::trade),
            (1, Self::open_a_bank),
            (2, Self::replace_a_key),
            (2, Self::recover_an_account),
            (2, Self::suspend_an_account),
            (2, Self::give_names),
            (3, Self::regulate_an_asset),
            (1, Self::replace_an_issuer),
        ];
        (self.is_under_new_rules, self.cue) = (true, self.parties_cue);
        // One that is early meets the last block of the old rules, or parties that are not ready.
        if self.dice.percent(5) {
            self.cue = self.plan.next_rules_from.map(|height| Cue::Block(height - 2));
        }
        self.dice.weighted(&acts)(self);
        (self.is_under_new_rules, self.cue) = (false, None);
    }

    /// The rest of the act waits until the last command is in a block.
    fn await_last(&mut self) {
        self.cue = self.last_slot.map(Cue::Ran);
    }

    /// The same, and later acts that use the parties wait for it too.
    fn await_parties(&mut self) {
        self.await_last();
        self.parties_cue = self.cue;
    }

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
        // Nobody knows how long a cue will take.
        if self.cue.is_some() && self.dice.percent(70) {
            return DISTANT_MS;
        }
        let lives = [self.soon(), self.later(), 3 * self.later(), DISTANT_MS];
        START_MS + self.at_ms + self.dice.pick(&lives)
    }

    /// Mostly `usual`.
    fn or_odd<T: Clone>(&mut self, usual: T, odd: &[T]) -> T {
        if self.dice.percent(20) { self.dice.pick(odd) } else { usual }
    }

    /// To one node, which the run picks.
    fn send(&mut self, after_ms: u64, transactions: &[Arc<Transaction>]) {
        let (at_ms, transactions) = (self.at_ms + after_ms, transactions.to_vec());
        self.submissions.push(Submission { at_ms, cue: self.cue, pause_ms: after_ms, transactions });
    }

    /// With the sender's next nonce.
    fn sign_and_send(&mut self, after_ms: u64, from: usize, action: Action) -> Arc<Transaction> {
        let command = self.chain.command(from, self.take_nonce(from), action);
        self.send(after_ms, std::slice::from_ref(&command));
        // Others may wait for it, so one faulty node must not be able to lose it.
        if self.is_under_new_rules {
            let again_ms = after_ms + self.later();
            self.send(again_ms, std::slice::from_ref(&command));
        }
        self.last_slot = Some(command.slot());
        command
    }

    /// The same, for its id.
    fn command(&mut self, after_ms: u64, from: usize, action: Action) -> Hash {
        self.sign_and_send(after_ms, from, action).id()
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
