//! What issuers and registrars do, and those who pose as them.

use paxledger_ledger::{Action, NewAccount};

use super::Clients;
use crate::chain::{ASSETS, NEWCOMER, OPENING_BALANCE, REGISTRAR};

impl Clients<'_> {
    pub(super) fn change_the_supply(&mut self) {
        let issuer = self.dice.below(ASSETS.len());
        let (asset, to, amount) =
            (self.or_odd(ASSETS[issuer], &["TIN", "USD"]), self.sender(), self.amount());
        let amount = self.or_odd(amount, &[2 * OPENING_BALANCE, u128::MAX]);
        let mint = Action::Mint(self.chain.leg(self.or_odd(to, &[NEWCOMER]), asset, amount));
        let action = self.dice.pick(&[mint, Action::Burn { asset: asset.into(), amount }]);
        self.command(0, issuer, action);
    }

    /// In a race with a transfer that it would stop.
    pub(super) fn freeze(&mut self) {
        let (from, issuer) = (self.sender(), self.or_odd(1, &[0, 1, 1]));
        let to = self.other_than(from);
        let (account, asset) =
            (self.chain.key(self.dice.pick(&[from, from, to, to, NEWCOMER])), "USD".to_owned());
        let (pays_ms, freezes_ms, thaws_ms) = (self.soon(), self.soon(), self.later());
        self.command(freezes_ms, issuer, Action::Freeze { account, asset: asset.clone() });
        self.command(pays_ms, from, Action::Transfer(vec![self.chain.leg(to, "USD", 1)]));
        if self.dice.percent(80) {
            self.command(thaws_ms, issuer, Action::Unfreeze { account, asset });
        }
    }

    /// The newcomer uses it as soon as it may exist.
    pub(super) fn open_an_account(&mut self) {
        let from = self.sender();
        let name = self.dice.pick(&[None, Some("new"), Some("shared")]).map(str::to_owned);
        let (key, by) = (self.chain.key(NEWCOMER), self.or_odd(REGISTRAR, &[from]));
        self.command(0, by, Action::OpenAccounts(vec![NewAccount { key, name }]));
        let after_ms = self.later();
        self.command(after_ms, from, Action::Transfer(vec![self.chain.leg(NEWCOMER, "USD", 9)]));
        self.command(after_ms, NEWCOMER, Action::Transfer(vec![self.chain.leg(from, "USD", 5)]));
        self.send(after_ms, &[self.chain.anchor(NEWCOMER, 0)]);
    }
}
