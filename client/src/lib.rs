//! A client and a wallet for paxledger, in a blocking form and an async one.
//!
//! [`Client`] reads from a ledger through one or more nodes, and [`Wallet`] signs and sends for one account. They need
//! no async runtime. `AsyncClient` and `AsyncWallet` do the same on tokio. They come with the `tokio` feature, which is
//! on by default.
//!
//! ```no_run
//! use paxledger_client::{Client, Draft, SecretKey, Wallet};
//!
//! # fn main() -> Result<(), Box<dyn std::error::Error>> {
//! let client = Client::new("127.0.0.1:7200,127.0.0.1:7201");
//! let bob = client.key_of("bob")?;
//! let wallet = Wallet::open(client, SecretKey::from_pem(&std::fs::read_to_string("alice.key")?)?)?;
//! let receipt = wallet.send(&Draft::transfer(bob, "USD", 1050).with_memo("rent"))?;
//! println!("{:?}", receipt.status);
//! # Ok(())
//! # }
//! ```
//!
//! A retry always sends the same signed bytes, so it never pays twice. A node's claim that a payment was not made is
//! reported only once validators' signatures prove it. `docs/clients.md` says what else a client checks.
//!
//! # Compatibility
//!
//! Every public item, and all that this crate re-exports, keeps working in later releases. Those may add queries, fields
//! of [answers](api), and variants of the enums that are `#[non_exhaustive]`.

// The logic is written once, as async methods of `AsyncClient` and `AsyncWallet`, which do all I/O and all waiting through
// a `transport::Transport`. `blocking` wraps them with a transport that blocks. From the bottom up:
//
//   transport, uplink               HTTP and timers; the size of requests
//   cache, client                   what clones share; settings and the choice of node
//   requests                        one request to one node
//   failover, fan_out               one call to several nodes, in turn or at once
//   reads, genesis, proving, majority, block_proofs, certifying, receipts, references
//                                   queries, and the proofs that back them
//   submission, preflight, retry    sending signed transactions until they have an outcome
//   wallet, events                  nonces; following blocks

#![warn(missing_docs)]

mod block_proofs;
mod blocking;
mod cache;
mod certifying;
mod client;
mod draft;
mod error;
#[cfg(feature = "tokio")]
mod event_stream;
mod events;
mod failover;
mod fan_out;
mod genesis;
mod majority;
mod preflight;
mod proving;
mod random;
mod reads;
mod receipts;
mod references;
mod requests;
mod retry;
mod submission;
#[cfg(feature = "tokio")]
mod tokio_transport;
mod transport;
mod uplink;
mod wallet;

pub use blocking::{Client, Events, Wallet};
#[cfg(feature = "tokio")]
pub use client::AsyncClient;
pub use draft::Draft;
pub use error::ClientError;
#[cfg(feature = "tokio")]
pub use event_stream::AsyncEvents;
pub use events::{Event, Notice, PostingFilter};
pub use paxledger_api as api;
pub use paxledger_api::proof::{CertifiedReceipts, InvalidProof, Proof, ProofSubject, ReceiptCertificate};
pub use paxledger_api::query;
pub use paxledger_crypto::{Hash, PublicKey, SecretKey, Signer};
pub use paxledger_ledger as ledger;
pub use random::generate_key;
pub use references::ReferenceStatus;
#[cfg(feature = "tokio")]
pub use wallet::AsyncWallet;
pub use wallet::Reserved;
