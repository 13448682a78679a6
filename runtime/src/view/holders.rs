//! Who holds each asset.

use std::collections::BTreeMap;

use paxledger_crypto::PublicKey;
use paxledger_ledger::{AssetId, State};

/// The first four bytes of each holder's key, which is an eighth of the memory that whole keys would take. The state
/// has the accounts in the order of their keys, and so gives the rest.
///
/// Each list is sorted, and has a prefix once for each holder with it. There is a list for each asset and first byte,
/// so that an insertion moves little.
pub struct Holders(BTreeMap<(AssetId, u8), Vec<u32>>);

fn prefix(PublicKey([a, b, c, d, ..]): &PublicKey) -> u32 {
    u32::from_be_bytes([*a, *b, *c, *d])
}

/// The highest key below all that have this prefix.
fn key_before(prefix: u32) -> Option<PublicKey> {
    let mut key = [u8::MAX; 32];
    key[..4].copy_from_slice(&prefix.checked_sub(1)?.to_be_bytes());
    Some(PublicKey(key))
}

impl Holders {
    pub fn in_state(state: &State) -> Self {
        let (mut lists, mut assets) = (BTreeMap::new(), Vec::new());
        // The lists for one first byte, by asset.
        let mut open: BTreeMap<AssetId, Vec<u32>> = BTreeMap::new();
        let mut accounts = state.accounts().peekable();
        while let Some((key, account)) = accounts.next() {
            assets.extend(account.assets());
            assets.sort_unstable();
            assets.dedup();
            assets.drain(..).for_each(|asset| open.entry(asset).or_default().push(prefix(key)));
            if accounts.peek().is_none_or(|(next, _)| next.0[0] != key.0[0]) {
                let closed = std::mem::take(&mut open).into_iter();
                // A copy has no room to spare.
                lists.extend(closed.map(|(asset, list)| ((asset, key.0[0]), list.clone())));
            }
        }
        Self(lists)
    }

    /// Call it once each time that an account begins or ceases to hold an asset.
    pub fn set(&mut self, asset: AssetId, key: &PublicKey, holds: bool) {
        let list = self.0.entry((asset, key.0[0])).or_default();
        match (list.binary_search(&prefix(key)), holds) {
            (Ok(place) | Err(place), true) => {
                if list.len() == list.capacity() {
                    list.reserve_exact(list.len() / 8 + 1);
                }
                list.insert(place, prefix(key));
            }
            (Ok(place), false) => _ = list.remove(place),
            (Err(_), false) => {}
        }
    }

    /// The holders above `after`, in the order of their keys. `state` must be the one that this describes.
    pub fn after<'a>(
        &'a self,
        asset: AssetId,
        after: Option<PublicKey>,
        state: &'a State,
    ) -> impl Iterator<Item = PublicKey> {
        let first = after.as_ref().map_or(0, prefix);
        let lists = self.0.range((asset, first.to_be_bytes()[0])..=(asset, u8::MAX));
        let runs = lists.flat_map(move |(_, list)| {
            list[list.partition_point(|listed| *listed < first)..].chunk_by(u32::eq)
        });
        runs.flat_map(move |run| {
            let accounts = state.accounts_after(key_before(run[0]).max(after));
            let sharing = accounts.take_while(|(key, _)| prefix(key) == run[0]);
            let holding =
                sharing.filter(move |(_, account)| account.balance(asset) > 0 || account.held(asset) > 0);
            holding.take(run.len()).map(|(key, _)| *key)
        })
    }
}

#[cfg(test)]
mod tests {
    use paxledger_ledger::{Account, Member, Parameters, Registry, ValidatorSets};

    use super::*;

    /// Four keys share each prefix, and the lowest and highest prefixes are among them.
    fn keys() -> impl Iterator<Item = (u32, PublicKey)> {
        let prefixes = [0, 1, 0xff_ffff, 0x100_0000, 0x8000_0000, u32::MAX];
        let keys = prefixes.into_iter().flat_map(|prefix: u32| {
            [0, 1, 9, u8::MAX].map(|rest| {
                PublicKey(std::array::from_fn(|at| *prefix.to_be_bytes().get(at).unwrap_or(&rest)))
            })
        });
        (0..).zip(keys)
    }

    fn holds(number: u32, asset: AssetId, round: u32) -> bool {
        (number * number + round * number / 2 + round).is_multiple_of(asset + 2)
    }

    fn state(round: u32) -> State {
        let accounts = keys().map(|(number, key)| {
            let mut account = Account::default();
            (0..3).for_each(|asset| account.set_balance(asset, holds(number, asset, round).into()));
            (key, account)
        });
        let members = vec![Member { name: "v".into(), key: PublicKey([1; 32]) }];
        let validators = ValidatorSets::founded_by(members, Parameters::default()).unwrap();
        State::new(Registry::new("test", validators), accounts.collect())
    }

    #[test]
    fn holders_that_share_a_prefix_are_listed_exactly_from_any_cursor() {
        let mut holders = Holders::in_state(&state(0));
        for round in 0..8 {
            let state = state(round);
            for asset in 0..3 {
                for after in keys().map(|(_, key)| Some(key)).chain([None]) {
                    let expected =
                        keys().filter(|(number, key)| holds(*number, asset, round) && Some(*key) > after);
                    assert!(holders.after(asset, after, &state).eq(expected.map(|(_, key)| key)));
                }
                for (number, key) in keys() {
                    if holds(number, asset, round + 1) != holds(number, asset, round) {
                        holders.set(asset, &key, holds(number, asset, round + 1));
                    }
                }
            }
        }
    }
}
