//! A file in the bucket, read like a local one.

use std::io::{self, ErrorKind};
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use super::limits::{COMMAND_PATIENCE, PIECE_BYTES, PROBE_INTERVAL};
use super::stub::Stub;
use super::{Cold, ColdError, STUB, cold_time_left};
use crate::read_at::ReadAt;

struct ColdFile {
    cold: Arc<Cold>,
    name: String,
    object: Arc<str>,
    stub: Stub,
}

impl Cold {
    /// Opens a file's stub. A read of the result fails with a [`ColdError`] inside its error, unless it is damage.
    pub fn file(self: &Arc<Self>, name: &str) -> io::Result<Arc<dyn ReadAt>> {
        let object = self.object_of(name).ok_or(ErrorKind::NotFound)?;
        let stub = Stub::open(&self.path_of(&object, STUB))?;
        Ok(Arc::new(ColdFile { cold: self.clone(), name: name.to_owned(), object, stub }))
    }
}

impl ColdFile {
    fn piece(&self, number: u64) -> io::Result<Arc<[u8]>> {
        let (Cold { is_patient, has_answered, .. }, started) = (&*self.cold, Instant::now());
        let may_wait = || {
            is_patient.load(Ordering::Relaxed)
                && has_answered.load(Ordering::Relaxed)
                && cold_time_left() == Duration::MAX
                && started.elapsed() < COMMAND_PATIENCE
                && self.cold.has(&self.name)
        };
        loop {
            match self.try_piece(number) {
                Err(cause) if cause.kind() == ErrorKind::Other && may_wait() => {
                    std::thread::sleep(PROBE_INTERVAL)
                }
                read => return read.inspect(|_| has_answered.store(true, Ordering::Relaxed)),
            }
        }
    }

    fn try_piece(&self, number: u64) -> io::Result<Arc<[u8]>> {
        let (fetcher, _) = self.cold.link().inspect_err(|_| self.cold.counts.note_failure())?;
        fetcher.piece(&self.object, &self.stub, number).map_err(|cause| {
            // Unlike a local file, an object is gone even for those who have it open. That is no damage.
            if self.cold.object_of(&self.name).as_ref() == Some(&self.object) {
                cause
            } else {
                ColdError(format!("{} has just been replaced or pruned", self.name)).into()
            }
        })
    }
}

impl ReadAt for ColdFile {
    fn size(&self) -> u64 {
        self.stub.size
    }

    fn read_exact_at(&self, mut buffer: &mut [u8], mut offset: u64) -> io::Result<()> {
        if offset.saturating_add(buffer.len() as u64) > self.stub.size {
            return Err(ErrorKind::UnexpectedEof.into());
        }
        while !buffer.is_empty() {
            let piece = self.piece(offset / PIECE_BYTES)?;
            let bytes = &piece[(offset % PIECE_BYTES) as usize..];
            let (filled, rest) = buffer.split_at_mut(bytes.len().min(buffer.len()));
            filled.copy_from_slice(&bytes[..filled.len()]);
            (offset, buffer) = (offset + filled.len() as u64, rest);
        }
        Ok(())
    }
}
