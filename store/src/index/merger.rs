//! The thread that rewrites runs: to merge small ones, to leave out the rows of pruned blocks, and to convert a
//! format-1 index. Nothing ever waits for it. While it is behind, reads only have more runs to look in.

use std::io::{self, ErrorKind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use super::cursor::{Cursor, Merged};
use super::format_1::Format1;
use super::run::{self, Run, RunWriter};
use super::runs::Runs;
use super::{height_of, policy};
use crate::StoreError;

/// A run is rewritten for its pruned rows only once it is this old for each MiB of its size. That bounds both how
/// long such rows stay, and the writing that they cause.
const PRUNING_WAIT_FOR_MIB: Duration = Duration::from_secs(5);
const POLL_INTERVAL: Duration = Duration::from_secs(1);
const PAUSE_AFTER_FAILURE: Duration = Duration::from_secs(60);
/// A job gives up once the disk has less than this free, or less than the job's own size if that is smaller.
const RESERVE_BYTES: u64 = 1 << 30;
/// How often a merge looks whether it should stop, or give way to a smaller one.
const ROWS_IN_STEP: u64 = 1 << 14;

/// Dropping it ends the thread, and abandons the merge in hand.
pub(super) struct Merger {
    worker: Arc<Worker>,
    thread: Option<JoinHandle<()>>,
}

impl Merger {
    pub fn start(runs: Arc<Runs>) -> Result<Self, StoreError> {
        let worker = Arc::new(Worker { runs, is_stopping: AtomicBool::new(false) });
        let own = worker.clone();
        let thread = thread::Builder::new().name("index-merger".into()).spawn(move || own.run());
        Ok(Self { worker, thread: Some(thread.map_err(StoreError::of_index)?) })
    }

    pub fn wake(&self) {
        self.thread.iter().for_each(|thread| thread.thread().unpark());
    }
}

impl Drop for Merger {
    fn drop(&mut self) {
        self.worker.is_stopping.store(true, Ordering::Relaxed);
        self.wake();
        self.thread.take().map(JoinHandle::join);
    }
}

/// Neighbours that are to become one run.
enum Job {
    Runs(Vec<Arc<Run>>),
    Format1(Arc<Format1>),
}

impl Job {
    fn bytes(&self) -> u64 {
        match self {
            Self::Runs(runs) => runs.iter().map(|run| run.info.bytes()).sum(),
            Self::Format1(old) => old.bytes(),
        }
    }
}

struct Worker {
    runs: Arc<Runs>,
    is_stopping: AtomicBool,
}

impl Worker {
    fn is_stopping(&self) -> bool {
        self.is_stopping.load(Ordering::Relaxed)
    }

    fn run(&self) {
        while !self.is_stopping() && !self.runs.is_damaged() {
            match self.next_job().map(|job| self.perform(job)) {
                None => thread::park_timeout(POLL_INTERVAL),
                Some(Err(cause)) if !self.is_stopping() => {
                    tracing::warn!(%cause, "the index's files could not be merged");
                    let failed_at = Instant::now();
                    while !self.is_stopping() && failed_at.elapsed() < PAUSE_AFTER_FAILURE {
                        thread::park_timeout(POLL_INTERVAL);
                    }
                }
                Some(_) => {}
            }
        }
    }

    fn next_job(&self) -> Option<Job> {
        let (version, room) = (self.runs.current(), self.room());
        let is_due_for_pruning = |run: &&Arc<Run>| {
            let wait = PRUNING_WAIT_FOR_MIB.mul_f64(run.info.bytes() as f64 / f64::from(1 << 20));
            let is_old = || run.written_at.elapsed().ok().is_none_or(|age| age >= wait);
            run.info.highest < version.floor
                || (run.info.lowest < version.floor && run.info.bytes() <= room && is_old())
        };
        let pruning = version.runs.iter().find(is_due_for_pruning).map(|run| Job::Runs(vec![run.clone()]));
        pruning
            .or_else(|| version.format_1.clone().filter(|old| old.bytes() <= room).map(Job::Format1))
            .or_else(|| merge_among(&version.runs, room.min(policy::largest_merge(version.bytes()))))
    }

    /// What a job may take: half of the free space.
    fn room(&self) -> u64 {
        let disk = rustix::fs::statvfs(&self.runs.folder);
        disk.map_or(u64::MAX, |disk| disk.f_bavail.saturating_mul(disk.f_frsize) / 2)
    }

    fn perform(&self, job: Job) -> Result<(), StoreError> {
        self.runs.add(
            |writer| self.copy_rows(&job, writer),
            |version, merged| match &job {
                Job::Runs(inputs) => {
                    let end = end_of(&job, &version.runs);
                    version.runs.splice(end - inputs.len()..end, merged);
                }
                Job::Format1(_) => {
                    version.format_1 = None;
                    version.runs.splice(..0, merged);
                }
            },
        )?;
        match job {
            Job::Runs(inputs) => {
                let mut unread = inputs.into_iter().filter_map(|run| self.once_unread(run));
                unread.try_for_each(|run| run::delete(&run.path)).map_err(StoreError::of_index)
            }
            Job::Format1(old) => {
                let is_closed = self.once_unread(old).is_some();
                tracing::info!("converted the index from format 1");
                if is_closed { self.runs.remove_format_1() } else { Ok(()) }
            }
        }
    }

    fn copy_rows(&self, job: &Job, writer: &mut RunWriter) -> io::Result<()> {
        let floor = self.runs.current().floor;
        let cursors = match job {
            Job::Runs(runs) => {
                let kept = runs.iter().filter(|run| run.info.highest >= floor);
                kept.map(|run| Box::new(run.cursor(None)) as Box<dyn Cursor>).collect()
            }
            Job::Format1(old) => vec![Box::new(old.cursor(None)) as Box<dyn Cursor>],
        };
        let (mut rows, mut count) = (Merged::new(cursors, false), 0u64);
        while self.runs.watching(rows.advance())? {
            let (key, value) = rows.row();
            let height = self.runs.watching(height_of(key, value))?;
            if height >= floor {
                writer.push(key, value, height)?;
            }
            count += 1;
            if count.is_multiple_of(ROWS_IN_STEP) {
                self.give_way(job)?;
            }
        }
        Ok(())
    }

    /// Merges the small runs that have come since a long job began, so that they do not pile up behind it. It fails
    /// if the job should end.
    fn give_way(&self, job: &Job) -> io::Result<()> {
        let smaller = {
            let version = self.runs.current();
            merge_among(&version.runs[end_of(job, &version.runs)..], self.room().min(job.bytes() / 4))
        };
        if self.is_stopping() {
            return Err(ErrorKind::Interrupted.into());
        }
        if self.room() < RESERVE_BYTES.min(job.bytes()) / 2 {
            return Err(ErrorKind::StorageFull.into());
        }
        smaller.map_or(Ok(()), |smaller| self.perform(smaller)).map_err(io::Error::other)
    }

    /// Waits for the reads that began before a file was replaced. `None` if the index closes first.
    fn once_unread<T>(&self, mut shared: Arc<T>) -> Option<T> {
        loop {
            match Arc::try_unwrap(shared) {
                Ok(own) => return Some(own),
                Err(_) if self.is_stopping() => return None,
                Err(still_shared) => shared = still_shared,
            }
            thread::sleep(Duration::from_millis(1));
        }
    }
}

fn merge_among(runs: &[Arc<Run>], limit: u64) -> Option<Job> {
    let sizes: Vec<_> = runs.iter().map(|run| run.info.bytes()).collect();
    policy::choose(&sizes, limit).map(|window| Job::Runs(runs[window].to_vec()))
}

/// The place of the first run that is newer than the job's inputs.
fn end_of(job: &Job, runs: &[Arc<Run>]) -> usize {
    let Job::Runs(inputs) = job else { return 0 };
    let last = runs.iter().rposition(|run| inputs.iter().any(|input| Arc::ptr_eq(input, run)));
    last.expect("only this thread takes runs out") + 1
}
