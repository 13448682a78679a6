//! The thread that runs libp2p. A message passes through several of its tasks. On one thread those hand-overs wake
//! nobody, and no burst of HTTP requests can hold them up.

use anyhow::{Result, anyhow};
use paxledger_p2p::{CommandQueue, Network};
use tokio::runtime::{Builder, Runtime};
use tokio::task::JoinHandle;

use crate::limits::NETWORK_STOP_TIMEOUT;

/// Dropping it stops the network without waiting.
pub struct NetworkThread {
    runtime: Option<Runtime>,
    task: Option<JoinHandle<()>>,
}

impl NetworkThread {
    /// `listen` runs within the thread's runtime, to which its sockets must belong.
    pub fn start(commands: CommandQueue, listen: impl FnOnce() -> Result<Network>) -> Result<Self> {
        let runtime =
            Builder::new_multi_thread().worker_threads(1).thread_name("network").enable_all().build()?;
        let (handle, mut thread) = (runtime.handle().clone(), Self { runtime: Some(runtime), task: None });
        let _within = handle.enter();
        thread.task = Some(handle.spawn(listen()?.run(commands)));
        Ok(thread)
    }

    /// Returns if the network ends by itself, which only a panic makes it do.
    pub async fn failure(&mut self) -> anyhow::Error {
        if let Some(task) = self.task.take() {
            let _ = task.await;
        }
        anyhow!("the node's network thread has stopped")
    }

    /// Returns once the port is free. A name look-up that hangs is left behind.
    pub async fn stop(mut self) {
        if let Some(runtime) = self.runtime.take() {
            let _ = tokio::task::spawn_blocking(|| runtime.shutdown_timeout(NETWORK_STOP_TIMEOUT)).await;
        }
    }
}

impl Drop for NetworkThread {
    fn drop(&mut self) {
        self.runtime.take().into_iter().for_each(Runtime::shutdown_background);
    }
}
