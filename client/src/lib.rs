//! A blocking client for paxledger, and the HTTP API's types.
//!
//! Promised: every public item, and all that it re-exports. Later releases add queries, fields of
//! [answers](api), and variants of the enums that are `#[non_exhaustive]`.
//!
//! ```no_run
//! use paxledger_client::{Client, Draft, SecretKey, Wallet};
//!
//! # fn main() -> Result<(), Box<dyn std::error::Error>> {
//! let client = Client::new("127.0.0.1:7200,127.0.0.1:7201");
//! let bob = client.account("bob")?.key;
//! let wallet = Wallet::open(client, SecretKey::from_pem(&std::fs::read_to_string("alice.key")?)?)?;
//! let receipt = wallet.send(&Draft::transfer(bob, "USD", 1050).with_memo("rent"))?;
//! println!("{:?}", receipt.status);
//! # Ok(())
//! # }
//! ```

pub mod api;
mod client;
mod courier;
mod draft;
mod error;
mod events;
mod proof;
pub mod query;
mod random;
mod wallet;

pub use client::Client;
pub use draft::Draft;
pub use error::ClientError;
pub use events::{Event, Events};
pub use paxledger_crypto::{Hash, PublicKey, SecretKey, Signer};
pub use paxledger_ledger as ledger;
pub use proof::{InvalidProof, Proof, ProofSubject};
pub use random::generate_key;
pub use wallet::{Reserved, Wallet};
