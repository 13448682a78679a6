//! The bytes of a backup, in a file or on their way from a running node. `docs/storage.md` has the format.

mod reader;
mod writer;

use std::io;

use borsh::{BorshDeserialize, BorshSerialize};
use paxledger_crypto::Hash;
use paxledger_ledger::{Certificate, Handover, Header, Height, Pin};

pub use self::reader::BackupReader;
pub use self::writer::BackupWriter;

const MAGIC: &[u8] = b"paxledger/backup/";
const FORMAT_1: &[u8] = b"1\n";
const FORMAT_2: &[u8] = b"2\n";
/// A record's kind and length.
const HEAD_BYTES: usize = size_of::<u8>() + size_of::<u32>();
const CHECK_BYTES: usize = 16;

const GENESIS: u8 = 0;
const BLOCK: u8 = 1;
/// From format 2, it holds the last block's height and hash.
const END: u8 = 2;
/// Takes the place of the rest, if the writer cannot go on.
const FAILURE: u8 = 3;
/// The second record in format 2.
const START: u8 = 4;
/// A piece of a pruned node's state. An empty one follows the last.
const STATE: u8 = 5;

/// What a backup's blocks follow on from.
#[derive(Debug, Clone, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
#[borsh(use_discriminant = true)]
#[repr(u8)]
#[non_exhaustive]
pub enum BackupStart {
    /// A full backup, with every block from 1 on.
    Genesis = 0,
    /// An increment, with the blocks after this one.
    After {
        /// The height of the last block in the earlier backup.
        height: Height,
        /// That block's hash.
        hash: Hash,
    } = 1,
    /// A pruned node's full backup. A state comes before its blocks.
    Pruned(Box<PrunedStart>) = 2,
}

/// What stands in for the blocks that a pruned node has dropped. A reader must verify all of it.
#[derive(Debug, Clone, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
#[non_exhaustive]
pub struct PrunedStart {
    /// The height of the backup's first block.
    pub oldest_height: Height,
    /// Each change of validators, from the genesis to the set that decided `header`.
    pub handovers: Vec<Handover>,
    /// Of the block whose state the backup holds.
    pub header: Header,
    /// For that block.
    pub certificate: Certificate,
}

impl BackupStart {
    /// The start of a pruned node's full backup. See [`PrunedStart`] for the arguments.
    pub fn pruned(
        oldest_height: Height,
        handovers: Vec<Handover>,
        header: Header,
        certificate: Certificate,
    ) -> Self {
        Self::Pruned(Box::new(PrunedStart { oldest_height, handovers, header, certificate }))
    }

    /// The height at which the backup's blocks begin, if it has any.
    pub fn first_height(&self) -> Height {
        match self {
            Self::Genesis => 1,
            Self::After { height, .. } => height.saturating_add(1),
            Self::Pruned(start) => start.oldest_height,
        }
    }

    /// Where the backup ends if it has no block.
    fn last_block(&self, genesis: &Hash) -> Pin {
        match self {
            Self::Genesis => Pin::new(0, *genesis),
            Self::After { height, hash } => Pin::new(*height, *hash),
            Self::Pruned(start) => Pin::new(start.header.height, start.header.hash()),
        }
    }
}

/// Why a backup cannot be read to its end.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum BackupError {
    /// It does not begin with a backup's first line.
    #[error("it is not a paxledger backup")]
    NotABackup,
    /// Its first line has another format number.
    #[error("it has a format that this release does not read; use a newer release")]
    Format,
    /// It is a backup of another ledger.
    #[error("it is of the chain with genesis hash {stored}, but the genesis file's hash is {given}")]
    OtherChain {
        /// The genesis hash in the backup.
        stored: Hash,
        /// The genesis hash that the reader was opened with.
        given: Hash,
    },
    /// A checksum or a record is wrong, after the block at this height.
    #[error("it is damaged after block {0}")]
    Damaged(Height),
    /// It ends with no end marker, after the block at this height.
    #[error("it is cut short after block {0}")]
    CutShort(Height),
    /// Its writer gave up, with this message.
    #[error("{0}")]
    Failed(String),
    /// The input itself failed, which says nothing about the backup.
    #[error(transparent)]
    Io(#[from] io::Error),
}

/// The checksum after one more record. Each covers all records so far, so none can be dropped or moved.
fn check_next(hasher: &mut blake3::Hasher, head: &[u8], payload: &[u8]) -> [u8; 32] {
    hasher.update(head).update(payload).finalize().into()
}
