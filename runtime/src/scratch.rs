//! Work that leaves much garbage, or builds what other threads will free.

/// Runs `work` on a thread that then ends. mimalloc hands freed memory back only to the thread that took
/// it, for as long as that thread lives, and the calling thread would never use it again.
pub fn run<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    let ended = std::thread::scope(|scope| scope.spawn(work).join());
    ended.unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}
