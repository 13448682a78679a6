//! Which runs to merge. Small runs are merged by threes, as in any size-tiered LSM tree. No merge takes more than a
//! quarter of a large index, which bounds the room that it needs, and what pruning has to rewrite.

use std::ops::Range;

/// A merge must make a run this many times the size of its largest input. A lower figure leaves fewer runs for a
/// read to look in, and rewrites each row more often.
const GROWTH: u64 = 3;
const MOST_RUNS_IN_MERGE: usize = 32;
/// A small index may be merged whole.
const ALWAYS_MERGED_BYTES: u64 = 256 << 20;

/// The most that one merge may read, in an index of this size.
pub(super) fn largest_merge(index_bytes: u64) -> u64 {
    ALWAYS_MERGED_BYTES.max(index_bytes / 4)
}

/// The neighbouring runs that are most worth merging, of those that take at most `limit` together.
pub(super) fn choose(sizes: &[u64], limit: u64) -> Option<Range<usize>> {
    let windows = (0..sizes.len()).flat_map(|first| {
        (first + 2..=sizes.len().min(first + MOST_RUNS_IN_MERGE)).map(move |end| first..end)
    });
    let priced = windows.filter_map(|window| {
        let inputs = &sizes[window.clone()];
        let (sum, largest) = (inputs.iter().sum::<u64>(), *inputs.iter().max()?);
        // Near the limit there is no room to triple, so half as much again has to do.
        let needed = if largest * GROWTH * 2 > limit { largest + largest / 2 } else { largest * GROWTH };
        (needed..=limit).contains(&sum).then(|| (sum / (inputs.len() as u64 - 1), window))
    });
    priced.min_by_key(|(bytes_for_each_run_less, _)| *bytes_for_each_run_less).map(|(_, window)| window)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_index_of_half_a_terabyte_has_few_runs_and_has_rewritten_each_row_a_few_times() {
        let (mut sizes, mut total, mut rewritten, mut most_runs) = (Vec::new(), 0, 0, 0);
        for save in 0..100_000u64 {
            let bytes = (1 << 20) + save.wrapping_mul(0x9e37_79b9_7f4a_7c15) % (8 << 20);
            sizes.push(bytes);
            total += bytes;
            most_runs = most_runs.max(sizes.len());
            while let Some(window) = choose(&sizes, largest_merge(total)) {
                let merged = sizes[window.clone()].iter().sum();
                sizes.splice(window, [merged]);
                rewritten += merged;
            }
            assert!(sizes.iter().all(|size| *size <= largest_merge(total)));
        }
        assert!(total > 500_000_000_000);
        assert!(
            most_runs <= 30 && rewritten / total <= 12,
            "{most_runs} runs, {} rewrites",
            rewritten / total
        );
    }
}
