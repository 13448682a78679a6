//! The rules for what an asset's issuer does: minting, burning and freezing.

use paxledger_crypto::PublicKey;

use super::executor::{Executor, RuleResult};
use crate::{Asset, AssetId, Failure, Leg};

impl Executor {
    fn issued_by(&self, actor: &PublicKey, code: &str) -> Result<AssetId, Failure> {
        let asset = self.state.asset_id(code).ok_or(Failure::UnknownAsset)?;
        Failure::NotPermitted.unless(self.state.registry().assets[asset as usize].issuer == Some(*actor))?;
        Ok(asset)
    }

    fn asset_mut(&mut self, asset: AssetId) -> &mut Asset {
        &mut self.state.registry_mut().assets[asset as usize]
    }

    pub(super) fn mint(&mut self, actor: &PublicKey, leg: &Leg) -> RuleResult {
        self.issued_by(actor, &leg.asset)?;
        let asset = self.state.resolve(&leg.to, &leg.asset)?;
        self.require_unfrozen(&[&leg.to], asset)?;
        let supply = &mut self.asset_mut(asset).supply;
        *supply = supply.checked_add(leg.amount).ok_or(Failure::SupplyOverflow)?;
        Ok(())
    }

    pub(super) fn burn(&mut self, actor: &PublicKey, code: &str, amount: u128) -> RuleResult {
        let asset = self.issued_by(actor, code)?;
        self.require_unfrozen(&[actor], asset)?;
        self.require_funds(actor, asset, amount)?;
        self.asset_mut(asset).supply -= amount;
        Ok(())
    }

    pub(super) fn set_frozen(
        &mut self,
        actor: &PublicKey,
        key: &PublicKey,
        code: &str,
        is_frozen: bool,
    ) -> RuleResult {
        let asset = self.issued_by(actor, code)?;
        match (self.account(key).ok_or(Failure::UnknownAccount)?.is_frozen(asset), is_frozen) {
            (false, true) => {
                self.touch(key).edit(|account| account.frozen.insert(asset));
                self.asset_mut(asset).frozen_accounts += 1;
            }
            (true, false) => {
                self.touch(key).edit(|account| account.frozen.remove(&asset));
                self.asset_mut(asset).frozen_accounts -= 1;
            }
            _ => {}
        }
        Ok(())
    }
}
