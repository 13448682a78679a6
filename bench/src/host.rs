//! What the benchmark borrows from the binary, so that it treats key files and the terminal as other commands do.

use std::path::Path;

use anyhow::Result;
use indicatif::ProgressBar;
use paxledger_crypto::SecretKey;

/// The helpers that the `paxledger` binary lends to [`run`](crate::run).
pub struct Host {
    /// Reads the key file that `--key` names.
    pub read_key: fn(&Path) -> Result<SecretKey>,
    /// Makes a key file for a validator of the benchmark's own network.
    pub create_key: fn(&Path) -> Result<SecretKey>,
    /// Starts a progress bar, given its label and its total.
    pub progress_bar: fn(&'static str, Option<usize>) -> ProgressBar,
    /// The only environment variables that those validators inherit.
    pub inherited_variables: &'static [&'static str],
}
