//! Writing a backup.

use std::io::{self, BufWriter, Write};

use borsh::BorshSerialize;
use paxledger_crypto::Hash;
use paxledger_ledger::{CommittedBlock, Pin, State, encode};

use super::{
    BLOCK, BackupStart, CHECK_BYTES, END, FAILURE, FORMAT_1, FORMAT_2, GENESIS, MAGIC, START, STATE,
    check_next,
};

/// A state goes out in pieces, so that neither side holds all its bytes.
const STATE_PIECE_BYTES: usize = 1 << 20;

/// Writes a backup as a stream. Without [`Self::finish`] at the end, a reader takes it as cut short.
pub struct BackupWriter<W> {
    output: W,
    hasher: blake3::Hasher,
    /// For the end marker. `None` in format 1, whose marker is empty.
    last_block: Option<Pin>,
}

impl<W: Write> BackupWriter<W> {
    /// Begins a full backup in format 1, which every release reads.
    pub fn begin(output: W, genesis: &Hash) -> io::Result<Self> {
        Self::in_format(FORMAT_1, output, genesis)
    }

    /// Begins a backup of any kind, in the newest format. [`BackupStart::Pruned`] needs [`Self::add_state`] next.
    pub fn begin_at(output: W, genesis: &Hash, start: &BackupStart) -> io::Result<Self> {
        let mut writer = Self::in_format(FORMAT_2, output, genesis)?;
        writer.last_block = Some(start.last_block(genesis));
        writer.write(START, &encode(start))?;
        Ok(writer)
    }

    fn in_format(format: &[u8], mut output: W, genesis: &Hash) -> io::Result<Self> {
        output.write_all(&[MAGIC, format].concat())?;
        let mut writer = Self { output, hasher: blake3::Hasher::new(), last_block: None };
        writer.write(GENESIS, &genesis.0)?;
        Ok(writer)
    }

    /// Writes the state that a pruned node's backup begins with.
    pub fn add_state(&mut self, state: &State) -> io::Result<()> {
        let mut pieces = BufWriter::with_capacity(STATE_PIECE_BYTES, StatePieces(self));
        state.serialize(&mut pieces)?;
        pieces.into_inner().map_err(io::IntoInnerError::into_error)?;
        self.add_state_piece(&[])
    }

    /// Copies a piece that [`BackupReader::next_state_piece`](super::BackupReader::next_state_piece) has given.
    pub fn add_state_piece(&mut self, piece: &[u8]) -> io::Result<()> {
        self.write(STATE, piece)
    }

    /// Writes one block. The caller must add them in order, from the backup's first height.
    pub fn add(&mut self, committed: &CommittedBlock) -> io::Result<()> {
        if let Some(last) = &mut self.last_block {
            *last = Pin::new(committed.height(), committed.certified.block.header.hash());
        }
        self.write(BLOCK, &encode(committed))
    }

    /// Writes the end marker and flushes. Syncing a file is the caller's to do.
    pub fn finish(mut self) -> io::Result<()> {
        let marker = self.last_block.map(|last| encode(&(last.height, last.hash)));
        self.write(END, &marker.unwrap_or_default()).and_then(|()| self.output.flush())
    }

    /// Ends the stream with a message in place of the remaining blocks. The reader gets
    /// [`BackupError::Failed`](super::BackupError::Failed).
    pub fn fail(mut self, cause: &str) -> io::Result<()> {
        self.write(FAILURE, cause.as_bytes()).and_then(|()| self.output.flush())
    }

    fn write(&mut self, kind: u8, payload: &[u8]) -> io::Result<()> {
        let head = encode(&(kind, u32::try_from(payload.len()).map_err(io::Error::other)?));
        let check = check_next(&mut self.hasher, &head, payload);
        [&head, payload, &check[..CHECK_BYTES]].iter().try_for_each(|part| self.output.write_all(part))
    }
}

/// Turns each write into one piece of a state.
struct StatePieces<'a, W>(&'a mut BackupWriter<W>);

impl<W: Write> Write for StatePieces<'_, W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if !bytes.is_empty() {
            self.0.add_state_piece(bytes)?;
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
