//! A full backup and its increments, put in order of height however they are given.

use std::fs::File;
use std::io::{BufRead, BufReader, BufWriter, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result};
use paxledger_crypto::Hash;
use paxledger_ledger::{CommittedBlock, Height, State};
use paxledger_store::{BackupReader, BackupStart, BackupWriter};

/// Where to read backups from.
#[non_exhaustive]
pub enum BackupInput {
    /// A file with one backup. A named pipe is read as a [`Self::Stream`].
    File(PathBuf),
    /// One backup, or several one after another. Those that come before their turn wait in a temporary file in the
    /// data folder.
    Stream {
        /// What errors call it, such as "standard input".
        name: String,
        /// Its bytes.
        bytes: Box<dyn Read + Send>,
    },
}

/// How errors name a backup.
#[derive(Clone)]
pub struct Name {
    input: String,
    /// Its place in a stream, from 1. `None` if it begins a file.
    number: Option<u64>,
}

impl std::fmt::Display for Name {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self.number {
            None => write!(f, "the backup {}", self.input),
            Some(number) => write!(f, "backup {number} of {}", self.input),
        }
    }
}

impl Name {
    fn unusable(&self) -> String {
        format!("cannot use {self}")
    }
}

type Input = BufReader<Box<dyn Read>>;

/// One backup that is being read.
pub struct Backup {
    pub name: Name,
    reader: BackupReader<Input>,
}

impl Backup {
    fn open(name: Name, input: Input, genesis: Hash) -> Result<Self> {
        let reader = BackupReader::open_in_series(input, genesis).with_context(|| name.unusable())?;
        Ok(Self { name, reader })
    }

    pub fn start(&self) -> &BackupStart {
        self.reader.start()
    }

    pub fn read_state(&mut self) -> Result<State> {
        self.reader.read_state().with_context(|| self.name.unusable())
    }

    /// The next block. `None` at the end of a complete backup; one that is cut short is an error.
    pub fn next_block(&mut self) -> Result<Option<Arc<CommittedBlock>>> {
        Ok(self.reader.next_block().with_context(|| self.name.unusable())?.map(Arc::new))
    }
}

/// A backup whose turn has not come.
struct Waiting {
    first_height: Height,
    /// The height of the state from which its replay begins. `None` for an increment.
    state_height: Option<Height>,
    place: Place,
}

enum Place {
    /// It is closed meanwhile, since there may be more increments than a process can have open files.
    File(Name, PathBuf),
    /// It can be read only once, and other backups may be behind it.
    Stream(Box<Backup>),
    /// In the spool, at this offset and with this length.
    Spool(Name, u64, u64),
}

/// The backups that have yet to be read.
pub struct Series {
    genesis: Hash,
    waiting: Vec<Waiting>,
    folder: PathBuf,
    /// A nameless file in `folder`, for the backups of a stream that have come before their turn.
    spool: Option<File>,
}

impl Series {
    /// Reads only the start of each input, and does not touch the data folder yet.
    pub fn open(inputs: Vec<BackupInput>, genesis: Hash, folder: &Path) -> Result<Self> {
        let mut series = Self { genesis, waiting: Vec::new(), folder: folder.to_owned(), spool: None };
        for input in inputs {
            match input {
                BackupInput::File(path) => {
                    let name = Name { input: path.display().to_string(), number: None };
                    let backup = series.open_file(name.clone(), &path)?;
                    if path.is_file() {
                        series.wait(&backup.start().clone(), Place::File(name, path));
                    } else {
                        series.wait_in_stream(backup);
                    }
                }
                BackupInput::Stream { name, bytes } => {
                    let name = Name { input: name, number: Some(1) };
                    series.wait_in_stream(Backup::open(name, BufReader::new(bytes), genesis)?);
                }
            }
        }
        Ok(series)
    }

    /// Takes out the full backup that reaches furthest back, if there is any.
    pub fn take_full(&mut self) -> Result<Option<Backup>> {
        self.take_earliest(|waiting| waiting.state_height.is_some())
    }

    /// Looks along the streams until a full backup is in sight, or they have ended.
    pub fn look_for_full(&mut self) -> Result<()> {
        while self.waiting.iter().all(|waiting| waiting.state_height.is_none()) && self.look_further()? {}
        Ok(())
    }

    /// Takes out the backup in sight that has the newest state, if that is after a later block than `height`.
    pub fn take_state_after(&mut self, height: Height) -> Result<Option<Backup>> {
        let states = self.waiting.iter().map(|waiting| waiting.state_height).zip(0..);
        let newest = states.max().filter(|(state_height, _)| *state_height > Some(height));
        newest.map(|(_, index)| self.take(index)).transpose()
    }

    /// Takes out the backup to read once the chain has reached `height`. It begins later than the next block only if
    /// all that are left do.
    pub fn take_after(&mut self, height: Height) -> Result<Option<Backup>> {
        match self.take_earliest(|waiting| waiting.first_height <= height + 1)? {
            None => self.take_earliest(|_| true),
            found => Ok(found),
        }
    }

    /// Gives back a backup that has been read to its end, so that one behind it in the same input is found.
    pub fn finish(&mut self, Backup { name, reader }: Backup) -> Result<()> {
        let mut input = reader.into_input();
        if !input.fill_buf().with_context(|| name.unusable())?.is_empty() {
            let name = Name { number: Some(name.number.unwrap_or(1) + 1), ..name };
            self.wait_in_stream(Backup::open(name, input, self.genesis)?);
        }
        Ok(())
    }

    /// If no backup in sight is wanted, it looks further along the streams.
    fn take_earliest(&mut self, is_wanted: impl Fn(&Waiting) -> bool) -> Result<Option<Backup>> {
        loop {
            let wanted = self.waiting.iter().enumerate().filter(|(_, waiting)| is_wanted(waiting));
            if let Some((index, _)) = wanted.min_by_key(|(_, waiting)| waiting.first_height) {
                return self.take(index).map(Some);
            }
            if !self.look_further()? {
                return Ok(None);
            }
        }
    }

    /// Brings the next backup of some stream into sight. False if no stream is left.
    fn look_further(&mut self) -> Result<bool> {
        let is_in_stream = |waiting: &Waiting| matches!(waiting.place, Place::Stream(_));
        let Some(index) = self.waiting.iter().position(is_in_stream) else { return Ok(false) };
        let backup = self.take(index)?;
        self.set_aside(backup).map(|()| true)
    }

    fn take(&mut self, index: usize) -> Result<Backup> {
        match self.waiting.remove(index).place {
            Place::File(name, path) => self.open_file(name, &path),
            Place::Stream(backup) => Ok(*backup),
            Place::Spool(name, offset, length) => {
                let bytes = self.spool_at(SeekFrom::Start(offset))?.take(length);
                Backup::open(name, BufReader::new(Box::new(bytes)), self.genesis)
            }
        }
    }

    /// Copies a backup from its stream to the spool.
    fn set_aside(&mut self, mut backup: Backup) -> Result<()> {
        let (name, start) = (backup.name.clone(), backup.start().clone());
        let no_room = || format!("cannot keep {name} in the data folder until its turn");
        let mut spool = self.spool_at(SeekFrom::End(0)).with_context(no_room)?;
        let offset = spool.stream_position()?;
        let mut copy =
            BackupWriter::begin_at(BufWriter::new(&spool), &self.genesis, &start).with_context(no_room)?;
        while let Some(piece) = backup.reader.next_state_piece().with_context(|| name.unusable())? {
            copy.add_state_piece(&piece).with_context(no_room)?;
        }
        while let Some(committed) = backup.next_block()? {
            copy.add(&committed).with_context(no_room)?;
        }
        copy.finish().with_context(no_room)?;
        let length = spool.stream_position()? - offset;
        self.wait(&start, Place::Spool(name, offset, length));
        self.finish(backup)
    }

    /// The handles share one position, so only one backup may be read or set aside at a time.
    fn spool_at(&mut self, position: SeekFrom) -> Result<File> {
        let spool = self.spool.take().map_or_else(|| tempfile::tempfile_in(&self.folder), Ok)?;
        let mut handle = self.spool.insert(spool).try_clone()?;
        handle.seek(position)?;
        Ok(handle)
    }

    fn open_file(&self, name: Name, path: &Path) -> Result<Backup> {
        let file = File::open(path).with_context(|| name.unusable())?;
        Backup::open(name, BufReader::new(Box::new(file)), self.genesis)
    }

    fn wait_in_stream(&mut self, backup: Backup) {
        self.wait(&backup.start().clone(), Place::Stream(Box::new(backup)));
    }

    fn wait(&mut self, start: &BackupStart, place: Place) {
        let state_height = match start {
            BackupStart::Genesis => Some(0),
            BackupStart::Pruned(start) => Some(start.header.height),
            _ => None,
        };
        self.waiting.push(Waiting { first_height: start.first_height(), state_height, place });
    }
}
