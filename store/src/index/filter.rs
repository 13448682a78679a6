//! Bloom filters, which spare a read the leaves that cannot have what it wants.
//!
//! A filter holds *groups*. A key's group is its table and the start of the hash that follows, so all the rows of
//! one account, or of one digest, are in one group.

const GROUP_BYTES: usize = 9;
/// With these, about one leaf in a hundred is read for nothing.
const BITS_FOR_GROUP: usize = 10;
const PROBES: u32 = 6;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Group(u64);

impl Group {
    pub fn of(key: &[u8]) -> Self {
        let [table, hash @ ..] = key.first_chunk::<GROUP_BYTES>().copied().unwrap_or_default();
        Self(u64::from_le_bytes(hash) ^ u64::from(table))
    }

    fn bits(self, filter_bytes: usize) -> impl Iterator<Item = usize> {
        // Mixed, since the keys of one leaf begin alike.
        let product = u128::from(self.0) * 0x9e37_79b9_7f4a_7c15;
        let mixed = product as u64 ^ (product >> 64) as u64;
        let (first, step) = ((mixed >> 32) as u32, mixed as u32);
        let spread = move |probe: u32| u64::from(first.wrapping_add(probe.wrapping_mul(step)));
        (0..PROBES).map(move |probe| ((spread(probe) * 8 * filter_bytes as u64) >> 32) as usize)
    }

    /// An empty filter rules nothing out.
    pub fn may_be_in(self, filter: &[u8]) -> bool {
        filter.is_empty() || self.bits(filter.len()).all(|bit| filter[bit / 8] & 1 << (bit % 8) != 0)
    }
}

pub(super) fn filter_of(groups: &[Group]) -> Vec<u8> {
    let mut filter = vec![0; (groups.len() * BITS_FOR_GROUP).div_ceil(8)];
    for group in groups {
        group.bits(filter.len()).for_each(|bit| filter[bit / 8] |= 1 << (bit % 8));
    }
    filter
}
