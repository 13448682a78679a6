//! The files of the saved state. Each is written whole under another name and then renamed, so a kill or a full disk
//! leaves the state as it was last saved.
//!
//! ```text
//! state                 = magic | header | certificate, unless it is block 0 | state | checksum
//! state-deltas/<height> = magic | header | certificate | hash of the block that it starts at | delta | checksum
//! ```

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};

use borsh::{BorshDeserialize, BorshSerialize};
use paxledger_crypto::Hash;
use paxledger_ledger::{Certificate, Header, Height, Snapshot, State, StateDelta};

use crate::folder::{STATE, STATE_DELTAS, create_folder, entries, remove};
use crate::{CertifiedState, DataFolder, StoreError, checksummed_file};

const BASE_MAGIC: &[u8] = b"paxledger/state-file/1\n";
const DELTA_MAGIC: &[u8] = b"paxledger/state-delta/1\n";

/// A state with the certificate of its block. Only block 0 has none.
#[derive(Clone)]
pub(super) struct Saved {
    pub snapshot: Snapshot,
    pub certificate: Option<Certificate>,
}

impl Saved {
    /// Fails unless the parts belong together, and to this chain.
    pub fn checked(
        header: Header,
        certificate: Option<Certificate>,
        state: State,
        genesis: Hash,
    ) -> io::Result<Self> {
        let is_of_chain = match &certificate {
            Some(certificate) => header.genesis == genesis && certificate.statement.names(&header),
            None => header.hash() == genesis,
        };
        if !is_of_chain || state.root() != header.state_root {
            return Err(io::ErrorKind::InvalidData.into());
        }
        Ok(Self { snapshot: Snapshot { genesis, hash: header.hash(), header, state }, certificate })
    }

    pub fn certified(self) -> Option<CertifiedState> {
        Some(CertifiedState { snapshot: self.snapshot, certificate: self.certificate? })
    }

    pub fn height(&self) -> Height {
        self.snapshot.header.height
    }
}

#[derive(Clone)]
pub(super) struct Files {
    base: PathBuf,
    deltas: PathBuf,
}

impl Files {
    pub fn of(folder: &DataFolder) -> Self {
        Self { base: folder.join(STATE), deltas: folder.join(STATE_DELTAS) }
    }

    /// The newest state that is intact, and the heights of the deltas that lead to it from the base.
    pub fn load(&self, genesis: Hash) -> Result<Option<(Saved, Vec<Height>)>, StoreError> {
        let mut deltas = self.delta_heights()?;
        // A delta changes the state in place, to save memory. So after a bad one, the reading begins again.
        'again: loop {
            let mut saved = match self.read_base(genesis) {
                Ok(Some(base)) => base,
                Ok(None) => return Ok(None),
                Err(cause) if cause.is_damage() => {
                    tracing::warn!("{cause}, so all blocks are replayed");
                    return Ok(None);
                }
                Err(cause) => return Err(cause),
            };
            deltas.retain(|height| *height > saved.height());
            for (place, height) in deltas.clone().into_iter().enumerate() {
                let reached = saved.height();
                match self.read_delta(height, saved) {
                    Ok(Some(next)) => {
                        saved = next;
                        continue;
                    }
                    Ok(None) => {}
                    Err(cause) if cause.is_damage() => {
                        tracing::warn!("{cause}, so the blocks after {reached} are replayed");
                    }
                    Err(cause) => return Err(cause),
                }
                deltas.truncate(place);
                continue 'again;
            }
            return Ok(Some((saved, deltas)));
        }
    }

    pub fn newest_header(&self) -> Result<Option<Header>, StoreError> {
        let header =
            |path: &Path, magic| checksummed_file::read_streamed(path, magic, Header::deserialize_reader);
        let newest = self.delta_heights()?.pop().map(|height| header(&self.delta(height), DELTA_MAGIC));
        let headers = header(&self.base, BASE_MAGIC)?.into_iter().chain(newest.transpose()?.flatten());
        Ok(headers.max_by_key(|header| header.height))
    }

    fn read_base(&self, genesis: Hash) -> Result<Option<Saved>, StoreError> {
        checksummed_file::read_streamed(&self.base, BASE_MAGIC, |reader| {
            let header = Header::deserialize_reader(reader)?;
            let certificate =
                (header.height > 0).then(|| Certificate::deserialize_reader(reader)).transpose()?;
            Saved::checked(header, certificate, State::try_from_reader(reader)?, genesis)
        })
    }

    fn read_delta(&self, height: Height, Saved { snapshot, .. }: Saved) -> Result<Option<Saved>, StoreError> {
        checksummed_file::read_streamed(&self.delta(height), DELTA_MAGIC, |reader| {
            let (header, certificate, start) = <(Header, Certificate, Hash)>::deserialize_reader(reader)?;
            if start != snapshot.hash || header.height != height {
                return Err(io::ErrorKind::InvalidData.into());
            }
            Saved::checked(header, Some(certificate), snapshot.state.with_delta(reader)?, snapshot.genesis)
        })
    }

    /// Gives up with an error soon after `is_cancelled` is set.
    pub fn write_base(&self, saved: &Saved, is_cancelled: &AtomicBool) -> Result<(), StoreError> {
        checksummed_file::write(&self.base, BASE_MAGIC, &Base { saved, is_cancelled })
    }

    /// `delta` leads from the block with the hash `start` to this one.
    pub fn write_delta(
        &self,
        (header, certificate): (&Header, &Certificate),
        start: Hash,
        delta: &StateDelta,
    ) -> Result<(), StoreError> {
        create_folder(&self.deltas)?;
        checksummed_file::write(&self.delta(header.height), DELTA_MAGIC, &(header, certificate, start, delta))
    }

    /// Deletes every other delta, and any draft that a kill has left.
    pub fn keep_only_deltas(&self, kept: &[Height]) -> Result<(), StoreError> {
        let is_kept = |path: &PathBuf| height_of(path).is_some_and(|height| kept.contains(&height));
        self.delta_files()?.iter().filter(|path| !is_kept(path)).try_for_each(|path| remove(path))
    }

    /// Deletes the half-written base that a kill may have left.
    pub fn remove_draft(&self) -> Result<(), StoreError> {
        remove(&self.base.with_extension("draft"))
    }

    /// The bytes of the base, and of these deltas together. `None` if one of the files is gone.
    pub fn sizes(&self, deltas: &[Height]) -> Option<(u64, u64)> {
        let size = |path: &Path| path.metadata().ok().map(|file| file.len());
        size(&self.base).zip(deltas.iter().map(|height| size(&self.delta(*height))).sum())
    }

    /// Whether the base and these deltas can be read, and their checksums hold. If not, it logs why.
    pub fn are_intact(&self, deltas: &[Height]) -> bool {
        let deltas = deltas.iter().map(|height| (self.delta(*height), DELTA_MAGIC));
        std::iter::once((self.base.clone(), BASE_MAGIC)).chain(deltas).all(|(path, magic)| {
            let cause = match checksummed_file::read_streamed(&path, magic, |_| Ok(())) {
                Ok(Some(())) => return true,
                Ok(None) => format!("{} is gone", path.display()),
                Err(cause) => cause.to_string(),
            };
            tracing::warn!("{cause}, so the state is saved anew");
            false
        })
    }

    pub fn free_bytes(&self) -> u64 {
        let disk = rustix::fs::statvfs(&self.deltas);
        disk.map_or(u64::MAX, |disk| disk.f_bavail.saturating_mul(disk.f_frsize))
    }

    fn delta(&self, height: Height) -> PathBuf {
        self.deltas.join(format!("{height:012}"))
    }

    fn delta_files(&self) -> Result<Vec<PathBuf>, StoreError> {
        if self.deltas.exists() { entries(&self.deltas) } else { Ok(Vec::new()) }
    }

    fn delta_heights(&self) -> Result<Vec<Height>, StoreError> {
        let mut heights: Vec<_> = self.delta_files()?.iter().filter_map(|path| height_of(path)).collect();
        heights.sort_unstable();
        Ok(heights)
    }
}

fn height_of(delta: &Path) -> Option<Height> {
    delta.file_name()?.to_str()?.parse().ok()
}

struct Base<'a> {
    saved: &'a Saved,
    is_cancelled: &'a AtomicBool,
}

impl BorshSerialize for Base<'_> {
    fn serialize<W: Write>(&self, writer: &mut W) -> io::Result<()> {
        let Saved { snapshot, certificate } = self.saved;
        snapshot.header.serialize(writer)?;
        certificate.iter().try_for_each(|certificate| certificate.serialize(writer))?;
        snapshot.state.serialize(&mut Cancellable(writer, self.is_cancelled))
    }
}

struct Cancellable<'a, W>(W, &'a AtomicBool);

impl<W: Write> Write for Cancellable<'_, W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.1.load(Ordering::Relaxed) { Err(io::Error::other("cancelled")) } else { self.0.write(bytes) }
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}
