//! Who has lately stopped holding each asset, so that its holders at a recent height can be listed without a look at
//! every account.

use std::collections::{BTreeMap, VecDeque};
use std::ops::Bound::{Excluded, Included};

use paxledger_crypto::PublicKey;
use paxledger_ledger::{AssetId, Height};

use crate::limits::FORMER_HOLDERS_KEPT;

pub struct FormerHolders {
    /// With the last block in which each has stopped.
    by_asset: BTreeMap<(AssetId, PublicKey), Height>,
    oldest_first: VecDeque<(Height, AssetId, PublicKey)>,
    /// It has all that have stopped after this block.
    pub complete_after: Height,
}

impl FormerHolders {
    pub fn after(height: Height) -> Self {
        Self { by_asset: BTreeMap::new(), oldest_first: VecDeque::new(), complete_after: height }
    }

    pub fn add(&mut self, height: Height, asset: AssetId, account: PublicKey) {
        self.by_asset.insert((asset, account), height);
        self.oldest_first.push_back((height, asset, account));
        if self.oldest_first.len() > FORMER_HOLDERS_KEPT
            && let Some((height, asset, account)) = self.oldest_first.pop_front()
            && self.by_asset.get(&(asset, account)) == Some(&height)
        {
            self.by_asset.remove(&(asset, account));
            self.complete_after = height;
        }
    }

    /// Those above `after` that have stopped since block `height`, in the order of their keys.
    pub fn since(
        &self,
        height: Height,
        asset: AssetId,
        after: Option<PublicKey>,
    ) -> impl Iterator<Item = PublicKey> {
        let first = after.map_or(Included((asset, PublicKey([0; 32]))), |after| Excluded((asset, after)));
        let own = self.by_asset.range((first, Included((asset, PublicKey([u8::MAX; 32])))));
        own.filter(move |(_, stopped_in)| **stopped_in > height).map(|((_, account), _)| *account)
    }
}
