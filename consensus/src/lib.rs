//! Byzantine Generalized Paxos as a passive state machine: messages and the time go in, and
//! [`Output`]s come out. It knows slots, not accounts. `docs/protocol.md` names each rule, and the
//! code cites those names in *italics*.
//!
//! Promised: every public item, and the bytes of records and of each protocol version's messages. Only what
//! the replica, the node and the simulator need is public.

mod batch;
mod check;
mod classic;
mod decide;
mod engine;
mod fast;
mod lane;
mod leader;
pub mod limits;
mod membership;
mod message;
mod newest;
mod pick;
mod positions;
mod proof;
mod record;
mod recover;
mod rejoin;
mod repair;
mod rules;
mod slots;
mod tally;
mod universal;
mod upgrade;
mod view;

pub use batch::{Batch, BatchHeader};
pub use check::Invalid;
pub use decide::Released;
pub use engine::{Config, Consensus, Derivation, Footprint, Now, Output, Recipient};
pub use message::{
    BatchRequest, BlockVote, FastVote, Hello, Lock, Message, Phase, Prepare, Promise, Promised, Proposal,
    Recipe, Request, Status, Suspicion, ViewChange, Witness,
};
pub use positions::{Exceptions, LaneSet, PositionSet};
pub use proof::{Proof, ProofBuilder};
pub use record::{Derived, Record};
pub use rejoin::Voice;
pub use rules::{Rule, RuleCounts};
