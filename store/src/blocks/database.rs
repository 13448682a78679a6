//! One sled database, `blocks/<number>/`, and the record of which blocks it *claims*: those for which it has the
//! copy that counts. A closed database gives up its claims as its blocks reach files, and is deleted with the last.

use std::fs;
use std::ops::{Range, RangeInclusive};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use borsh::{BorshDeserialize, BorshSerialize};
use parking_lot::Mutex;
use paxledger_ledger::Height;

use super::worker::{Signal, retry_delays};
use super::{BlockBytes, RANGE_MS};
use crate::chunks::{Chunks, Part};
use crate::engine::DATA;
use crate::error::At;
use crate::folder::entries;
use crate::{Heights, StoreError, checksummed_file};

const CLAIMS: &str = "claims";
const CLAIMS_MAGIC: &[u8] = b"paxledger/claims/2\n";

/// The `claims` file. It is apart from sled, which silently drops all that follows any damage.
#[derive(Clone, Default, PartialEq, BorshSerialize, BorshDeserialize)]
pub(super) struct Claims {
    heights: Heights,
    /// The size of all that was put.
    bytes: u64,
    /// The times of the first and the last block that were put as the chain's newest.
    times_ms: Option<(u64, u64)>,
}

impl Claims {
    pub fn of(heights: Heights) -> Self {
        Self { heights, ..Self::default() }
    }

    pub fn save_in(&self, folder: &Path) -> Result<(), StoreError> {
        checksummed_file::write(&folder.join(CLAIMS), CLAIMS_MAGIC, self)
    }

    /// `None` if the file is absent or damaged.
    fn saved_in(folder: &Path) -> Result<Option<Self>, StoreError> {
        match checksummed_file::read(&folder.join(CLAIMS), CLAIMS_MAGIC, |bytes| {
            borsh::from_slice(bytes).ok()
        }) {
            Err(cause) if cause.is_damage() => Ok(None),
            read => read,
        }
    }
}

pub(super) struct Database {
    pub number: u64,
    pub folder: PathBuf,
    /// Unset until sled has been opened. `None` if damage keeps it from opening.
    chunks: OnceLock<Option<Chunks>>,
    opening: Mutex<()>,
    claims: Mutex<Claims>,
    saved: Mutex<Option<Claims>>,
    /// The blocks that conversion could not read. They stay claimed until they are mended, so that the database is
    /// there for `repair` to search.
    unreadable: Mutex<Heights>,
}

impl PartialEq for Database {
    fn eq(&self, other: &Self) -> bool {
        self.number == other.number
    }
}

pub(super) fn folder_of(blocks: &Path, number: u64) -> PathBuf {
    blocks.join(format!("{number:06}"))
}

/// The number and the folder of each database in `blocks`, oldest first.
pub(crate) fn database_folders(blocks: &Path) -> Result<Vec<(u64, PathBuf)>, StoreError> {
    let numbered = |path: PathBuf| {
        let number = u64::from(path.file_name()?.to_str()?.parse::<u32>().ok()?);
        (folder_of(blocks, number) == path).then_some((number, path))
    };
    let mut folders: Vec<_> = entries(blocks)?.into_iter().filter_map(numbered).collect();
    folders.sort();
    Ok(folders)
}

impl Database {
    /// Opens it, or creates it.
    pub fn open_live(blocks: &Path, number: u64) -> Result<Self, StoreError> {
        Self::new(blocks, number, Some(Chunks::open(&folder_of(blocks, number))?))
    }

    /// It cannot be read before [`Self::open`].
    pub fn closed(blocks: &Path, number: u64) -> Result<Self, StoreError> {
        Self::new(blocks, number, None)
    }

    fn new(blocks: &Path, number: u64, mut chunks: Option<Chunks>) -> Result<Self, StoreError> {
        let folder = folder_of(blocks, number);
        let saved = Claims::saved_in(&folder)?;
        let claims = match saved.clone() {
            Some(claims) => claims,
            None => {
                let opened = chunks.take().map_or_else(|| Chunks::open(&folder), Ok)?;
                let (heights, bytes) = chunks.insert(opened).survey()?;
                Claims { heights, bytes, times_ms: None }
            }
        };
        Ok(Self {
            number,
            folder,
            chunks: chunks.map_or_else(OnceLock::new, |chunks| Some(chunks).into()),
            opening: Mutex::default(),
            claims: Mutex::new(claims),
            saved: Mutex::new(saved),
            unreadable: Mutex::default(),
        })
    }

    /// Opens sled, or waits for the thread that is doing so. If it is too damaged to open, so are all its blocks.
    pub fn open(&self) -> Result<(), StoreError> {
        let _opening = self.opening.lock();
        if !self.is_ready() {
            let chunks = match Chunks::open(&self.folder) {
                Err(cause) if cause.is_damage() => {
                    tracing::warn!(%cause, "{} does not open", self.folder.display());
                    None
                }
                opened => Some(opened?),
            };
            self.chunks.get_or_init(|| chunks);
        }
        Ok(())
    }

    /// Nothing waits for the thread to end, since sled cannot be interrupted while it opens.
    pub fn open_in_background(self: &Arc<Self>, when_open: Arc<Signal>) -> Result<(), StoreError> {
        tracing::info!(
            "opening {} in the background; until then its blocks cannot be read",
            self.folder.display()
        );
        let database = Arc::downgrade(self);
        let open = move || {
            for delay in retry_delays() {
                let Some(Err(cause)) = database.upgrade().map(|database| database.open()) else { break };
                tracing::warn!(%cause, "a closed block database does not open; this is tried again");
                std::thread::sleep(delay);
            }
            when_open.wake();
        };
        std::thread::Builder::new().name("opener".to_owned()).spawn(open).map(drop).at(&self.folder)
    }

    /// Whether [`Self::open`] has succeeded.
    pub fn is_ready(&self) -> bool {
        self.chunks.get().is_some()
    }

    fn chunks(&self, height: Height) -> Result<&Chunks, StoreError> {
        match self.chunks.get() {
            Some(chunks) => chunks.as_ref().ok_or(StoreError::DamagedBlock(height)),
            None => Err(StoreError::Missing(self.claimed())),
        }
    }

    /// Claims the blocks that were appended after the last sync, as far as they have survived.
    pub fn adopt_blocks_after(&self, synced: Height) -> Result<(), StoreError> {
        for height in (synced + 1..).filter(|height| !self.claims(*height)) {
            match self.block(height) {
                Ok(block) => self.claim(height, &block, None),
                Err(StoreError::DamagedBlock(_)) => break,
                Err(cause) => return Err(cause),
            }
        }
        Ok(())
    }

    pub fn put(&self, height: Height, block: &BlockBytes, time_ms: Option<u64>) -> Result<(), StoreError> {
        self.chunks(height)?.put(height, &block.body, &block.head)?;
        self.claim(height, block, time_ms);
        Ok(())
    }

    fn claim(&self, height: Height, block: &BlockBytes, time_ms: Option<u64>) {
        let mut claims = self.claims.lock();
        claims.heights.insert(height..=height);
        claims.bytes += (block.head.len() + block.body.len()) as u64;
        if let Some(time_ms) = time_ms {
            claims.times_ms = Some((claims.times_ms.map_or(time_ms, |(first, _)| first), time_ms));
        }
    }

    pub fn get(&self, height: Height, part: Part, range: Range<usize>) -> Result<Vec<u8>, StoreError> {
        self.chunks(height)?.get(height, part, range)
    }

    pub fn block(&self, height: Height) -> Result<BlockBytes, StoreError> {
        let whole = |part| self.get(height, part, 0..usize::MAX);
        Ok(BlockBytes { head: whole(Part::Head)?, body: whole(Part::Body)? })
    }

    pub fn has(&self, height: Height) -> Result<bool, StoreError> {
        self.chunks(height).map_or(Ok(false), |chunks| chunks.has(height))
    }

    pub fn claims(&self, height: Height) -> bool {
        self.claims.lock().heights.contains(height)
    }

    pub fn claimed(&self) -> Heights {
        self.claims.lock().heights.clone()
    }

    pub fn to_convert(&self) -> Heights {
        self.claimed().without(&self.unreadable.lock())
    }

    /// The blocks that it claims and cannot read.
    pub fn lost(&self) -> Heights {
        let claimed = self.claimed();
        claimed.common(&self.unreadable.lock())
    }

    pub fn note_readable(&self, height: Height) {
        self.unreadable.lock().remove(height);
    }

    pub fn note_unreadable(&self, height: Height) {
        self.unreadable.lock().insert(height..=height);
    }

    /// Gives up its claims on `heights`. True if it had any.
    pub fn release(&self, heights: RangeInclusive<Height>) -> bool {
        let claimed = &mut self.claims.lock().heights;
        let kept = claimed.without(&Heights::of(heights));
        std::mem::replace(claimed, kept) != *claimed
    }

    pub fn holds_a_range(&self, range_bytes: u64) -> bool {
        let Claims { bytes, times_ms, .. } = *self.claims.lock();
        bytes >= range_bytes || times_ms.is_some_and(|(first, last)| last.saturating_sub(first) >= RANGE_MS)
    }

    /// Makes its blocks durable, and then its claims. Nothing may be put meanwhile.
    pub fn sync(&self) -> Result<(), StoreError> {
        self.chunks.get().into_iter().flatten().try_for_each(Chunks::sync)?;
        self.save_claims()
    }

    pub fn save_claims(&self) -> Result<(), StoreError> {
        let (mut saved, claims) = (self.saved.lock(), self.claims.lock().clone());
        if saved.as_ref() != Some(&claims) {
            claims.save_in(&self.folder)?;
            *saved = Some(claims);
        }
        Ok(())
    }

    /// The size of its blocks, or more if that was not recorded.
    pub fn block_bytes(&self) -> u64 {
        let recorded = self.claims.lock().bytes;
        if recorded > 0 { recorded } else { self.file_bytes() }
    }

    /// The length of sled's data file, which decides how long it takes to open.
    pub fn file_bytes(&self) -> u64 {
        fs::metadata(self.folder.join(DATA)).map_or(0, |file| file.len())
    }

    /// The room that this file takes, which is less if it is sparse.
    pub fn disk_bytes(&self) -> u64 {
        fs::metadata(self.folder.join(DATA)).map_or(0, |file| file.blocks() * 512)
    }
}
