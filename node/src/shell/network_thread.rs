//! The thread that runs libp2p. A message passes through several of its tasks, which on one thread wake
//! nobody, and which no burst of HTTP requests can hold up.

use tokio::runtime::{Builder, Handle, Runtime};

pub struct NetworkThread(Option<Runtime>);

impl NetworkThread {
    pub fn start() -> std::io::Result<(Self, Handle)> {
        let runtime =
            Builder::new_multi_thread().worker_threads(1).thread_name("network").enable_all().build()?;
        let handle = runtime.handle().clone();
        Ok((Self(Some(runtime)), handle))
    }
}

impl Drop for NetworkThread {
    /// A name look-up that hangs must not hold up the exit.
    fn drop(&mut self) {
        self.0.take().into_iter().for_each(Runtime::shutdown_background);
    }
}
