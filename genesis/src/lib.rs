//! The genesis file: read it, check it, and turn it into block 0.

mod address;
mod build;
mod file;
mod text;

pub use address::{AddressError, parse_address};
pub use build::Genesis;
pub use multiaddr::Multiaddr;
pub use text::decode_text;

/// What is wrong with a genesis file, and where.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{place}: {cause}")]
pub struct GenesisError {
    place: String,
    cause: String,
}

impl GenesisError {
    fn at(place: impl Into<String>, cause: impl ToString) -> Self {
        Self { place: place.into(), cause: cause.to_string() }
    }
}
