//! An account's amounts by asset. A node holds one such list for every account, so the usual cases are stored inline,
//! and cost neither an allocation nor a cache miss.

use std::{fmt, io};

use borsh::{BorshDeserialize, BorshSerialize};
use smallvec::SmallVec;

use crate::limits::MAX_ASSETS;
use crate::{AssetId, Delta, Failure};

const NARROW_ENTRIES: usize = 3;

/// The list is ascending and free of zeros, so that equal balances hash alike. Which variant holds it affects
/// neither its bytes nor its equality.
#[derive(Clone)]
pub(crate) enum Amounts {
    /// A few amounts that each fit in 64 bits.
    Narrow {
        len: u8,
        assets: [u16; NARROW_ENTRIES],
        amounts: [u64; NARROW_ENTRIES],
    },
    One(Entry),
    Many(Box<[Entry]>),
}

/// Packed, since a `u128`'s alignment would pad its 20 bytes to 32.
#[derive(Clone, Copy)]
#[repr(C, packed(4))]
pub(crate) struct Entry {
    asset: AssetId,
    amount: u128,
}

type Entries = SmallVec<[(AssetId, u128); NARROW_ENTRIES + 1]>;

impl Amounts {
    fn of(entries: &[(AssetId, u128)]) -> Self {
        let is_narrow = |&(asset, amount): &(AssetId, u128)| {
            u16::try_from(asset).is_ok() && u64::try_from(amount).is_ok()
        };
        let entry = |&(asset, amount): &(AssetId, u128)| Entry { asset, amount };
        match entries {
            _ if entries.len() <= NARROW_ENTRIES && entries.iter().all(is_narrow) => Self::Narrow {
                len: entries.len() as u8,
                assets: std::array::from_fn(|place| entries.get(place).map_or(0, |entry| entry.0 as u16)),
                amounts: std::array::from_fn(|place| entries.get(place).map_or(0, |entry| entry.1 as u64)),
            },
            [one] => Self::One(entry(one)),
            _ => Self::Many(entries.iter().map(entry).collect()),
        }
    }

    fn len(&self) -> usize {
        match self {
            Self::Narrow { len, .. } => usize::from(*len),
            Self::One(_) => 1,
            Self::Many(entries) => entries.len(),
        }
    }

    fn at(&self, place: usize) -> (AssetId, u128) {
        match self {
            Self::Narrow { assets, amounts, .. } => (assets[place].into(), amounts[place].into()),
            Self::One(entry) => (entry.asset, entry.amount),
            Self::Many(entries) => (entries[place].asset, entries[place].amount),
        }
    }

    /// The asset's place in the list, or else the place at which it belongs.
    fn find(&self, asset: AssetId) -> Result<usize, usize> {
        match self {
            Self::Narrow { len, assets, .. } => {
                assets[..usize::from(*len)].binary_search_by_key(&asset, |known| (*known).into())
            }
            Self::One(entry) => [entry.asset].binary_search(&asset),
            Self::Many(entries) => entries.binary_search_by_key(&asset, |entry| entry.asset),
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = (AssetId, u128)> {
        (0..self.len()).map(|place| self.at(place))
    }

    pub fn get(&self, asset: AssetId) -> u128 {
        self.find(asset).map_or(0, |place| self.at(place).1)
    }

    pub fn set(&mut self, asset: AssetId, amount: u128) {
        match (self.find(asset), amount, &mut *self) {
            (Err(_), 0, _) => {}
            (Ok(place), 1.., Self::Narrow { amounts, .. }) if amount <= u64::MAX.into() => {
                amounts[place] = amount as u64;
            }
            (Ok(_), 1.., Self::One(entry)) => entry.amount = amount,
            (Ok(place), 1.., Self::Many(entries)) => entries[place].amount = amount,
            (found, ..) => {
                let mut entries: Entries = self.iter().collect();
                match (found, amount) {
                    (Ok(place), 0) => drop(entries.remove(place)),
                    (Ok(place), _) => entries[place].1 = amount,
                    (Err(place), _) => entries.insert(place, (asset, amount)),
                }
                *self = Self::of(&entries);
            }
        }
    }

    pub fn add(&mut self, asset: AssetId, amount: u128) {
        let sum = self.get(asset).checked_add(amount);
        self.set(asset, sum.expect("no balance exceeds its asset's supply, which is a u128"));
    }

    pub fn take(&mut self, asset: AssetId, amount: u128) -> Result<(), Failure> {
        self.set(asset, self.get(asset).checked_sub(amount).ok_or(Failure::InsufficientFunds)?);
        Ok(())
    }

    pub fn shift(&mut self, asset: AssetId, delta: Delta) {
        match delta.loss() {
            0 => self.add(asset, delta.gain()),
            loss => self.take(asset, loss).expect("an action's rule has checked the funds"),
        }
    }
}

impl Default for Amounts {
    fn default() -> Self {
        Self::of(&[])
    }
}

impl PartialEq for Amounts {
    fn eq(&self, other: &Self) -> bool {
        self.iter().eq(other.iter())
    }
}

impl Eq for Amounts {}

impl fmt::Debug for Amounts {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_map().entries(self.iter()).finish()
    }
}

/// As a `Vec<(AssetId, u128)>`.
impl BorshSerialize for Amounts {
    fn serialize<W: io::Write>(&self, writer: &mut W) -> io::Result<()> {
        (self.len() as u32).serialize(writer)?;
        self.iter().try_for_each(|entry| entry.serialize(writer))
    }
}

impl BorshDeserialize for Amounts {
    fn deserialize_reader<R: io::Read>(reader: &mut R) -> io::Result<Self> {
        let (count, mut entries) = (u32::deserialize_reader(reader)? as usize, Entries::new());
        if count > MAX_ASSETS {
            return Err(io::Error::new(io::ErrorKind::InvalidData, "more balances than there can be assets"));
        }
        for _ in 0..count {
            entries.push(BorshDeserialize::deserialize_reader(reader)?);
        }
        Ok(Self::of(&entries))
    }
}
