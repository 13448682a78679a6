//! Two registrars and the admins give names that clash, look alike, or have each other's prefixes.

use paxledger_ledger::{Action, Change};

use super::Clients;
use crate::chain::REGISTRAR;

/// The reference ledger's table of look-alikes must cover these.
const NAMES: [&str; 11] = [
    "north/a",
    "North/A",
    "n\u{43e}rth/a",
    "n0rth/b",
    "north/vip/m",
    "north/vip/rn",
    "south",
    "s\u{200b}outh",
    "\u{202e}west",
    "\u{200b}",
    "shared",
];
const PREFIXES: [&str; 4] = ["north/", "north/", "North/", "north/vip/"];
const RIVAL: usize = 0;

impl Clients<'_> {
    pub(super) fn give_names(&mut self) {
        let (chain, account) = (self.chain, self.party().account);
        if self.dice.percent(70) {
            self.enact(vec![Change::AddRegistrar { account: chain.key(RIVAL) }]);
        }
        for _ in 0..self.dice.within(3..=7) {
            let (place, registrar) = (self.dice.below(NAMES.len()), self.or_odd(REGISTRAR, &[RIVAL]));
            let name = NAMES[place].to_owned();
            match self.dice.below(8) {
                0 | 1 => {
                    let owner = self.dice.pick(&[Some(REGISTRAR), Some(RIVAL), Some(RIVAL), None]);
                    let (prefix, registrar) =
                        (self.dice.pick(&PREFIXES).into(), owner.map(|it| chain.key(it)));
                    self.enact(vec![Change::ReservePrefix { prefix, registrar }]);
                }
                2 => {
                    let code = self.dice.pick(&["usd", "G0LD", "ZINC"]).into();
                    let asset = Change::AddAsset { code, decimals: 0, issuer: None };
                    let renaming = Change::RenameAccount { account, name };
                    let changes = self.or_odd(vec![renaming.clone()], &[vec![renaming, asset]]);
                    self.enact(changes);
                }
                3 | 4 => {
                    let mut names = vec![name];
                    names.extend(self.dice.percent(40).then(|| NAMES[(place + 1) % NAMES.len()].into()));
                    let custodian = chain.key(registrar);
                    self.command(0, registrar, Action::OpenKeylessAccounts { custodian, names });
                }
                _ => drop(self.command(0, registrar, Action::Rename { account, name })),
            }
            if self.dice.percent(30) {
                self.await_last();
            }
        }
    }
}
