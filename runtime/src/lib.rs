//! A running paxledger node, as a library: the threads, disk and sockets around the passive [`paxledger_replica`].
//!
//! [`Node::start`] gives a [`NodeHandle`], which submits transactions, answers the API's queries, follows blocks and
//! shuts the node down. It serves no HTTP and prints nothing; its log goes to [`tracing`]. `docs/embedding.md` is the
//! guide, and `ARCHITECTURE.md` has a diagram of the threads and queues.
//!
//! ```no_run
//! use paxledger_runtime::api::query::GetAccount;
//! use paxledger_runtime::{Genesis, Node, SecretKey, Settings};
//!
//! # async fn run() -> anyhow::Result<()> {
//! let genesis = Genesis::from_bytes(&std::fs::read("genesis.json")?)?;
//! let key = SecretKey::from_pem(&std::fs::read_to_string("node.key")?)?;
//! let node = Node::start(Settings::new(genesis, key, "data")).await?;
//! node.ready().await?;
//! println!("{:?}", node.query(GetAccount::new("alice")).await?.answer.balances);
//! node.shutdown().await?;
//! # Ok(())
//! # }
//! ```
//!
//! Promised: every public item that this documentation shows.

#![warn(missing_docs)]

mod admission;
mod certifier;
mod clock;
mod driver;
mod error;
mod handle;
mod inbound;
mod limits;
mod node;
pub mod operator;
mod peers;
mod progress;
mod pruner;
pub mod recovery;
mod scratch;
mod service;
mod settings;
mod sync;
mod telemetry;
mod threads;
mod trust;
mod upgrade;
mod view;
mod wiring;

pub use error::NodeError;
pub use handle::{Blocks, NodeHandle};
pub use node::Node;
pub use paxledger_api as api;
pub use paxledger_crypto::{Hash, PublicKey, SecretKey, Signer};
pub use paxledger_genesis::{Genesis, Multiaddr};
pub use paxledger_ledger as ledger;
pub use paxledger_store::{BucketUrl, Retention, StoreOptions};
pub use service::Service;
pub use settings::Settings;
pub use telemetry::{NotReady, NotReadyKind};
pub use tokio_util::sync::CancellationToken;
