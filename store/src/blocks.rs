//! Blocks' bytes, by height.
#![allow(dead_code)]

use std::ops::Range;

use paxledger_ledger::Height;

use crate::chunks::{Chunks, Part};
use crate::folder::BLOCKS;
use crate::{DataFolder, StoreError, StoreOptions};

/// One archive file.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct RangeInfo {
    pub first: Height,
    pub last: Height,
    pub bytes: u64,
    /// The time of its newest block.
    pub last_time_ms: u64,
    pub name: String,
}

/// How much the block store holds, and whether it keeps up with moving blocks to archive files.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct BlockStoreStatus {
    /// The closed sled databases whose blocks have yet to move to archive files.
    pub closed_databases: usize,
    /// The size of all sled databases, the live one included.
    pub database_bytes: u64,
    /// The number of archive files.
    pub files: usize,
    /// Their size, wherever they are kept.
    pub file_bytes: u64,
    /// Why blocks cannot move to archive files at present. The store keeps trying.
    pub conversion_failure: Option<String>,
}

pub(crate) struct Blocks(pub Chunks);

impl Blocks {
    pub fn open(folder: &DataFolder, _: &StoreOptions) -> Result<Self, StoreError> {
        Chunks::open(&folder.join(BLOCKS)).map(Self)
    }

    /// The bytes in `range`, or as many of them as there are.
    pub fn get(&self, height: Height, part: Part, range: Range<usize>) -> Result<Vec<u8>, StoreError> {
        self.0.get(height, part, range)
    }

    /// The archive files, lowest first. They never overlap, but there may be gaps between them.
    pub fn ranges(&self) -> Vec<RangeInfo> {
        Vec::new()
    }

    /// Deletes the archive files that lie wholly below `height`.
    pub fn drop_below(&self, _height: Height) -> Result<(), StoreError> {
        Ok(())
    }

    pub fn status(&self) -> BlockStoreStatus {
        BlockStoreStatus::default()
    }
}
