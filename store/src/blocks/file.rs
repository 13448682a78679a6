//! The format of an archive file, and reading one.
//!
//! ```text
//! file  = MAGIC | an entry for each height | the offset of each frame, and of the end | frames
//! entry = place in the stream u64 | length of the head u32 | length of the body u32 | check (8)
//! frame = zstd of the stream's next 8 KiB | check (8)
//! ```
//!
//! The *stream* is each block's head and body in turn. Frames take no notice of where blocks end, so small blocks
//! are compressed together. Every place in the tables follows from the file's name, and each entry and frame is
//! checked alone, so damage takes only the blocks that it touches.

use std::cell::RefCell;
use std::io::{self, ErrorKind};
use std::ops::Range;
use std::sync::Arc;

use borsh::{BorshDeserialize, BorshSerialize};
use paxledger_crypto::Hash;
use paxledger_ledger::{Height, encode};
use zstd::bulk::Decompressor;

use super::BlockBytes;
use super::name::FileName;
use super::shelf::read_error;
use crate::StoreError;
use crate::chunks::Part;
use crate::read_at::ReadAt;

/// It is for people and other tools. The node goes by the name and the checks.
pub(super) const MAGIC: &[u8] = b"paxledger/blocks/2\n";
/// Larger frames would hardly compress better, since most of what is left is keys and signatures.
pub(super) const FRAME_BYTES: usize = 8 << 10;
/// More than zstd and the check can make of a frame.
const MAX_STORED_FRAME_BYTES: u64 = FRAME_BYTES as u64 + 256;
const CHECK_BYTES: usize = 8;
const ENTRY_BYTES: usize = 16 + CHECK_BYTES;
pub(super) const OFFSET_BYTES: usize = size_of::<u64>();

thread_local! {
    /// Making one takes longer than a frame does.
    static DECOMPRESSOR: RefCell<Decompressor<'static>> = RefCell::default();
}

/// Where a block is in the stream. A block that the file lacks has no head.
#[derive(BorshSerialize, BorshDeserialize)]
pub(super) struct Entry {
    pub start: u64,
    pub head_bytes: u32,
    pub body_bytes: u32,
}

impl Entry {
    fn head(&self) -> Range<u64> {
        self.start..self.start.saturating_add(self.head_bytes.into())
    }

    fn body(&self) -> Range<u64> {
        self.head().end..self.head().end.saturating_add(self.body_bytes.into())
    }
}

#[derive(Clone, Copy, BorshSerialize)]
pub(super) enum Piece {
    Entry(Height),
    Frame(u64),
}

/// Makes and tests the checks. They cover the chain, the file's first height and the piece's place too, so that
/// intact bytes in the wrong place do not pass.
pub(super) struct Checks(Hash);

impl Checks {
    pub fn new(genesis: &Hash, first: Height) -> Self {
        Self(Hash::tagged("paxledger/blocks/2", &(genesis, first)))
    }

    fn of(&self, piece: Piece, data: &[u8]) -> blake3::Hash {
        blake3::Hasher::new_keyed(&self.0.0).update(data).update(&encode(&piece)).finalize()
    }

    pub fn seal(&self, piece: Piece, mut data: Vec<u8>) -> Vec<u8> {
        let check = self.of(piece, &data);
        data.extend(&check.as_bytes()[..CHECK_BYTES]);
        data
    }

    fn unseal<'a>(&self, piece: Piece, sealed: &'a [u8]) -> io::Result<&'a [u8]> {
        let (data, check) = sealed.split_last_chunk::<CHECK_BYTES>().ok_or(ErrorKind::InvalidData)?;
        if self.of(piece, data).as_bytes().starts_with(check) { Ok(data) } else { Err(invalid()) }
    }
}

fn invalid() -> io::Error {
    ErrorKind::InvalidData.into()
}

/// What the frame of this number has of a range of the stream.
fn part_of<'a>(frame: &'a [u8], number: u64, range: &Range<u64>) -> io::Result<&'a [u8]> {
    let within =
        |place: u64| place.saturating_sub(number * FRAME_BYTES as u64).min(FRAME_BYTES as u64) as usize;
    frame.get(within(range.start)..within(range.end)).ok_or_else(invalid)
}

/// An open archive file. It keeps none of its tables in memory.
pub(super) struct ArchiveFile {
    bytes: Arc<dyn ReadAt>,
    name: FileName,
    checks: Checks,
    /// The number and the contents of the last frame read, in which the next block most often begins.
    last_frame: RefCell<Option<(u64, Vec<u8>)>>,
}

impl ArchiveFile {
    pub fn new(bytes: Arc<dyn ReadAt>, name: FileName, genesis: &Hash) -> Self {
        Self { bytes, checks: Checks::new(genesis, name.first), name, last_frame: RefCell::default() }
    }

    /// The bytes in `range`, or as many of them as there are.
    pub fn get(&self, height: Height, part: Part, range: Range<usize>) -> Result<Vec<u8>, StoreError> {
        self.read_from(height, |entry| {
            let whole = match part {
                Part::Head => entry.head(),
                Part::Body => entry.body(),
            };
            let place = |offset: usize| whole.start.saturating_add(offset as u64).min(whole.end);
            self.stream(place(range.start)..place(range.end))
        })
    }

    pub fn block(&self, height: Height) -> Result<BlockBytes, StoreError> {
        self.read_from(height, |entry| {
            let mut body = self.stream(entry.start..entry.body().end)?;
            let head = body.drain(..body.len().min(entry.head_bytes as usize)).collect();
            Ok(BlockBytes { head, body })
        })
    }

    /// The size of its blocks before compression.
    pub fn stream_bytes(&self) -> Result<u64, StoreError> {
        self.read_from(self.name.last, |entry| Ok(entry.body().end))
    }

    fn read_from<T>(
        &self,
        height: Height,
        read: impl FnOnce(Entry) -> io::Result<T>,
    ) -> Result<T, StoreError> {
        self.entry(height).and_then(read).map_err(|cause| read_error(cause, &self.name.to_string(), height))
    }

    fn entry_offset(&self, height: Height) -> u64 {
        MAGIC.len() as u64 + (height - self.name.first) * ENTRY_BYTES as u64
    }

    fn entry(&self, height: Height) -> io::Result<Entry> {
        let sealed = self.read(self.entry_offset(height), ENTRY_BYTES as u64)?;
        let entry: Entry = borsh::from_slice(self.checks.unseal(Piece::Entry(height), &sealed)?)?;
        if entry.head_bytes == 0 { Err(invalid()) } else { Ok(entry) }
    }

    /// One read for the frames' offsets, and one for the frames. A wrong offset makes a frame fail its check.
    fn stream(&self, mut range: Range<u64>) -> io::Result<Vec<u8>> {
        let (frame_bytes, offset_bytes) = (FRAME_BYTES as u64, OFFSET_BYTES as u64);
        let mut wanted = Vec::new();
        if let Some((number, frame)) = &*self.last_frame.borrow()
            && *number == range.start / frame_bytes
            && !range.is_empty()
        {
            wanted.extend_from_slice(part_of(frame, *number, &range)?);
            range.start += wanted.len() as u64;
        }
        if range.is_empty() {
            return Ok(wanted);
        }
        let frames = range.start / frame_bytes..range.end.div_ceil(frame_bytes);
        let place = self.entry_offset(self.name.last + 1) + frames.start * offset_bytes;
        let table = self.read(place, (frames.end - frames.start + 1) * offset_bytes)?;
        let offsets: Vec<_> = table.as_chunks().0.iter().copied().map(u64::from_le_bytes).collect();
        if offsets.windows(2).any(|pair| pair[1] < pair[0] || pair[1] - pair[0] > MAX_STORED_FRAME_BYTES) {
            return Err(invalid());
        }
        let stored = self.read(offsets[0], offsets[offsets.len() - 1] - offsets[0])?;
        let (last, mut frame) = (frames.end - 1, Vec::with_capacity(FRAME_BYTES));
        for (number, pair) in frames.zip(offsets.windows(2)) {
            let sealed = &stored[(pair[0] - offsets[0]) as usize..(pair[1] - offsets[0]) as usize];
            let compressed = self.checks.unseal(Piece::Frame(number), sealed)?;
            frame.clear();
            DECOMPRESSOR
                .with_borrow_mut(|zstd| zstd.decompress_to_buffer(compressed, &mut frame))
                .map_err(|_| invalid())?;
            wanted.extend_from_slice(part_of(&frame, number, &range)?);
        }
        self.last_frame.replace(Some((last, frame)));
        Ok(wanted)
    }

    fn read(&self, offset: u64, length: u64) -> io::Result<Vec<u8>> {
        if offset.saturating_add(length) > self.bytes.size() {
            return Err(ErrorKind::UnexpectedEof.into());
        }
        let mut bytes = vec![0; length as usize];
        self.bytes.read_exact_at(&mut bytes, offset).map(|()| bytes)
    }
}
