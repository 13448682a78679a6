//! Runs the replica that ships on a simulated clock, network and disk, among Byzantine validators,
//! and checks what it does. `docs/testing.md` says what is checked.
//!
//! A failed check is a panic, like a panic in the replica itself.
//!
//! It is in no release and promises nothing: what is public serves its own binaries, tests and fuzzers.

#![warn(missing_docs)]

mod adversary;
mod calm;
mod chain;
mod checker;
mod cluster;
mod coverage;
mod dice;
mod disk;
pub mod explore;
pub mod fuzz;
mod host;
mod kind;
mod network;
mod pen;
mod plan;
mod run;
mod stage;
mod workload;

pub use chain::{Chain, START_MS, Scheme};
pub use coverage::Coverage;
pub use kind::Kind;
pub use pen::Pen;
pub use run::{Summary, run_seed};
pub use stage::{DiskCopy, Sent, Stage};
