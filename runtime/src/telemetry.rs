//! What a node says about itself: metrics, recent activity, the log, and whether it is ready.

mod activity;
pub mod block_log;
mod consensus;
mod disk;
mod exposition;
mod health;
mod metrics;
mod process;

use parking_lot::Mutex;

use self::activity::Activity;
pub use self::activity::WaitingKey;
use self::consensus::ConsensusStatus;
pub use self::disk::DiskUsage;
pub use self::exposition::render_metrics;
pub use self::health::{Health, NotReady, NotReadyKind};
use self::metrics::Metrics;
pub use self::metrics::timed;

/// The measurements that the node's threads write as they work. Nothing in consensus depends on them.
#[derive(Default)]
pub struct Telemetry {
    pub metrics: Metrics,
    pub activity: Mutex<Activity>,
    pub consensus: Mutex<ConsensusStatus>,
}
