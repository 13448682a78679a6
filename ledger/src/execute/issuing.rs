//! The rules for what an asset's issuer does: minting, burning, freezing, approving holders, seizing and handing over.

use std::collections::BTreeSet;

use paxledger_crypto::PublicKey;

use super::executor::{Executor, RuleResult};
use crate::{Asset, AssetId, Failure, HoldStatus, Leg, Seizure};

/// Which of an account's payments in one asset are stopped.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Freeze {
    None,
    Outgoing,
    All,
}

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
        self.require_may_pay(None, Some(&leg.to), asset)?;
        let supply = &mut self.asset_mut(asset).supply;
        *supply = supply.checked_add(leg.amount).ok_or(Failure::SupplyOverflow)?;
        Ok(())
    }

    pub(super) fn burn(&mut self, actor: &PublicKey, code: &str, amount: u128) -> RuleResult {
        let asset = self.issued_by(actor, code)?;
        self.require_may_pay(Some(actor), None, asset)?;
        self.require_funds(actor, asset, amount)?;
        self.asset_mut(asset).supply -= amount;
        Ok(())
    }

    pub(super) fn set_freeze(
        &mut self,
        actor: &PublicKey,
        key: &PublicKey,
        code: &str,
        freeze: Freeze,
    ) -> RuleResult {
        let asset = self.issued_by(actor, code)?;
        self.require_accounts(&[*key])?;
        if freeze == Freeze::None {
            let was_frozen = self.touch(key).edit(|account| account.frozen.remove(&asset));
            self.asset_mut(asset).frozen_accounts -= u64::from(was_frozen);
        } else {
            let is_new = self.touch(key).edit(|account| account.frozen.insert(asset));
            self.asset_mut(asset).frozen_accounts += u64::from(is_new);
        }
        self.state.records.edit_profile(key, |profile| {
            include(&mut profile.may_receive, asset, freeze == Freeze::Outgoing)
        });
        Ok(())
    }

    pub(super) fn set_approval(
        &mut self,
        actor: &PublicKey,
        code: &str,
        holders: &[PublicKey],
        approved: bool,
    ) -> RuleResult {
        let asset = self.issued_by(actor, code)?;
        Failure::NotInPolicy.unless(self.state.records.policy(asset).approved_holders_only)?;
        self.require_accounts(holders)?;
        self.state
            .records
            .edit_profiles(holders, |profile| include(&mut profile.approved_for, asset, approved));
        Ok(())
    }

    /// It reaches a hold that has lapsed and that no block has cleared yet, since that money is still held.
    pub(super) fn seize(
        &mut self,
        actor: &PublicKey,
        Seizure { account, to, asset: code, parts }: &Seizure,
    ) -> RuleResult {
        let asset = self.issued_by(actor, code)?;
        Failure::NotInPolicy.unless(self.state.records.policy(asset).seizable)?;
        self.require_accounts(&[*account])?;
        self.state.resolve(to, code)?;
        self.require_may_pay(None, Some(to), asset)?;
        let mut from_holds = Vec::new();
        for part in parts {
            let Some(id) = part.hold else {
                self.require_funds(account, asset, part.amount)?;
                continue;
            };
            let hold =
                self.state.records.hold(&id).filter(|hold| (hold.from, hold.asset) == (*account, asset));
            let hold = hold.ok_or(Failure::UnknownHold)?;
            Failure::HoldClosed.unless(hold.status == HoldStatus::Open)?;
            Failure::ExceedsHold.unless(part.amount <= hold.amount)?;
            from_holds.push((id, hold.clone(), part.amount));
        }
        from_holds.into_iter().for_each(|(id, hold, amount)| self.seize_from_hold(id, hold, amount));
        Ok(())
    }

    pub(super) fn consent_to_issuer(
        &mut self,
        actor: &PublicKey,
        code: &str,
        issuer: Option<PublicKey>,
    ) -> RuleResult {
        let asset = self.issued_by(actor, code)?;
        let is_waiting =
            self.state.records.pending_issuer(asset).is_some_and(|pending| pending.issuer == issuer);
        Failure::NoSuchChange.unless(is_waiting)?;
        self.install_issuer(asset, issuer);
        Ok(())
    }

    pub(super) fn install_issuer(&mut self, asset: AssetId, issuer: Option<PublicKey>) {
        self.asset_mut(asset).issuer = issuer;
        self.state.records.set_pending_issuer(asset, None);
    }
}

fn include(assets: &mut BTreeSet<AssetId>, asset: AssetId, is_included: bool) {
    _ = if is_included { assets.insert(asset) } else { assets.remove(&asset) };
}
