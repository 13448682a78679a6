//! The genesis file: read it, check it, and turn it into block 0.
//!
//! Promised: every public item, and that a file which this release reads gives the same hash in later ones.

mod accounts;
mod address;
mod build;
mod directory;
mod file;
mod names;
mod text;

pub use address::{AddressError, parse_address};
pub use build::Genesis;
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
    /// Such as `accounts[2].key`.
    pub fn place(&self) -> &str {
        &self.place
    }

    pub fn cause(&self) -> &str {
        &self.cause
    }

    fn at(place: impl Into<String>, cause: impl ToString) -> Self {
        Self { place: place.into(), cause: cause.to_string() }
    }
}
