//! Synthetic rows, with which the growth benchmark measures a larger index than it has the time to fill.

use std::io;

use paxledger_crypto::Hash;
use paxledger_ledger::Height;

use super::history::{EntryLocation, Holding, Row, RowKey};
use super::run::RunWriter;
use super::runs::Runs;
use super::table::Key;
use super::{Coverage, HISTORY, Kind, Place, policy};
use crate::folder::INDEX;
use crate::{DataFolder, StoreError};

const TRANSFERS_IN_SAVE: u64 = 64_000;
const BYTES_FOR_TRANSFER: u64 = 72;
const ROWS_FOR_ACCOUNT: u64 = 16;

/// For benchmarks only. Adds to a stopped node's index the rows of so many made-up transfers in blocks 1 to `last`,
/// in as many runs as saving and merging them would have left.
#[doc(hidden)]
pub fn pad_index(folder: &DataFolder, transfers: u64, last: Height) -> Result<(), StoreError> {
    let runs = Runs::open(&folder.join(INDEX), Coverage::forget)?;
    let (mut sizes, save) = (Vec::new(), TRANSFERS_IN_SAVE * BYTES_FOR_TRANSFER);
    for saves in 1..=transfers.div_ceil(TRANSFERS_IN_SAVE) {
        sizes.push(save);
        while let Some(window) = policy::choose(&sizes, policy::largest_merge(saves * save)) {
            let merged = sizes[window.clone()].iter().sum();
            sizes.splice(window, [merged]);
        }
    }
    for size in sizes.into_iter().rev() {
        let seed = runs.current().bytes();
        let fill = |run: &mut RunWriter| write_rows(run, size / BYTES_FOR_TRANSFER, last, seed);
        runs.add(fill, |version, run| drop(version.runs.splice(..0, run)))?;
    }
    Ok(())
}

/// Ascending, and spread as evenly as real ones.
fn hashes(count: u64, seed: Hash) -> impl Iterator<Item = Hash> {
    let (step, mut noise) = (u64::MAX / count, blake3::Hasher::new_keyed(&seed.0).finalize_xof());
    let mut pair = [0; 64];
    (0..count).map(move |number| {
        if number % 2 == 0 {
            noise.fill(&mut pair);
        }
        let mut hash = Hash(pair.as_chunks().0[number as usize % 2]);
        let start = number * step + u64::from_be_bytes(hash.0.as_chunks().0[0]) % step;
        hash.0[..8].copy_from_slice(&start.to_be_bytes());
        hash
    })
}

fn write_rows(run: &mut RunWriter, transfers: u64, last: Height, seed: u64) -> io::Result<()> {
    let (seed, mut value) = (Hash::of(&seed.to_be_bytes()), Vec::new());
    for (id, height) in hashes(transfers, seed).zip((1..=last).cycle()) {
        let place = Place { height, kind: Kind::Commuting, offset: 100_000, length: 180 };
        run.push(id.bytes().as_ref(), &place.bytes(&mut value), height)?;
    }
    value.clear();
    let locations = vec![EntryLocation { height: 1, offset: 100_000, length: 180, commuting: true }];
    Row { before: Holding { available: 100_000_000, held: 0 }, locations, nonces: Some(1), ..Row::default() }
        .write(&mut value);
    for account in hashes(2 * transfers / ROWS_FOR_ACCOUNT, seed) {
        let key = [&[HISTORY][..], &account.0[..28]].concat();
        let (prefix, _) = RowKey::of(&key).expect("that is a key's length");
        for height in (1..=last).step_by(last.div_ceil(ROWS_FOR_ACCOUNT) as usize) {
            run.push((prefix, height).bytes().as_ref(), &value, height)?;
        }
    }
    Ok(())
}
