//! The product as its users meet it: real processes on loopback.
#![expect(clippy::unwrap_used, reason = "a helper that fails should fail its test")]

mod api;
mod chaos;
mod cli;
mod faults;
mod harness;
mod peers;
mod transfers;
