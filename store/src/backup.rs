//! The bytes of a backup, in a file or on their way from a running node.

use std::io::{self, ErrorKind, Read, Write};

use paxledger_crypto::Hash;
use paxledger_ledger::{CommittedBlock, Height, decode_exact, encode};

const MAGIC: &[u8] = b"paxledger/backup/";
const VERSION: &[u8] = b"1\n";
const CHECK_BYTES: usize = 16;

const GENESIS: u8 = 0;
const BLOCK: u8 = 1;
const END: u8 = 2;
/// Only a running node sends this, in place of the rest.
const FAILURE: u8 = 3;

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
    /// A checksum or a record is wrong, after about this many blocks.
    #[error("it is damaged after block {0}")]
    Damaged(Height),
    /// It ends with no end marker, after this many blocks.
    #[error("it is cut short after block {0}")]
    CutShort(Height),
    /// The node that was writing it gave up, with this message.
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

/// Writes a backup as a stream. Without [`Self::finish`] at the end, a reader takes it as cut short.
pub struct BackupWriter<W> {
    output: W,
    hasher: blake3::Hasher,
}

impl<W: Write> BackupWriter<W> {
    /// Writes the first line and the chain's genesis hash.
    pub fn begin(mut output: W, genesis: &Hash) -> io::Result<Self> {
        output.write_all(&[MAGIC, VERSION].concat())?;
        let mut writer = Self { output, hasher: blake3::Hasher::new() };
        writer.write(GENESIS, &genesis.0)?;
        Ok(writer)
    }

    /// Writes one block. The caller must add them in order, from block 1.
    pub fn add(&mut self, committed: &CommittedBlock) -> io::Result<()> {
        self.write(BLOCK, &encode(committed))
    }

    /// Writes the end marker and flushes. Syncing a file is the caller's to do.
    pub fn finish(mut self) -> io::Result<()> {
        self.write(END, &[]).and_then(|()| self.output.flush())
    }

    /// Ends the stream with a message in place of the remaining blocks. The reader gets [`BackupError::Failed`].
    pub fn fail(mut self, cause: &str) -> io::Result<()> {
        self.write(FAILURE, cause.as_bytes()).and_then(|()| self.output.flush())
    }

    fn write(&mut self, kind: u8, payload: &[u8]) -> io::Result<()> {
        let head = encode(&(kind, u32::try_from(payload.len()).map_err(io::Error::other)?));
        let check = check_next(&mut self.hasher, &head, payload);
        [&head, payload, &check[..CHECK_BYTES]].iter().try_for_each(|part| self.output.write_all(part))
    }
}

/// Reads a backup as a stream. It checks only the checksums and the heights: the caller must verify each block's
/// certificate, and replay it.
pub struct BackupReader<R> {
    input: R,
    hasher: blake3::Hasher,
    genesis: Hash,
    height: Height,
}

impl<R: Read> BackupReader<R> {
    /// Reads the start of a backup, and checks that it is of the chain with this genesis hash.
    pub fn open(input: R, genesis: Hash) -> Result<Self, BackupError> {
        let mut reader = Self { input, hasher: blake3::Hasher::new(), genesis, height: 0 };
        match reader.read_bytes(MAGIC.len()) {
            Ok(magic) if magic == MAGIC => {}
            Err(BackupError::Io(cause)) => return Err(cause.into()),
            _ => return Err(BackupError::NotABackup),
        }
        if reader.read_bytes(VERSION.len())? != VERSION {
            return Err(BackupError::Format);
        }
        let (kind, payload) = reader.read_record()?;
        let stored = borsh::from_slice(&payload).ok().filter(|_| kind == GENESIS);
        match stored.ok_or(BackupError::Damaged(0))? {
            stored if stored == genesis => Ok(reader),
            stored => Err(BackupError::OtherChain { stored, given: genesis }),
        }
    }

    /// Blocks come in order from 1. `None` only at the end of a backup that is whole.
    pub fn next_block(&mut self) -> Result<Option<CommittedBlock>, BackupError> {
        let damaged = BackupError::Damaged(self.height);
        match self.read_record()? {
            (BLOCK, payload) => {
                self.height += 1;
                let committed = decode_exact::<CommittedBlock>(&payload, &self.genesis).ok();
                committed.filter(|committed| committed.height() == self.height).map(Some).ok_or(damaged)
            }
            (END, _) => match self.input.read_exact(&mut [0]) {
                Err(cause) if cause.kind() == ErrorKind::UnexpectedEof => Ok(None),
                Err(cause) => Err(cause.into()),
                Ok(()) => Err(damaged),
            },
            (FAILURE, cause) => Err(BackupError::Failed(String::from_utf8_lossy(&cause).into_owned())),
            _ => Err(damaged),
        }
    }

    fn read_record(&mut self) -> Result<(u8, Vec<u8>), BackupError> {
        let head = self.read_bytes(size_of::<u8>() + size_of::<u32>())?;
        let (kind, length): (u8, u32) = borsh::from_slice(&head)?;
        let payload = self.read_bytes(length as usize)?;
        let check = self.read_bytes(CHECK_BYTES)?;
        let holds = check_next(&mut self.hasher, &head, &payload).starts_with(&check);
        if holds { Ok((kind, payload)) } else { Err(BackupError::Damaged(self.height)) }
    }

    fn read_bytes(&mut self, count: usize) -> Result<Vec<u8>, BackupError> {
        let mut bytes = Vec::new();
        (&mut self.input).take(count as u64).read_to_end(&mut bytes)?;
        if bytes.len() == count { Ok(bytes) } else { Err(BackupError::CutShort(self.height)) }
    }
}
