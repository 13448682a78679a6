//! The genesis file: [`Genesis::from_bytes`] reads it, checks it, and turns it into block 0. `docs/genesis.md` has
//! the format.
//!
//! Later releases keep every public item, and give the same hash for any file that this one reads.

#![warn(missing_docs)]

mod accounts;
mod address;
mod build;
mod controls;
mod directory;
mod file;
mod genesis;
mod names;
mod text;

pub use address::{AddressError, parse_address};
pub use genesis::Genesis;
pub use multiaddr::Multiaddr;
pub use text::{check_encoding, decode_text};

/// What is wrong with a genesis file, and where.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{place}: {cause}")]
pub struct GenesisError {
    place: String,
    cause: String,
}

type Result<T> = std::result::Result<T, GenesisError>;

impl GenesisError {
    /// Where the fault is: a path such as `accounts[2].key`, or a line.
    pub fn place(&self) -> &str {
        &self.place
    }

    /// What is wrong there, for a person to read.
    pub fn cause(&self) -> &str {
        &self.cause
    }

    fn at(place: impl Into<String>, cause: impl ToString) -> Self {
        Self { place: place.into(), cause: cause.to_string() }
    }
}
