//! Where each block is. The live database overrides the closed ones, a newer closed one an older, and any database
//! the files. The block store's threads share this.

use std::hash::{BuildHasher, RandomState};
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use parking_lot::{Mutex, RwLock};
use paxledger_ledger::Height;

use super::database::{Database, database_folders};
use super::files::Files;
use super::migration::FORMAT_1_DATABASE;
use super::name::FileName;
use super::shelf::Shelf;
use super::uploader::Backlog;
use super::worker::Signal;
use crate::folder::{BLOCKS, create_folder};
use crate::{DataFolder, Heights, StoreError, StoreOptions};

/// A closed database that is larger than this takes too long to open for a start to wait for it.
const LARGE_DATABASE_BYTES: u64 = 1 << 30;
/// A smaller range is converted too quickly to slow anything down.
const LEAST_STAGGERED_BYTES: u64 = 64 << 20;

/// Takes up to a quarter off a range. Validators store the same blocks, and would otherwise all convert at once.
fn staggered(range_bytes: u64) -> u64 {
    match range_bytes {
        ..LEAST_STAGGERED_BYTES => range_bytes.max(1),
        _ => range_bytes - RandomState::new().hash_one(()) % (range_bytes / 4),
    }
}

#[derive(PartialEq)]
pub(super) enum Source {
    Database(Arc<Database>),
    File(FileName),
    Nowhere,
}

struct Databases {
    live: Arc<Database>,
    /// Newest first.
    closed: Vec<Arc<Database>>,
}

pub(super) struct Layers {
    /// `blocks/`, which holds the databases.
    pub folder: PathBuf,
    pub range_bytes: u64,
    databases: RwLock<Databases>,
    pub files: Arc<Files>,
    /// Found by the background threads, and not yet passed on.
    pub damaged: Mutex<Heights>,
    /// What the scrub should read before all else.
    pub suspect: Mutex<Heights>,
    /// Held for each step of conversion.
    pub converting: Mutex<()>,
    /// Why the last step failed, if it did.
    pub failure: Mutex<Option<String>>,
    pub converter: Arc<Signal>,
    pub scrub: Arc<Signal>,
    pub uploader: Arc<Signal>,
    /// Whether old files move to cold storage.
    pub has_bucket: bool,
    pub backlog: Backlog,
    /// The height of the saved state, which the archive keeps up to date.
    pub saved_height: Arc<AtomicU64>,
}

impl Layers {
    pub fn open(data: &DataFolder, options: &StoreOptions) -> Result<Self, StoreError> {
        let (folder, converter) = (data.join(BLOCKS), Arc::<Signal>::default());
        create_folder(&folder)?;
        let mut numbers: Vec<_> = database_folders(&folder)?.into_iter().map(|(number, _)| number).collect();
        let newest = numbers.pop_if(|number| *number != FORMAT_1_DATABASE).unwrap_or(FORMAT_1_DATABASE + 1);
        // First, since its lock shows whether this process has the store open already.
        let live = Arc::new(Database::open_live(&folder, newest)?);
        let mut closed = Vec::new();
        for number in numbers.into_iter().rev() {
            let database = Arc::new(Database::closed(&folder, number)?);
            if database.file_bytes() > LARGE_DATABASE_BYTES {
                database.open_in_background(converter.clone())?;
            } else {
                database.open()?;
            }
            closed.push(database);
        }
        let files = match &data.archive_files {
            Some(files) => files.clone(),
            None => Arc::new(Files::on(Shelf::of(data, options.bucket.as_ref())?, data.genesis())?),
        };
        Ok(Self {
            folder,
            range_bytes: staggered(options.range_bytes),
            databases: RwLock::new(Databases { live, closed }),
            files,
            damaged: Mutex::default(),
            suspect: Mutex::default(),
            converting: Mutex::default(),
            failure: Mutex::default(),
            converter,
            scrub: Arc::default(),
            uploader: Arc::default(),
            has_bucket: options.bucket.is_some(),
            backlog: Backlog::default(),
            saved_height: Arc::default(),
        })
    }

    pub fn live(&self) -> Arc<Database> {
        self.databases.read().live.clone()
    }

    /// Newest first.
    pub fn closed(&self) -> Vec<Arc<Database>> {
        self.databases.read().closed.clone()
    }

    /// It looks at the databases before the files. A database gives up a block only once a file has it, so a block
    /// that moves meanwhile is still found.
    pub fn source(&self, height: Height) -> Source {
        let Databases { live, closed } = &*self.databases.read();
        match std::iter::once(live).chain(closed).find(|database| database.claims(height)) {
            Some(database) => Source::Database(database.clone()),
            None => self.files.covering(height).map_or(Source::Nowhere, Source::File),
        }
    }

    pub fn covered(&self) -> Heights {
        let Databases { live, closed } = &*self.databases.read();
        let claims: Vec<_> = std::iter::once(live).chain(closed).map(|database| database.claimed()).collect();
        let mut covered = self.files.covered();
        claims.iter().flat_map(Heights::runs).for_each(|run| covered.insert(run));
        covered
    }

    /// Begins a new live database. The old one must be synced.
    pub fn close_live(&self) -> Result<(), StoreError> {
        let next = Arc::new(Database::open_live(&self.folder, self.live().number + 1)?);
        let Databases { live, closed } = &mut *self.databases.write();
        closed.insert(0, std::mem::replace(live, next));
        self.converter.wake();
        Ok(())
    }

    pub fn forget(&self, database: &Arc<Database>) {
        self.databases.write().closed.retain(|closed| closed != database);
    }

    pub fn release_below(&self, height: Height) {
        for database in self.closed() {
            if database.release(0..=height.saturating_sub(1)) {
                self.converter.wake();
            }
        }
    }

    /// Lets closed databases give up the blocks that they have lost and the live one has. That must be synced.
    pub fn release_mended(&self) {
        let live = self.live().claimed();
        for database in self.closed() {
            for run in database.lost().common(&live).runs() {
                database.release(run);
                self.converter.wake();
            }
        }
    }

    /// Reports a copy that cannot be read, unless another has taken its place.
    pub fn report_damage(&self, height: Height, copy: &Source) {
        let mut damaged = self.damaged.lock();
        if self.source(height) == *copy {
            damaged.insert(height..=height);
        }
    }

    /// Damage seldom comes alone, and a file that is gone has lost all its blocks.
    pub fn scrub_soon(&self, name: &FileName) {
        self.suspect.lock().insert(name.heights());
        self.scrub.wake();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn large_ranges_differ_between_nodes_by_up_to_a_quarter() {
        let ranges = [(); 20].map(|()| staggered(256 << 20));
        assert!(ranges.iter().all(|range| (192 << 20..=256 << 20).contains(range)));
        assert!(ranges.iter().any(|range| *range != ranges[0]));
    }
}
