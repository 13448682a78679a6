//! Reading a data folder back: when a node starts, and to verify, back up, restore, repair or export one.
//!
//! [`NodeFolder`] has the operations behind `paxledger init`, `verify`, `backup`, `restore`, `repair` and
//! `genesis export`. They block the calling thread, print nothing, and log to [`tracing`].
//!
//! ```no_run
//! use paxledger_runtime::Genesis;
//! use paxledger_runtime::recovery::NodeFolder;
//!
//! # fn main() -> anyhow::Result<()> {
//! let genesis = Genesis::from_bytes(&std::fs::read("genesis.json")?)?;
//! let folder = NodeFolder::new(&genesis, "data").on_progress(|height| eprintln!("block {height}"));
//! let chain = folder.verify(None)?;
//! println!("{} transactions hold, up to block {}", chain.transactions, chain.height);
//! # Ok(())
//! # }
//! ```

// Every operation that executes blocks does so in `replay::Replay::run`. They differ only in these:
//
// | Operation  | Starts from     | Source (`sources.rs`) | Checks       | Does with each block    |
// |------------|-----------------|-----------------------|--------------|-------------------------|
// | start-up   | the saved state | `Archive`             | Execution    | fills account histories |
// | last_state | the saved state | `Archive`             | Execution    |                         |
// | verify     | genesis         | `StoredChain`         | Everything   |                         |
// | restore    | genesis         | `BackedUpChain`       | Everything   | stores it               |
// | repair     | the saved state | `Salvage`             | Certificates | stores it               |
//
// If early blocks are pruned, verify and restore start from a certified state instead (`pruned.rs`). The retained
// blocks up to that state's are then checked, and not executed.

mod advice;
mod backup;
mod error;
mod folder;
mod journal;
mod last_state;
mod pruned;
mod repair;
mod replay;
mod restore;
mod series;
mod sources;
mod startup;
mod verify;

pub use self::advice::NextStep;
pub(crate) use self::advice::{with_cure, with_cure_for_a_full_disk};
pub use self::backup::Increment;
pub use self::error::RecoveryError;
pub use self::folder::NodeFolder;
pub use self::last_state::LastState;
pub use self::repair::Repaired;
pub use self::restore::Restored;
pub use self::series::BackupInput;
pub(crate) use self::startup::{Recovered, recover};
pub use self::verify::ChainSummary;
