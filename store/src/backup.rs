//! The bytes of a backup, in a file or on their way from a running node.

use std::io::{self, ErrorKind, Read, Write};

use paxledger_crypto::Hash;
use paxledger_ledger::{Height, Settled, decode_exact, encode};

const MAGIC: &[u8] = b"paxledger/backup/";
const VERSION: &[u8] = b"1\n";
const CHECK_BYTES: usize = 16;

const GENESIS: u8 = 0;
const BLOCK: u8 = 1;
const END: u8 = 2;
/// Only a running node sends this, in place of the rest.
const FAILURE: u8 = 3;

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum BackupError {
    #[error("it is not a paxledger backup")]
    NotABackup,
    #[error("it has a format that this release does not read; use a newer release")]
    Format,
    #[error("it is of the chain with genesis hash {stored}, but the genesis file's hash is {given}")]
    OtherChain { stored: Hash, given: Hash },
    #[error("it is damaged after block {0}")]
    Damaged(Height),
    #[error("it is cut short after block {0}")]
    CutShort(Height),
    #[error("{0}")]
    Failed(String),
    #[error(transparent)]
    Io(#[from] io::Error),
}

/// Each record's check covers all records up to it.
fn check_next(hasher: &mut blake3::Hasher, head: &[u8], payload: &[u8]) -> [u8; 32] {
    hasher.update(head).update(payload).finalize().into()
}

pub struct BackupWriter<W> {
    output: W,
    hasher: blake3::Hasher,
}

impl<W: Write> BackupWriter<W> {
    pub fn begin(mut output: W, genesis: &Hash) -> io::Result<Self> {
        output.write_all(&[MAGIC, VERSION].concat())?;
        let mut writer = Self { output, hasher: blake3::Hasher::new() };
        writer.write(GENESIS, &genesis.0)?;
        Ok(writer)
    }

    pub fn add(&mut self, settled: &Settled) -> io::Result<()> {
        self.write(BLOCK, &encode(settled))
    }

    pub fn finish(mut self) -> io::Result<()> {
        self.write(END, &[]).and_then(|()| self.output.flush())
    }

    pub fn fail(mut self, cause: &str) -> io::Result<()> {
        self.write(FAILURE, cause.as_bytes()).and_then(|()| self.output.flush())
    }

    fn write(&mut self, kind: u8, payload: &[u8]) -> io::Result<()> {
        let head = encode(&(kind, u32::try_from(payload.len()).map_err(io::Error::other)?));
        let check = check_next(&mut self.hasher, &head, payload);
        [&head, payload, &check[..CHECK_BYTES]].iter().try_for_each(|part| self.output.write_all(part))
    }
}

pub struct BackupReader<R> {
    input: R,
    hasher: blake3::Hasher,
    genesis: Hash,
    height: Height,
}

impl<R: Read> BackupReader<R> {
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
    pub fn next_block(&mut self) -> Result<Option<Settled>, BackupError> {
        let damaged = BackupError::Damaged(self.height);
        match self.read_record()? {
            (BLOCK, payload) => {
                self.height += 1;
                let settled = decode_exact::<Settled>(&payload, &self.genesis).ok();
                settled.filter(|settled| settled.height() == self.height).map(Some).ok_or(damaged)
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
