//! A cache of decompressed public keys. Decompressing a key costs a quarter as much as the rest of verifying its
//! signature.

use std::sync::{PoisonError, RwLock};

use curve25519_dalek::edwards::{CompressedEdwardsY, EdwardsPoint};

use crate::{LookupMap, PublicKey};

/// Remembers the curve points of recently seen keys, and evicts the oldest. Threads can share one. It never changes
/// the result of a check.
pub struct KeyCache {
    capacity: usize,
    known: RwLock<Known>,
}

#[derive(Default)]
struct Known {
    /// Each key's index in `points`, by the key's first four bytes, which halves the table's size. Keys that share
    /// those bytes evict each other.
    places: LookupMap<u32, u32>,
    points: Vec<(PublicKey, EdwardsPoint)>,
    oldest: usize,
}

fn head(key: &PublicKey) -> u32 {
    u32::from_le_bytes([key.0[0], key.0[1], key.0[2], key.0[3]])
}

impl KeyCache {
    /// A cache for up to this many keys, at about 210 bytes each. With 0 it keeps nothing.
    pub fn holding(keys: u32) -> Self {
        Self { capacity: keys as usize, known: RwLock::default() }
    }

    /// Appends the point of each key. `None` if one of the keys is not on the curve.
    pub(crate) fn append_points(&self, keys: &[PublicKey], points: &mut Vec<EdwardsPoint>) -> Option<()> {
        let mut unknown = Vec::new();
        let known = self.known.read().unwrap_or_else(PoisonError::into_inner);
        for key in keys {
            let point = known.get(key);
            unknown.extend(point.is_none().then_some((*key, points.len())));
            points.push(point.copied().unwrap_or_default());
        }
        drop(known);
        for (key, place) in &unknown {
            points[*place] = CompressedEdwardsY(key.0).decompress()?;
        }
        if self.capacity > 0 && !unknown.is_empty() {
            let mut known = self.known.write().unwrap_or_else(PoisonError::into_inner);
            unknown.into_iter().for_each(|(key, place)| known.insert((key, points[place]), self.capacity));
        }
        Some(())
    }
}

impl Known {
    fn get(&self, key: &PublicKey) -> Option<&EdwardsPoint> {
        let (known, point) = &self.points[*self.places.get(&head(key))? as usize];
        (known == key).then_some(point)
    }

    fn insert(&mut self, entry: (PublicKey, EdwardsPoint), capacity: usize) {
        if let Some(place) = self.places.get(&head(&entry.0)) {
            self.points[*place as usize] = entry;
        } else if self.points.len() < capacity {
            // Reserved all at once: untouched pages cost nothing, and growing in steps would leave freed copies
            // behind.
            self.points.reserve_exact(capacity - self.points.len());
            self.places.insert(head(&entry.0), self.points.len() as u32);
            self.points.push(entry);
        } else {
            self.places.remove(&head(&self.points[self.oldest].0));
            self.places.insert(head(&entry.0), self.oldest as u32);
            self.points[self.oldest] = entry;
            self.oldest = (self.oldest + 1) % capacity;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_gives_each_key_its_own_point_and_stays_within_its_size() {
        let key =
            |number: u8| PublicKey(std::array::from_fn(|byte| if byte == 9 { number } else { number % 7 }));
        let keys: Vec<_> = (0..200).map(key).collect();
        for cache in [0, 1, 3, 100].map(KeyCache::holding) {
            for keys in keys.windows(2) {
                let expected: Option<Vec<_>> =
                    keys.iter().map(|key| CompressedEdwardsY(key.0).decompress()).collect();
                let mut points = Vec::new();
                assert_eq!(cache.append_points(keys, &mut points).map(|()| points), expected);
            }
            let known = cache.known.read().unwrap();
            assert_eq!([known.points.len(), known.places.len()], [cache.capacity.min(7); 2]);
        }
    }
}
