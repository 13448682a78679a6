//! Sorted lists of accounts, such as the holders of each asset.

use std::collections::BTreeMap;

use paxledger_crypto::PublicKey;
use paxledger_ledger::{Account, State};

/// The first four bytes of each member's key, which is an eighth of the memory that whole keys would take. The state
/// has the accounts in the order of their keys, and so gives the rest.
///
/// Each piece is sorted, and has a prefix once for each member with it. There is a piece for each list and first byte,
/// so that an insertion moves little.
pub struct KeyLists<Id>(BTreeMap<(Id, u8), Vec<u32>>);

fn prefix(PublicKey([a, b, c, d, ..]): &PublicKey) -> u32 {
    u32::from_be_bytes([*a, *b, *c, *d])
}

/// The highest key below all that have this prefix.
fn key_before(prefix: u32) -> Option<PublicKey> {
    let mut key = [u8::MAX; 32];
    key[..4].copy_from_slice(&prefix.checked_sub(1)?.to_be_bytes());
    Some(PublicKey(key))
}

impl<Id: Ord + Copy> KeyLists<Id> {
    /// `add_lists` gives the lists that an account is in, and may give one twice.
    pub fn in_state(state: &State, add_lists: impl Fn(&PublicKey, &Account, &mut Vec<Id>)) -> Self {
        let (mut pieces, mut ids) = (BTreeMap::new(), Vec::new());
        // The pieces for one first byte.
        let mut open: BTreeMap<Id, Vec<u32>> = BTreeMap::new();
        let mut accounts = state.accounts().peekable();
        while let Some((key, account)) = accounts.next() {
            add_lists(key, account, &mut ids);
            ids.sort_unstable();
            ids.dedup();
            ids.drain(..).for_each(|id| open.entry(id).or_default().push(prefix(key)));
            if accounts.peek().is_none_or(|(next, _)| next.0[0] != key.0[0]) {
                let closed = std::mem::take(&mut open).into_iter();
                // A copy has no room to spare.
                pieces.extend(closed.map(|(id, piece)| ((id, key.0[0]), piece.clone())));
            }
        }
        Self(pieces)
    }

    /// Call it once each time that an account joins or leaves a list.
    pub fn set(&mut self, id: Id, key: &PublicKey, is_member: bool) {
        let piece = self.0.entry((id, key.0[0])).or_default();
        match (piece.binary_search(&prefix(key)), is_member) {
            (Ok(place) | Err(place), true) => {
                if piece.len() == piece.capacity() {
                    piece.reserve_exact(piece.len() / 8 + 1);
                }
                piece.insert(place, prefix(key));
            }
            (Ok(place), false) => _ = piece.remove(place),
            (Err(_), false) => {}
        }
    }

    /// A list's members above `after`, in the order of their keys. `state` must be the one that this describes, and
    /// `is_member` tells apart its accounts that share a prefix.
    pub fn after<'a>(
        &'a self,
        id: Id,
        after: Option<PublicKey>,
        state: &'a State,
        is_member: impl Fn(&PublicKey, &Account) -> bool + Copy,
    ) -> impl Iterator<Item = PublicKey> {
        let first = after.as_ref().map_or(0, prefix);
        let pieces = self.0.range((id, first.to_be_bytes()[0])..=(id, u8::MAX));
        let runs = pieces.flat_map(move |(_, piece)| {
            piece[piece.partition_point(|listed| *listed < first)..].chunk_by(u32::eq)
        });
        runs.flat_map(move |run| {
            let accounts = state.accounts_after(key_before(run[0]).max(after));
            let sharing = accounts.take_while(|(key, _)| prefix(key) == run[0]);
            sharing.filter(move |(key, account)| is_member(key, account)).take(run.len()).map(|(key, _)| *key)
        })
    }
}

#[cfg(test)]
mod tests {
    use paxledger_ledger::{AssetId, Member, Parameters, Registry, ValidatorSets};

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
        let mut holders = KeyLists::in_state(&state(0), |_, account, lists| lists.extend(account.assets()));
        for round in 0..8 {
            let state = state(round);
            for asset in 0..3 {
                for after in keys().map(|(_, key)| Some(key)).chain([None]) {
                    let expected =
                        keys().filter(|(number, key)| holds(*number, asset, round) && Some(*key) > after);
                    let listed = holders.after(asset, after, &state, |_, account| account.balance(asset) > 0);
                    assert!(listed.eq(expected.map(|(_, key)| key)));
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
