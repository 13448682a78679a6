//! The blocking client: the async one, run on the caller's thread over a transport that blocks.

mod client;
mod executor;
mod transport;
mod wallet;

pub use self::client::{Client, Events};
pub use self::wallet::Wallet;
