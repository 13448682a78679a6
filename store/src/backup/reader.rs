//! Reading a backup.

use std::io::{self, Cursor, ErrorKind, Read, Seek, SeekFrom};

use paxledger_crypto::Hash;
use paxledger_ledger::{CommittedBlock, Height, Pin, State, decode_exact};

use super::{
    BLOCK, BackupError, BackupStart, CHECK_BYTES, END, FAILURE, FORMAT_1, FORMAT_2, GENESIS, HEAD_BYTES,
    MAGIC, START, STATE, check_next,
};

/// The payload of the end marker in format 2: a height and a hash.
const END_BYTES: usize = size_of::<Height>() + size_of::<Hash>();

/// Reads a backup as a stream. It checks only the checksums and the heights: the caller must verify each block's
/// certificate, and replay it.
pub struct BackupReader<R> {
    input: R,
    hasher: blake3::Hasher,
    genesis: Hash,
    is_format_1: bool,
    /// Whether the input must end where the backup does.
    is_alone: bool,
    start: BackupStart,
    is_in_state: bool,
    /// Of the last block read, or of the one before the first.
    height: Height,
    last_block: Pin,
}

impl<R: Read> BackupReader<R> {
    /// Reads the start of a backup, and checks that it is of the chain with this genesis hash.
    pub fn open(input: R, genesis: Hash) -> Result<Self, BackupError> {
        Ok(Self { is_alone: true, ..Self::open_in_series(input, genesis)? })
    }

    /// Like [`Self::open`], for an input in which another backup may follow. [`Self::into_input`] leads to that one.
    pub fn open_in_series(input: R, genesis: Hash) -> Result<Self, BackupError> {
        let mut reader = Self {
            input,
            hasher: blake3::Hasher::new(),
            genesis,
            is_format_1: false,
            is_alone: false,
            start: BackupStart::Genesis,
            is_in_state: false,
            height: 0,
            last_block: Pin::new(0, genesis),
        };
        match reader.read_bytes(MAGIC.len()) {
            Ok(magic) if magic == MAGIC => {}
            Err(BackupError::Io(cause)) => return Err(cause.into()),
            _ => return Err(BackupError::NotABackup),
        }
        reader.is_format_1 = match &reader.read_bytes(FORMAT_1.len())?[..] {
            FORMAT_1 => true,
            FORMAT_2 => false,
            _ => return Err(BackupError::Format),
        };
        let stored = reader.read_value(GENESIS)?;
        if stored != genesis {
            return Err(BackupError::OtherChain { stored, given: genesis });
        }
        if !reader.is_format_1 {
            reader.start = reader.read_value(START)?;
            reader.height = reader.start.first_height().checked_sub(1).ok_or(BackupError::Damaged(0))?;
            reader.last_block = reader.start.last_block(&genesis);
            reader.is_in_state = matches!(reader.start, BackupStart::Pruned(_));
        }
        Ok(reader)
    }

    /// Which kind of backup it is, and where its blocks begin.
    pub fn start(&self) -> &BackupStart {
        &self.start
    }

    /// Decodes the state of a pruned node's backup. The caller must compare its root with a certified header's.
    pub fn read_state(&mut self) -> Result<State, BackupError> {
        let mut bytes = StateBytes { reader: self, piece: Cursor::default(), failure: None };
        let (state, failure) = (borsh::from_reader(&mut bytes), bytes.failure);
        failure.map_or_else(|| state.map_err(|_| BackupError::Damaged(self.height)), Err)
    }

    /// The next piece of that state, to copy it without decoding it. The last is empty, and `None` comes after that.
    pub fn next_state_piece(&mut self) -> Result<Option<Vec<u8>>, BackupError> {
        if !self.is_in_state {
            return Ok(None);
        }
        let (STATE, piece) = self.read_record()? else { return Err(BackupError::Damaged(self.height)) };
        self.is_in_state = !piece.is_empty();
        Ok(Some(piece))
    }

    /// Blocks come in order from the first height. `None` only at the end of a backup that is whole. A state that
    /// has not been read is passed over.
    pub fn next_block(&mut self) -> Result<Option<CommittedBlock>, BackupError> {
        while self.next_state_piece()?.is_some() {}
        let damaged = BackupError::Damaged(self.height);
        match self.read_record()? {
            (BLOCK, payload) => {
                let is_next =
                    |committed: &CommittedBlock| self.height.checked_add(1) == Some(committed.height());
                let committed = decode_exact(&payload, &self.genesis).ok().filter(is_next).ok_or(damaged)?;
                self.height = committed.height();
                self.last_block = Pin::new(self.height, committed.certified.block.header.hash());
                Ok(Some(committed))
            }
            (END, marker) => {
                let names_last = self.is_format_1
                    || (pin_in(&marker) == Some(self.last_block) && self.last_block.height == self.height);
                if names_last && (!self.is_alone || self.is_at_end()?) { Ok(None) } else { Err(damaged) }
            }
            _ => Err(damaged),
        }
    }

    /// The input, at the first byte that has not been read.
    pub fn into_input(self) -> R {
        self.input
    }

    fn is_at_end(&mut self) -> io::Result<bool> {
        match self.input.read_exact(&mut [0]) {
            Err(cause) if cause.kind() == ErrorKind::UnexpectedEof => Ok(true),
            read => read.map(|()| false),
        }
    }

    fn read_value<T: borsh::BorshDeserialize>(&mut self, wanted: u8) -> Result<T, BackupError> {
        let (kind, payload) = self.read_record()?;
        borsh::from_slice(&payload).ok().filter(|_| kind == wanted).ok_or(BackupError::Damaged(self.height))
    }

    fn read_record(&mut self) -> Result<(u8, Vec<u8>), BackupError> {
        let head = self.read_bytes(HEAD_BYTES)?;
        let (kind, length): (u8, u32) = borsh::from_slice(&head)?;
        let payload = self.read_bytes(length as usize)?;
        let check = self.read_bytes(CHECK_BYTES)?;
        match kind {
            _ if !check_next(&mut self.hasher, &head, &payload).starts_with(&check) => {
                Err(BackupError::Damaged(self.height))
            }
            FAILURE => Err(BackupError::Failed(String::from_utf8_lossy(&payload).into_owned())),
            _ => Ok((kind, payload)),
        }
    }

    fn read_bytes(&mut self, count: usize) -> Result<Vec<u8>, BackupError> {
        let mut bytes = Vec::new();
        (&mut self.input).take(count as u64).read_to_end(&mut bytes)?;
        if bytes.len() == count { Ok(bytes) } else { Err(BackupError::CutShort(self.height)) }
    }
}

impl<R: Read + Seek> BackupReader<R> {
    /// The backup's last block, after which an increment begins. In format 2 only the end marker is read, so the
    /// rest of the backup is not checked.
    pub fn last_block(mut self) -> Result<Pin, BackupError> {
        if !self.is_format_1 {
            let place = self.input.stream_position()?;
            self.input.seek(SeekFrom::End(-((HEAD_BYTES + END_BYTES + CHECK_BYTES) as i64)))?;
            let (head, marker) = (self.read_bytes(HEAD_BYTES)?, self.read_bytes(END_BYTES)?);
            let is_marker = borsh::from_slice(&head).ok() == Some((END, END_BYTES as u32));
            if let Some(last) = pin_in(&marker).filter(|_| is_marker) {
                return Ok(last);
            }
            // Reading it through shows what is wrong.
            self.input.seek(SeekFrom::Start(place))?;
        }
        while self.next_block()?.is_some() {}
        Ok(self.last_block)
    }
}

fn pin_in(marker: &[u8]) -> Option<Pin> {
    borsh::from_slice(marker).ok().map(|(height, hash)| Pin::new(height, hash))
}

/// The pieces of a state, as one stream.
struct StateBytes<'a, R> {
    reader: &'a mut BackupReader<R>,
    piece: Cursor<Vec<u8>>,
    /// Kept here, since borsh replaces the errors of its input.
    failure: Option<BackupError>,
}

impl<R: Read> Read for StateBytes<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.piece.position() == self.piece.get_ref().len() as u64 && self.failure.is_none() {
            match self.reader.next_state_piece() {
                Ok(piece) => self.piece = Cursor::new(piece.unwrap_or_default()),
                Err(cause) => self.failure = Some(cause),
            }
        }
        self.piece.read(buffer)
    }
}
