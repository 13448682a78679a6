//! The run-time check that a block neither makes nor loses money, other than by minting and burning.
//!
//! It runs in release builds too, before a block has a hash, so a node with such a bug stops before it signs.
//! No transaction can trip it: it compares three totals of one execution, whatever the outcomes were.

use std::collections::BTreeMap;

use paxledger_crypto::PublicKey;

use crate::{Account, AssetId, BalanceChange, Registry, State};

/// A net amount for each asset, modulo 2^128. Clients can send one sum round until its gross total passes any
/// bound, so the arithmetic must not overflow.
#[derive(Debug, Default, PartialEq)]
struct Net(BTreeMap<AssetId, u128>);

impl Net {
    fn add(&mut self, asset: AssetId, gain: u128, loss: u128) {
        let net = self.0.entry(asset).or_default();
        *net = net.wrapping_add(gain).wrapping_sub(loss);
    }

    fn without_zeros(mut self) -> Self {
        self.0.retain(|_, net| *net != 0);
        self
    }
}

/// Panics unless, for each asset, the reported changes and the balances of the touched accounts have each moved by
/// as much as the supply. `registry` and `touched` are as the block leaves them.
///
/// It reads only what the block has loaded or changed, and so has to hash anyway.
pub(super) fn assert_conserved(
    parent: &State,
    registry: &Registry,
    touched: &[(PublicKey, Account)],
    changes: &[BalanceChange],
) {
    let issued = net_of_supplies(parent.registry(), registry);
    assert_eq!(
        net_of_changes(changes),
        issued,
        "a block's balance changes do not add up to minted less burnt"
    );
    assert_eq!(
        net_of_accounts(parent, touched),
        issued,
        "a block's balances have not moved by minted less burnt"
    );
}

fn net_of_supplies(before: &Registry, after: &Registry) -> Net {
    let mut net = Net::default();
    // A block that changes nothing in the registry still shares its parent's.
    if !std::ptr::eq(before, after) {
        for (asset, id) in after.assets.iter().zip(0..) {
            let earlier = before.assets.get(id as usize).map_or(0, |asset| asset.supply);
            if asset.supply != earlier {
                net.add(id, asset.supply, earlier);
            }
        }
    }
    net
}

fn net_of_changes(changes: &[BalanceChange]) -> Net {
    let mut net = Net::default();
    for change in changes {
        let total = change.total();
        net.add(change.asset, total.gain(), total.loss());
    }
    net.without_zeros()
}

fn net_of_accounts(parent: &State, touched: &[(PublicKey, Account)]) -> Net {
    let (mut net, keys) = (Net::default(), touched.iter().map(|(key, _)| *key).collect::<Vec<_>>());
    for ((_, after), before) in touched.iter().zip(parent.accounts_of(&keys)) {
        after.amounts().for_each(|(asset, amount)| net.add(asset, amount, 0));
        before.into_iter().flat_map(Account::amounts).for_each(|(asset, amount)| net.add(asset, 0, amount));
    }
    net.without_zeros()
}

#[cfg(test)]
mod tests {
    use paxledger_crypto::Hash;

    use super::super::executor::Executor;
    use super::*;
    use crate::{Action, Asset, Leg, Member, Parameters, Snapshot, ValidatorSets};

    const ISSUER: PublicKey = PublicKey([1; 32]);

    /// A block in which the issuer has minted 5 to itself.
    fn after_a_mint() -> Executor {
        let members = vec![Member { name: "v".into(), key: PublicKey([2; 32]) }];
        let mut registry =
            Registry::new("test", ValidatorSets::founded_by(members, Parameters::default()).unwrap());
        registry.assets = vec![Asset::new("USD", 0, Some(ISSUER)), Asset::new("EUR", 0, None)];
        let genesis = Snapshot::genesis(State::new(registry, vec![(ISSUER, Account::default())]), 0);
        let mut executor = Executor::after(&genesis);
        let mint = Action::Mint(Leg { to: ISSUER, asset: "USD".into(), amount: 5 });
        executor.act(&ISSUER, &mint, Hash::ZERO).unwrap();
        executor
    }

    #[test]
    fn a_mint_is_conserved() {
        assert_eq!(after_a_mint().finish().0.account(&ISSUER).unwrap().balance(0), 5);
    }

    #[test]
    #[should_panic(expected = "balance changes do not add up")]
    fn a_supply_that_moves_alone_stops_the_node() {
        let mut executor = after_a_mint();
        executor.state.registry_mut().assets[1].supply += 1;
        executor.finish();
    }

    #[test]
    #[should_panic(expected = "balances have not moved")]
    fn a_credit_that_is_not_reported_stops_the_node() {
        let mut executor = after_a_mint();
        executor.touch(&ISSUER).credit(0, 1);
        executor.finish();
    }

    #[test]
    #[should_panic(expected = "balances have not moved")]
    fn a_gain_in_one_asset_does_not_hide_a_loss_in_another() {
        let mut executor = after_a_mint();
        executor.touch(&ISSUER).debit(0, 1).unwrap();
        executor.touch(&ISSUER).credit(1, 1);
        executor.finish();
    }
}
