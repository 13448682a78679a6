#![expect(clippy::unwrap_used, reason = "a helper that fails should fail its test")]

mod accounts;
mod amounts;
mod balance_changes;
mod blocks;
mod chain;
mod fast_path;
mod form;
mod governance;
mod holds;
mod issuing;
mod joint;
mod membership;
mod mixed;
mod nonces;
mod proofs;
mod receipts;
mod rules;
mod state_bytes;
mod swaps;
mod transfers;
mod universal;
mod vectors;
