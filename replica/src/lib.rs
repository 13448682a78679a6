//! One node without its I/O: consensus, the ledger and the receipts as a passive state machine.
//! The `paxledger` binary and the simulator run this same code.
//!
//! Promised: every public item, the bytes of the journal's records, and that nothing is released before
//! the write that it rests on is durable.

mod books;
mod gate;
pub mod limits;
mod record;
mod recover;
mod refusal;
mod replica;
mod tracker;
mod universals;

pub use books::{Books, Screening, Update};
pub use gate::{Effect, Ticket, Write};
pub use record::JournalRecord;
pub use refusal::Refusal;
pub use replica::{Broken, Replica};
