//! A persistent (copy-on-write) hash table that only grows. An insertion copies one bucket and the page that points
//! to it. The table grows by linear hashing, one bucket at a time, so no block ever waits for it to be rebuilt.

use std::sync::Arc;

use rayon::slice::ParallelSliceMut;

const MEAN_BUCKET_ITEMS: usize = 8;
const PAGE_BUCKETS: usize = 128;

type Page<T> = [Arc<[T]>; PAGE_BUCKETS];

/// The caller hashes the items, and picks the one that it wants out of a bucket.
#[derive(Clone)]
pub(super) struct Table<T> {
    pages: Arc<Vec<Arc<Page<T>>>>,
    buckets: usize,
    len: usize,
}

/// Which of so many buckets a hash belongs in. A bucket that does not exist yet is still part of its lower twin.
fn place_of(hash: u32, buckets: usize) -> usize {
    let mask = buckets.next_power_of_two() - 1;
    let place = hash as usize & mask;
    if place < buckets { place } else { place & (mask >> 1) }
}

impl<T: Copy> Table<T> {
    /// A table with the item of each source. Sources are sorted on the way, so they should be small.
    pub fn of<S: Send>(mut sources: Vec<S>, hash: impl Fn(&S) -> u32 + Sync, item: impl Fn(&S) -> T) -> Self {
        let buckets = sources.len().div_ceil(MEAN_BUCKET_ITEMS).max(1);
        let place = |source: &S| place_of(hash(source), buckets);
        sources.par_sort_unstable_by_key(place);
        let mut table = Self { pages: Arc::default(), buckets, len: sources.len() };
        table.set(buckets - 1, Arc::default());
        for together in sources.chunk_by(|a, b| place(a) == place(b)) {
            table.set(place(&together[0]), together.iter().map(&item).collect());
        }
        table
    }

    pub fn len(&self) -> usize {
        self.len
    }

    /// Every item with this hash, among a few others.
    pub fn bucket(&self, hash: u32) -> &[T] {
        self.get(place_of(hash, self.buckets))
    }

    pub fn insert(&mut self, item: T, hash: impl Fn(&T) -> u32) {
        let place = place_of(hash(&item), self.buckets);
        self.set(place, self.get(place).iter().copied().chain([item]).collect());
        self.len += 1;
        if self.len > self.buckets * MEAN_BUCKET_ITEMS {
            let (new, twin) = (self.buckets, self.buckets - (1 << self.buckets.ilog2()));
            self.buckets += 1;
            let (moved, kept): (Vec<T>, Vec<T>) =
                self.get(twin).iter().partition(|item| place_of(hash(item), self.buckets) == new);
            self.set(twin, kept.into());
            self.set(new, moved.into());
        }
    }

    fn get(&self, place: usize) -> &[T] {
        &self.pages[place / PAGE_BUCKETS][place % PAGE_BUCKETS]
    }

    fn set(&mut self, place: usize, bucket: Arc<[T]>) {
        let pages = Arc::make_mut(&mut self.pages);
        while pages.len() <= place / PAGE_BUCKETS {
            pages.push(Arc::new(std::array::from_fn(|_| Arc::default())));
        }
        Arc::make_mut(&mut pages[place / PAGE_BUCKETS])[place % PAGE_BUCKETS] = bucket;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_table_keeps_each_item_as_it_grows_and_its_clones_do_not_change() {
        let hash = |item: &u32| item.wrapping_mul(0x9e37_79b9).rotate_left(13);
        let count =
            |table: &Table<u32>, item| table.bucket(hash(&item)).iter().filter(|i| **i == item).count();
        for built in [0, 1, 9, 1_024, 1_500] {
            let first = Table::of((0..built).collect(), hash, |item| *item);
            let mut grown = first.clone();
            (built..5_000).for_each(|item| grown.insert(item, hash));
            assert_eq!((first.len(), grown.len()), (built as usize, 5_000));
            for item in 0..5_100 {
                assert_eq!(count(&first, item), usize::from(item < built));
                assert_eq!(count(&grown, item), usize::from(item < 5_000));
                assert!(grown.bucket(hash(&item)).len() < 8 * MEAN_BUCKET_ITEMS);
            }
        }
    }
}
