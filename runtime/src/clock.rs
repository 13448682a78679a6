//! The node's clocks: a steady one for timeouts, and a wall clock that is guarded against jumps ahead.

mod guard;
mod jump_file;

use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

use parking_lot::Mutex;
use paxledger_consensus::Now;
use paxledger_p2p::WallClock;
use rustix::time::{ClockId, clock_gettime};

use self::guard::{Guard, MAX_CLOCK_ERROR_MS};
use self::jump_file::JumpFile;

/// How far a block's time is ahead of this machine's clock, if that is more than a sound clock can be off.
pub fn seconds_ahead(time_ms: u64) -> Option<u64> {
    let lead_ms = time_ms.saturating_sub(jiff::Timestamp::now().as_millisecond().unsigned_abs());
    (lead_ms > MAX_CLOCK_ERROR_MS as u64).then_some(lead_ms / 1_000)
}

/// What to tell the operator if the last block's time is in the future.
pub fn chain_time_warning(time_ms: u64) -> Option<String> {
    seconds_ahead(time_ms).map(|seconds| {
        format!(
            "the chain's time is {seconds} s ahead of this machine's clock, so whatever expires or lapses before then does so \
             at once; if the clock is right, wait that long, or start a successor with `paxledger genesis export`"
        )
    })
}

/// Its clones share one guard.
#[derive(Clone)]
pub struct Clock {
    started: Instant,
    guard: Arc<Mutex<(Guard, JumpFile)>>,
}

/// The time since boot, which counts a suspend too, and the wall clock's offset from it.
fn read_system() -> (i64, i64) {
    let boot = clock_gettime(ClockId::Boottime);
    let since_boot_ms = boot.tv_sec * 1_000 + boot.tv_nsec / 1_000_000;
    let wall_ms = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_millis() as i64;
    (since_boot_ms, wall_ms - since_boot_ms)
}

impl Clock {
    /// It trusts the wall clock as it is now, unless the node in the folder `data` was ignoring a jump when it stopped.
    pub fn start(data: &Path) -> Self {
        let ((since_boot_ms, offset), (file, kept_offset)) = (read_system(), JumpFile::open(data));
        let guard = Guard::new(since_boot_ms, kept_offset.unwrap_or(offset));
        Self { started: Instant::now(), guard: Arc::new(Mutex::new((guard, file))) }
    }

    pub fn now(&self) -> Now {
        Now { steady_ms: self.started.elapsed().as_millis() as u64, clock_ms: self.now_ms() }
    }

    /// How long it is until the steady clock reads `steady_ms`.
    pub fn until(&self, steady_ms: u64) -> Duration {
        Duration::from_millis(steady_ms).saturating_sub(self.started.elapsed())
    }

    /// The size of the validator set decides how many peers must vouch for a jump.
    pub fn note_validators(&self, validators: usize) {
        self.guard.lock().0.validators = validators;
    }

    /// What is wrong with the wall clock, if anything.
    pub fn fault(&self) -> Option<String> {
        self.now_ms();
        let (guard, _) = &*self.guard.lock();
        let jump = guard.ignored_jump_ms().map(|jump_ms| {
            format!(
                "this machine's clock has jumped {} s ahead, and the node goes on from the time that it had; mend the \
                 clock. Only if you are sure that the new time is right, delete `{}` in the data folder and restart the node",
                jump_ms / 1_000,
                jump_file::NAME
            )
        });
        jump.or_else(|| {
            let lead_ms = guard.lead_over_most_ms()?;
            let side = if lead_ms > 0 { "ahead of" } else { "behind" };
            Some(format!(
                "this machine's clock is {} s {side} most validators'; set it with NTP",
                lead_ms.abs() / 1_000
            ))
        })
    }
}

impl WallClock for Clock {
    fn now_ms(&self) -> u64 {
        let (guard, file) = &mut *self.guard.lock();
        let (since_boot_ms, offset) = read_system();
        let offset = guard.read(since_boot_ms, offset);
        file.keep(guard.ignored_jump_ms().map(|_| offset));
        (since_boot_ms + offset).max(0).unsigned_abs()
    }

    fn note_leads(&self, seconds: &[i64]) {
        self.guard.lock().0.note_leads(seconds.iter().map(|lead| lead.saturating_mul(1_000)).collect());
    }
}
