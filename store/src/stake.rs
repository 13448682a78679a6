//! [`Stake`]: a transaction's parties and balance changes, joined into one list.

use paxledger_crypto::PublicKey;
use paxledger_ledger::{AssetId, BalanceChange, Party};

/// An account's part in a stored transaction, which may be no more than being named in it. It may have several.
///
/// This has nothing to do with voting weight. New code should use [`BalanceChange`], which tells available from
/// held, and [`Party`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
#[doc(alias = "balance change")]
pub struct Stake {
    /// A party to the transaction.
    pub account: PublicKey,
    /// `None` if the action names no asset, or one that does not exist.
    pub asset: Option<AssetId>,
    /// Base units added to the account's total of available and held.
    pub gain: u128,
    /// Base units taken from that total.
    pub loss: u128,
}

/// One stake for each party, with that party's change if it has one. `changes` must be in the order of `parties`.
pub(crate) fn stakes(parties: impl Iterator<Item = Party>, mut changes: Vec<BalanceChange>) -> Vec<Stake> {
    let unchanged = |Party { account, asset, .. }| Stake { account, asset, gain: 0, loss: 0 };
    let mut stakes: Vec<_> = parties.map(unchanged).collect();
    // From the end, so that an issuer that mints to itself gains as the recipient, which is listed second.
    for stake in stakes.iter_mut().rev() {
        if let Some(change) =
            changes.pop_if(|it| (it.account, Some(it.asset)) == (stake.account, stake.asset))
        {
            (stake.gain, stake.loss) = (change.total().gain(), change.total().loss());
        }
    }
    stakes
}
