//! Byzantine Generalized Paxos as a passive state machine. Messages and the time go in, and [`Output`]s come out; the
//! engine has no threads, clock, disk or network. `docs/protocol.md` is the specification, and comments here cite its
//! rules in *italics*. Most programs want `paxledger-replica`, which joins this engine to the ledger.
//!
//! # How the parts fit
//!
//! ```text
//!  propose                 fast ballot: no leader, for each transaction
//! --------> lanes of ----> VERIFY --quorum--> P2B --quorum--> Output::Learned
//!           batches          |
//!              |             | claims: all that may have been learned
//!              | cut         v
//!              +-----> P1A -> P1B -> P2A -> Output::Derive -> VERIFY -> P2B --quorum--> decision, commit
//!                      classic ballot: one leader, for each block
//! ```
//!
//! Each validator appends the transactions that it admits to a **lane**, its own hash chain of [`Batch`]es. Every
//! validator votes for each transaction in every lane, unless it has voted for another with the same sender and nonce.
//! Two rounds of such [`FastVote`]s make a transaction **learned**, with no leader. Now and then the leader closes a
//! block with a classic ballot, which resembles a CometBFT round with one more step in front: the leader first
//! collects a quorum's [`Promise`]s, so that the block holds all that any node may have learned. A view change
//! replaces a leader that stalls, and *repair* makes up for lost messages. Of a transaction the engine reads only the
//! id, sender, nonce, size and expiry. The host executes the blocks.
//!
//! [`Consensus`] holds all the state. Each group of rules is a module with one `impl Consensus` block, and
//! [`Consensus::advance`] runs them in a fixed order.
//!
//! # The host loop
//!
//! This host runs a sole validator until it has committed a block. With peers, it would also pass each of their
//! messages through [`Message::check`] to [`Consensus::receive`], and answer their fetches.
//!
//! ```
//! use std::collections::VecDeque;
//! use std::sync::Arc;
//!
//! use paxledger_consensus::{Config, Consensus, Derivation, Now, Output, Recipient};
//! # use paxledger_crypto::{Hash, SecretKey, Signer};
//! # use paxledger_ledger::*;
//! # let (key, payer) = (SecretKey::from_seed(&[1; 32]), SecretKey::from_seed(&[2; 32]));
//! # let me = key.public_key();
//! # let sets = ValidatorSets::founded_by(vec![Member { name: "v0".into(), key: me }], Parameters::default());
//! # let accounts = vec![(payer.public_key(), Account::default())];
//! # let genesis = Snapshot::genesis(State::new(Registry::new("example", sets.unwrap()), accounts), 0);
//! # let action = Action::Anchor(Hash::of(b"a document"));
//! # let intent = Intent { sender: payer.public_key(), nonce: 0, expires_at: 0, memo: String::new(), action };
//! # let transaction = Arc::new(intent.sign(&genesis.hash, &payer).unwrap());
//!
//! let config = Config {
//!     genesis: genesis.hash,
//!     signer: Arc::new(key),
//!     start_id: 7, // Draw this at random.
//!     force_rejoin: false,
//!     expects_peers: false,
//!     longest_trigger_wait_ms: None,
//!     fast_path: true,
//!     newest_rules: NEWEST_RULES,
//! };
//! let execute = |parent: &Snapshot, Derivation { recipe, consumed }: &Derivation| {
//!     parent.derive(recipe.cut.clone(), recipe.time_ms, consumed)
//! };
//! let mut now = Now { steady_ms: 0, clock_ms: 1_800_000_000_000 };
//! let (mut journal, mut queue) = (Vec::new(), VecDeque::from([transaction.clone()]));
//! let last = (&genesis.header, &genesis.state.registry().validators);
//! let mut engine = Consensus::new(config, last, None, journal.clone(), now);
//!
//! let block = loop {
//!     // 1. Give the engine its inputs, and run the rules.
//!     engine.propose(&mut queue, now);
//!     engine.advance(now, false);
//!     let outputs = engine.take_outputs_executing(|derivation| execute(&genesis, derivation).1.hash);
//!     let is_idle = outputs.is_empty();
//!
//!     // 2. Write and sync every record, before anything is sent or reported.
//!     for output in &outputs {
//!         if let Output::Write(record) = output {
//!             journal.push(record.clone());
//!         }
//!     }
//!
//!     // 3. Do the rest. A node counts its own vote only when the host hands it back.
//!     for output in outputs {
//!         match output {
//!             Output::Send(Recipient::One(peer), _) if peer != me => { /* Send it to that peer. */ }
//!             Output::Send(_, message) => engine.receive(me, message, now), // If it is for all, send it too.
//!             _ => { /* Fetch from a peer, or update the receipts. */ }
//!         }
//!     }
//!
//!     // 4. Commit a decided block. A real host keeps the result of step 1, and does not execute it twice.
//!     if let Some(derivation) = engine.decided_derivation() {
//!         let certificate = engine.decision().unwrap().clone();
//!         let (block, next) = execute(&genesis, &derivation);
//!         engine.commit((&next.header, &next.state.registry().validators), certificate);
//!         break block; // Journal it before acting on any later output.
//!     }
//!
//!     // 5. Sleep until a message comes or a timer is due.
//!     if is_idle {
//!         now.steady_ms = engine.deadline().max(now.steady_ms);
//!     }
//! };
//! assert_eq!((block.header.height, &block.entries[0].transaction), (1, &transaction));
//! ```
//!
//! # Panics
//!
//! Before each signature the engine asserts its safety invariants, in release builds too. No checked message can make
//! one fail, so a panic is a bug in the engine or its host. The host must then drop the engine and its outputs, and
//! may start a new one from the journal.
//!
//! # Stability
//!
//! Promised: every public item, and the bytes of records and of each protocol version's messages. [`Message`] says how
//! the protocol grows.

#![warn(missing_docs)]

mod batch;
mod check;
mod classic;
mod clocks;
mod counters;
mod decide;
mod engine;
mod fast;
mod invariants;
mod lane;
mod leader;
pub mod limits;
mod membership;
mod message;
mod newest;
mod pick;
mod positions;
mod presence;
mod proof;
mod record;
mod recover;
mod rejoin;
mod repair;
mod share;
mod slots;
mod tally;
mod term;
mod universal;
mod upgrade;
mod view;

pub use batch::{Batch, BatchHeader};
pub use check::Invalid;
pub use counters::{Rule, RuleCounts};
pub use decide::Released;
pub use engine::{Config, Consensus, Derivation, Footprint, Now, Output, Recipient};
pub use message::{
    BatchRequest, BlockVote, FastVote, Hello, HelloReply, Lock, Message, Phase, Prepare, Promise, Promised,
    Proof, Proposal, Recipe, Request, Status, Suspicion, ViewChange,
};
pub use positions::{Exceptions, LaneSet, PositionSet};
pub use proof::ProofBuilder;
pub use record::{Derived, Record};
pub use rejoin::SigningStatus;

// The names under which these were first released.
#[doc(no_inline)]
pub use self::{HelloReply as Witness, SigningStatus as Voice};
