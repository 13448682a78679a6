//! Writing an archive file, in the format that [`super::file`] describes.

use std::fs::{self, File};
use std::io::{self, BufWriter, Read, Seek, Write};
use std::path::PathBuf;
use std::sync::Arc;

use borsh::BorshDeserialize;
use paxledger_ledger::{Header, Height, encode};
use zstd::bulk::Compressor;

use super::BlockBytes;
use super::file::{ArchiveFile, Checks, Entry, FRAME_BYTES, MAGIC, OFFSET_BYTES, Piece};
use super::files::Files;
use super::name::FileName;
use super::shelf::DRAFT;
use crate::error::At;
use crate::folder::sync;
use crate::read_at::LocalFile;
use crate::{Heights, StoreError};

/// zstd's default. Higher levels gain little on keys and signatures.
const LEVEL: i32 = 3;
/// A draft is synced in pieces of this size, so that a sync of the journal never queues behind all of it.
const SYNC_BYTES: u64 = 4 << 20;
const BUFFER_BYTES: usize = 256 << 10;

/// The time in a block's head, which begins with its header.
pub(super) fn time_of(mut head: &[u8]) -> u64 {
    Header::deserialize(&mut head).map_or(0, |header| header.time_ms)
}

/// One file in the making. Only one may exist at a time. Dropping it leaves nothing behind.
pub(super) struct Writer<'a> {
    files: &'a Files,
    draft: PathBuf,
    checks: Checks,
    compressor: Compressor<'static>,
    /// The frames wait in this nameless file, since the tables go before them and their size is not known yet.
    spool: BufWriter<File>,
    /// Where each frame ends in the spool.
    frame_ends: Vec<u64>,
    /// The end of the stream, which does not fill a frame yet.
    unframed: Vec<u8>,
    entries: Vec<u8>,
    /// Of all blocks so far, to compare with what is read back.
    digest: blake3::Hasher,
    first: Height,
    /// The height to add next.
    pub next: Height,
    /// The heights that were added with a block.
    pub held: Heights,
    pub stream_bytes: u64,
    /// The times of its first and last block.
    pub times_ms: Option<(u64, u64)>,
}

fn digest_block(digest: &mut blake3::Hasher, BlockBytes { head, body }: &BlockBytes) {
    digest.update(&encode(&(head.len(), body.len()))).update(head).update(body);
}

impl<'a> Writer<'a> {
    pub fn begin(files: &'a Files, first: Height) -> Result<Self, StoreError> {
        let draft = files.shelf.folder.join(DRAFT);
        let spool =
            File::options().read(true).write(true).create(true).truncate(true).open(&draft).at(&draft)?;
        fs::remove_file(&draft).at(&draft)?;
        Ok(Self {
            files,
            checks: Checks::new(&files.genesis, first),
            compressor: Compressor::new(LEVEL).at(&draft)?,
            draft,
            spool: BufWriter::with_capacity(BUFFER_BYTES, spool),
            frame_ends: Vec::new(),
            unframed: Vec::with_capacity(FRAME_BYTES),
            entries: Vec::new(),
            digest: blake3::Hasher::new(),
            first,
            next: first,
            held: Heights::default(),
            stream_bytes: 0,
            times_ms: None,
        })
    }

    /// Adds the block at [`Self::next`], or with `None` a note that the file lacks it.
    pub fn add(&mut self, block: Option<&BlockBytes>) -> Result<(), StoreError> {
        let mut entry = Entry { start: self.stream_bytes, head_bytes: 0, body_bytes: 0 };
        if let Some(block @ BlockBytes { head, body }) = block {
            (entry.head_bytes, entry.body_bytes) = (head.len() as u32, body.len() as u32);
            self.extend_stream(head).and_then(|()| self.extend_stream(body)).at(&self.draft)?;
            digest_block(&mut self.digest, block);
            self.held.insert(self.next..=self.next);
            let time_ms = time_of(head);
            self.times_ms = Some((self.times_ms.map_or(time_ms, |(first, _)| first), time_ms));
        }
        self.entries.extend(self.checks.seal(Piece::Entry(self.next), encode(&entry)));
        self.next += 1;
        Ok(())
    }

    fn extend_stream(&mut self, mut bytes: &[u8]) -> io::Result<()> {
        self.stream_bytes += bytes.len() as u64;
        while let Some((filling, rest)) = bytes.split_at_checked(FRAME_BYTES - self.unframed.len()) {
            self.unframed.extend_from_slice(filling);
            self.end_frame()?;
            bytes = rest;
        }
        self.unframed.extend_from_slice(bytes);
        Ok(())
    }

    fn end_frame(&mut self) -> io::Result<()> {
        let piece = Piece::Frame(self.frame_ends.len() as u64);
        let frame = self.checks.seal(piece, self.compressor.compress(&self.unframed)?);
        self.unframed.clear();
        self.frame_ends.push(self.frame_ends.last().unwrap_or(&0) + frame.len() as u64);
        self.spool.write_all(&frame)
    }

    /// Syncs the file, reads it back, and puts it in place of the files that it covers. Returns the heights that it
    /// holds.
    pub fn publish(mut self) -> Result<Heights, StoreError> {
        let bytes = self.write_draft().at(&self.draft)?;
        sync(&self.draft)?;
        let (first, last) = (self.first, self.next - 1);
        // A rewritten file may lack its last blocks, and must not seem older for that.
        let replaced_ms = self.files.covering(last).map_or(0, |name| name.last_time_ms);
        let last_time_ms = self.times_ms.map_or(0, |(_, last)| last).max(replaced_ms);
        let name = FileName { first, last, last_time_ms, bytes, serial: self.files.next_serial() };
        self.verify(name)?;
        self.files.publish(&self.draft, name)?;
        Ok(std::mem::take(&mut self.held))
    }

    /// Returns its size.
    fn write_draft(&mut self) -> io::Result<u64> {
        self.end_frame()?;
        self.spool.rewind()?;
        let frames_start = MAGIC.len() + self.entries.len() + (self.frame_ends.len() + 1) * OFFSET_BYTES;
        let offsets = [&0].into_iter().chain(&self.frame_ends).map(|end| frames_start as u64 + end);
        let offsets: Vec<u8> = offsets.flat_map(u64::to_le_bytes).collect();
        let mut draft = File::create(&self.draft)?;
        [MAGIC, &self.entries, &offsets].iter().try_for_each(|part| draft.write_all(part))?;
        while io::copy(&mut self.spool.get_ref().take(SYNC_BYTES), &mut draft)? == SYNC_BYTES {
            draft.sync_data()?;
        }
        draft.stream_position()
    }

    fn verify(&self, name: FileName) -> Result<(), StoreError> {
        let bytes = Arc::new(LocalFile::open(&self.draft).at(&self.draft)?);
        let (file, mut digest) = (ArchiveFile::new(bytes, name, &self.files.genesis), blake3::Hasher::new());
        let read_back = |height| file.block(height).map(|block| digest_block(&mut digest, &block));
        match self.held.runs().flatten().try_for_each(read_back) {
            Ok(()) if digest.finalize() == self.digest.finalize() => Ok(()),
            Ok(()) | Err(StoreError::DamagedBlock(_)) => {
                Err(io::Error::other("it does not read back as it was written")).at(&self.draft)
            }
            Err(cause) => Err(cause),
        }
    }
}

impl Drop for Writer<'_> {
    /// A failed draft would keep a full disk full.
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.draft);
    }
}
