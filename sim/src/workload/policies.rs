//! Issuers approve holders, freeze and seize while the money moves, and are replaced.

use paxledger_ledger::{Action, AssetPolicy, Change, SeizedPart, Seizure};

use super::Clients;
use super::control::HELPER;
use crate::chain::{ADMINS, ASSETS, DISTANT_MS};

impl Clients<'_> {
    pub(super) fn regulate_an_asset(&mut self) {
        let (asset, holder) = (format!("BOND{}", self.submissions.len()), self.party());
        let (payee, issuer) = (self.party_besides(holder), self.party_besides(holder));
        let issuer = self.dice.pick(&[issuer, self.plain(HELPER)]);
        let policy = AssetPolicy::new(self.dice.percent(85), self.dice.percent(60));
        let set_policy = Change::SetAssetPolicy { asset: asset.clone(), policy };
        let add = Change::AddAsset { code: asset.clone(), decimals: 0, issuer: Some(issuer.account) };
        self.enact(vec![add, set_policy.clone()]);
        self.await_last();
        let approval = |holders, approved| Action::SetApproval { asset: asset.clone(), holders, approved };
        let holders = self.or_odd(vec![holder.account, payee.account], &[vec![holder.account]]);
        self.act(0, issuer, approval(holders, true));
        self.act(0, issuer, Action::Mint(holder.leg(&asset, 100)));
        self.await_last();
        let lapses_at = self.lapse_time();
        let lapses_at = self.or_odd(DISTANT_MS, &[lapses_at]);
        let hold = self.act(0, holder, Action::Hold { leg: payee.leg(&asset, 40), lapses_at }).id();
        self.await_last();
        for _ in 0..self.dice.within(3..=6) {
            let (account, code) = (self.dice.pick(&[holder, holder, payee]).account, asset.clone());
            let amount = self.dice.pick(&[10, 30, 40, 60]);
            let (held, free) = (SeizedPart::new(Some(hold), amount), SeizedPart::new(None, amount));
            let parts = self.dice.pick(&[vec![held], vec![free], vec![free, held]]);
            let to = self.or_odd(issuer.account, &[payee.account, self.chain.key(0)]);
            let to = if to == account { holder.account } else { to };
            let moves = [
                (
                    5 * u64::from(to != account),
                    (issuer, Action::Seize(Box::new(Seizure::new(account, to, &asset, parts)))),
                ),
                (2, (issuer, Action::FreezeOutgoing { account, asset: code.clone() })),
                (1, (issuer, Action::Freeze { account, asset: code.clone() })),
                (1, (issuer, Action::Unfreeze { account, asset: code.clone() })),
                (1, (issuer, approval(vec![account], false))),
                (1, (issuer, Action::Burn { asset: code, amount })),
                (3, (holder, Action::Transfer(vec![payee.leg(&asset, amount)]))),
                (3, (payee, Action::CapturePart { hold, amount })),
                (1, (payee, Action::Capture { hold, amount: None })),
            ];
            let (by, action) = self.dice.weighted(&moves);
            self.act_soon(by, action);
            if self.dice.percent(25) {
                self.await_last();
            }
        }
        if self.dice.percent(20) {
            self.enact(vec![set_policy]);
        }
    }

    /// An issuer that is an admin approves its own replacement, and any other is asked for its consent.
    pub(super) fn replace_an_issuer(&mut self) {
        let (chain, asset) = (self.chain, ASSETS[0]);
        let mut present = 0;
        for next in [self.dice.pick(&[ADMINS[1], HELPER]), 0] {
            let set_issuer =
                |client| Change::SetIssuer { asset: asset.into(), issuer: Some(chain.key(client)) };
            self.enact(vec![set_issuer(next)]);
            if self.dice.percent(15) {
                self.enact(vec![set_issuer(present)]);
            }
            self.await_last();
            self.command_soon(next, Action::Mint(chain.leg(next, asset, 1)));
            self.command_soon(present, Action::Mint(chain.leg(present, asset, 1)));
            let issuer = self.or_odd(Some(chain.key(next)), &[None]);
            self.command_soon(present, Action::ConsentToIssuer { asset: asset.into(), issuer });
            self.await_last();
            present = next;
        }
    }
}
