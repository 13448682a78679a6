//! One node without its I/O: consensus, the transaction pool and the ledger as a passive state machine. Inputs and the
//! time go in, and [`Effect`]s come out. The program that drives it and does those effects is called the **host**. A
//! real node and the simulator are both hosts of this same code.
//!
//! # How the parts fit
//!
//! ```text
//!              +------------------------- Replica --------------------------+
//!  submit ---> | pool <--> consensus engine <--> execution                  |
//!  receive --> |   |              |                  |                      |
//!  serve ----> |   +--------------+------------------+--> journal records --+--> Write --> journal
//!              |                  |                                         |                 |
//!              |                  +--> gate <-------------------------------+-- on_durable <--+
//!              +------------------------|-----------------------------------+
//!                                       +--> Send, Fetch, Answer --> peers
//!                                       +--> Admitted -------------> clients
//!                                       +--> Publish --> ReadView --> queries, and the host's archive of blocks
//! ```
//!
//! The **pool** holds each transaction until it has an outcome, and feeds this node's own to the engine of
//! `paxledger-consensus`. The engine says which are learned and what each block consumes, and the replica executes
//! the blocks. All that must survive a crash goes to the **journal**, a write-ahead log that the host stores. Every
//! other effect waits at the **gate** until the records before it are on disk, so a node never forgets a vote or a
//! receipt that it has given. Queries do not touch the replica: they read a [`ReadView`], which the host keeps up to
//! date, and then the host's **archive** of blocks.
//!
//! # The host loop
//!
//! This host runs a sole validator, submits a transfer, and stops when that is final. With peers, it would also pass
//! their messages to [`Replica::receive`] and their fetches to [`Replica::serve`].
//!
//! ```
//! use std::collections::VecDeque;
//! use std::sync::Arc;
//!
//! use paxledger_consensus::{Config, Now};
//! use paxledger_replica::{Effect, ReadView, Replica, Update};
//! # use paxledger_crypto::{SecretKey, Signer};
//! # use paxledger_ledger::*;
//! # let [key, payer, payee] = [1, 2, 3].map(|seed| SecretKey::from_seed(&[seed; 32]));
//! # let (members, payee) = (vec![Member { name: "v0".into(), key: key.public_key() }], payee.public_key());
//! # let mut registry = Registry::new("example", ValidatorSets::founded_by(members, Parameters::default()).unwrap());
//! # let (mut usd, mut funded) = (Asset::new("USD", 2, None), Account::default());
//! # usd.supply = 1_000;
//! # registry.assets.push(usd);
//! # funded.set_balance(0, 1_000);
//! # let accounts = vec![(payer.public_key(), funded), (payee, Account::default())];
//! # let genesis = Snapshot::genesis(State::new(registry, accounts), 0);
//! # let action = Action::Transfer([Leg { to: payee, asset: "USD".into(), amount: 250 }].into_iter().collect());
//! # let intent = Intent { sender: payer.public_key(), nonce: 0, expires_at: 0, memo: String::new(), action };
//! # let transfer = Arc::new(intent.sign(&genesis.hash, &payer).unwrap());
//! # let config = Config {
//! #     genesis: genesis.hash, signer: Arc::new(key), start_id: 7, force_rejoin: false, expects_peers: false,
//! #     longest_trigger_wait_ms: None, fast_path: true, newest_rules: NEWEST_RULES,
//! # };
//!
//! let mut now = Now { steady_ms: 0, clock_ms: 1_800_000_000_000 };
//! let (mut journal, mut archive) = (Vec::new(), Vec::new());
//! let mut view = ReadView::after(genesis.clone());
//! let mut replica = Replica::start(config, genesis, None, journal.clone(), now)?;
//!
//! // 1. Give the replica its inputs. The host has verified their signatures.
//! replica.submit(1, &[transfer.clone()]);
//!
//! while view.recent(&transfer.id()).is_none_or(|found| found.standing == TransactionStatus::Pending) {
//!     // 2. Run the rules. If there is nothing to do, sleep until an input comes or a timer is due.
//!     let mut effects = VecDeque::from(replica.step(now));
//!     if effects.is_empty() {
//!         now.steady_ms = replica.deadline().unwrap_or(0).max(now.steady_ms);
//!     }
//!
//!     // 3. Do the effects, in order.
//!     while let Some(effect) = effects.pop_front() {
//!         match effect {
//!             Effect::Write(write) => {
//!                 journal.extend(write.records); // Append and sync.
//!                 effects.extend(replica.on_durable(now));
//!             }
//!             Effect::Publish(updates) => {
//!                 for update in updates {
//!                     if let Update::Committed(block, _) = &update {
//!                         archive.push(block.clone()); // Once it is stored, call `view.archived`.
//!                     }
//!                     view.apply(update, &mut |_id| { /* Wake whoever waits for this receipt. */ });
//!                 }
//!             }
//!             Effect::Admitted(ticket, results) => assert_eq!((ticket, results), (1, vec![Ok(())])),
//!             Effect::Send(..) | Effect::Fetch(..) | Effect::Answer(..) => { /* Pass it to the network. */ }
//!             Effect::Halt(cause) => return Err(cause),
//!         }
//!     }
//! }
//!
//! // The transfer is final before any block holds it.
//! assert_eq!((view.account(&payee).unwrap().balance(0), archive.len()), (250, 0));
//! # Ok::<(), paxledger_replica::FatalError>(())
//! ```
//!
//! # Panics
//!
//! The replica and its engine assert their safety invariants, in release builds too. After a panic the host must drop
//! the replica, and may start a new one from the journal.
//!
//! # Stability
//!
//! Promised: every public item, the bytes of the journal's records, and that nothing is released before
//! the write that it rests on is durable.

#![warn(missing_docs)]

mod block_time;
mod error;
mod gate;
pub mod limits;
mod lookup;
mod pool;
mod read_view;
mod record;
mod recover;
mod refusal;
mod replica;
mod universals;

pub use error::FatalError;
pub use gate::{Effect, Ticket, Write};
pub use lookup::{Lookup, LookupResult};
pub use read_view::{ReadView, Screening, Update};
pub use record::JournalRecord;
pub use refusal::Refusal;
pub use replica::Replica;

// The names under which these were first released.
#[doc(no_inline)]
pub use self::{FatalError as Broken, ReadView as Books};
