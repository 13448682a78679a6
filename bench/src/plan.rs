//! Who pays whom in each request. The expected balances count a transaction as done once it is planned.

use anyhow::{Context, Result};
use paxledger_crypto::{Hash, Signer};
use paxledger_ledger::{Action, Intent, Leg};

use crate::accounts::Accounts;
use crate::args::Mix;

/// A prime, so that recipients come in no order that a cache would like.
pub const STRIDE: usize = 15_485_863;
/// In the year 2200. Every hold is captured.
const LAPSES_AT: u64 = 7_258_118_400_000;
/// With `--mixed`, one in this many requests places holds, and one pays accounts that spend the money at once.
const MIXED_CYCLE: usize = 5;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Kind {
    Transfer,
    Hold,
    Capture,
    /// A transfer that needs money which has only just arrived.
    Spend,
}

impl Kind {
    pub fn name(self) -> &'static str {
        match self {
            Self::Transfer => "transfer",
            Self::Hold => "hold",
            Self::Capture => "capture",
            Self::Spend => "spend",
        }
    }
}

/// The transactions of one request, each with its sender's index.
pub struct Part {
    pub kind: Kind,
    pub intents: Vec<(usize, Intent)>,
}

pub struct Planner {
    pub accounts: Accounts,
    mix: Mix,
    salt: u64,
    planned: usize,
    requests: usize,
}

impl Planner {
    pub fn new(accounts: Accounts, mix: Mix, salt: u64) -> Self {
        Self { accounts, mix, salt, planned: 0, requests: 0 }
    }

    /// The next request, and perhaps a second that is sent once the first is final.
    pub fn plan(&mut self, count: usize) -> Result<(Part, Option<Part>)> {
        self.requests += 1;
        let kinds = match self.requests % MIXED_CYCLE {
            1 if self.mix.mixed => (Kind::Hold, Some(Kind::Capture)),
            3 if self.mix.mixed => (Kind::Transfer, Some(Kind::Spend)),
            _ => (Kind::Transfer, None),
        };
        let (mut first, mut second) = (Vec::new(), Vec::new());
        // Merchants send only second requests, and payers only first ones, so no nonce waits for a later request.
        let users = self.accounts.keys.len() - usize::from(self.mix.disturb.is_some());
        let merchants = if self.mix.mixed { users / 2 } else { 0 };
        let payers = users - merchants;
        for number in self.planned..self.planned + count {
            let from = if self.mix.hot_sender { 0 } else { number % payers };
            let to = if self.mix.hot_recipient { 1 } else { (number % payers * STRIDE + 1) % payers };
            let merchant = payers + number % merchants.max(1);
            match kinds.1 {
                None if self.mix.anchors => first.push(self.anchor(from, number)),
                None => first.push(self.pay(from, to, 1, |leg| Action::Transfer(vec![leg]))?),
                Some(Kind::Capture) => {
                    let placed =
                        self.pay(from, merchant, 1, |leg| Action::Hold { leg, lapses_at: LAPSES_AT })?;
                    let hold = placed.1.clone().sign(&self.accounts.genesis, &self.accounts.keys[from])?.id();
                    first.push(placed);
                    second.push(self.next_of(merchant, Action::Capture { hold, amount: None }));
                }
                Some(_) => {
                    first.push(self.pay(from, merchant, 1, |leg| Action::Transfer(vec![leg]))?);
                    let all = self.accounts.states[merchant].balance;
                    second.push(self.pay(merchant, from, all, |leg| Action::Transfer(vec![leg]))?);
                }
            }
        }
        self.planned += count;
        Ok((Part { kind: kinds.0, intents: first }, kinds.1.map(|kind| Part { kind, intents: second })))
    }

    fn pay(
        &mut self,
        from: usize,
        to: usize,
        amount: u128,
        action: fn(Leg) -> Action,
    ) -> Result<(usize, Intent)> {
        let Accounts { keys, states, asset, .. } = &mut self.accounts;
        states[from].balance =
            states[from].balance.checked_sub(amount).context("an account would run dry; raise --funds")?;
        states[to].balance += amount;
        let leg = Leg { to: keys[to].public_key(), asset: asset.clone(), amount };
        Ok(self.next_of(from, action(leg)))
    }

    fn next_of(&mut self, from: usize, action: Action) -> (usize, Intent) {
        self.accounts.states[from].next_nonce += 1;
        self.intent(from, self.accounts.states[from].next_nonce - 1, action)
    }

    fn anchor(&self, from: usize, number: usize) -> (usize, Intent) {
        self.intent(
            from,
            0,
            Action::Anchor(Hash::tagged("paxledger/bench-anchor/1", &(self.salt, number as u64))),
        )
    }

    fn intent(&self, from: usize, nonce: u64, action: Action) -> (usize, Intent) {
        (
            from,
            Intent {
                sender: self.accounts.keys[from].public_key(),
                nonce,
                expires_at: 0,
                memo: String::new(),
                action,
            },
        )
    }
}
