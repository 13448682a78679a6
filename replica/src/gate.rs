//! *durable-first*: the one gate through which everything leaves a replica.

use paxledger_consensus::{Message, Recipient, Request};
use paxledger_crypto::PublicKey;
use paxledger_ledger::Height;

use crate::{Broken, JournalRecord, Refusal, Update};

/// The host's name for a submission or a fetch, handed back with its answer.
pub type Ticket = u64;

/// Work for the host, which may do it at once: the gate has already held back what had to wait.
#[derive(Clone)]
pub enum Effect {
    /// Write and sync all of this or none of it, then call [`crate::Replica::on_durable`].
    Write(Write),
    Send(Recipient, Message),
    Fetch(PublicKey, Request),
    Answer(Ticket, Message),
    /// To be applied to the [`crate::Books`], before any later [`Effect::Admitted`].
    Publish(Vec<Update>),
    /// For each transaction of a submission, in order.
    Admitted(Ticket, Vec<Result<(), Refusal>>),
    /// The node must stop.
    Halt(Broken),
}

#[derive(Debug, Clone, Default)]
pub struct Write {
    pub records: Vec<JournalRecord>,
    /// If set, earlier writes may be dropped once the block store has this height on disk.
    pub restates: Option<Height>,
}

/// One write is in flight at most, so one sync serves all that has gathered behind it.
#[derive(Clone, Default)]
pub(crate) struct Gate {
    pub next_write: Write,
    pub staged: Vec<Effect>,
    held_for_write: Option<Vec<Effect>>,
}

impl Gate {
    pub fn is_writing(&self) -> bool {
        self.held_for_write.is_some()
    }

    /// Starts a write if there is anything to write, and holds what is staged until it is done.
    pub fn begin_write(&mut self) -> Option<Write> {
        if self.next_write.records.is_empty() {
            return None;
        }
        self.held_for_write = Some(std::mem::take(&mut self.staged));
        Some(std::mem::take(&mut self.next_write))
    }

    pub fn finish_write(&mut self) -> Vec<Effect> {
        self.held_for_write.take().unwrap_or_default()
    }
}
