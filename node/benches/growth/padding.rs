//! Making a data folder look larger than there is time to fill it. Figures that are taken afterwards are not of
//! real transfers, and must be labelled so.

use std::fs::File;

use paxledger_store::{DataFolder, pad_index};

use crate::GB;
use crate::ledger::Ledger;
use crate::usage::disk_bytes;

/// About what a range of the default size comes to.
const FILE_BYTES: u64 = 160 << 20;
const BLOCKS_IN_FILE: u64 = 5_000;
/// The files lie far above the chain, so that the node lists them but no query reads them.
const FIRST_HEIGHT: u64 = 100_000_000_000;

/// Stops the first validator, and pads its folder.
pub fn pad(Ledger { network, genesis, .. }: &mut Ledger, archive_gigabytes: u64, index_transfers: u64) {
    let (height, path) = (network.height(0), network.file("v0"));
    network.stop(0);
    let files = (archive_gigabytes * GB as u64).div_ceil(FILE_BYTES);
    for number in 0..files {
        let first = FIRST_HEIGHT + number * BLOCKS_IN_FILE;
        let name = format!("{first:012}-{:012}-0-{FILE_BYTES}-0.blocks", first + BLOCKS_IN_FILE - 1);
        File::create(path.join("archive").join(name)).unwrap().set_len(FILE_BYTES).unwrap();
    }
    pad_index(&DataFolder::open_existing(&path, *genesis).unwrap(), index_transfers, height).unwrap();
    println!(
        "PADDED from here on: {files} sparse archive files of {archive_gigabytes} GB in all, and the index rows of \
         {index_transfers} synthetic transfers, which make an index of {:.2} GB in {} files",
        disk_bytes(&path.join("index")) as f64 / GB,
        path.join("index").read_dir().unwrap().count(),
    );
}
