//! *durable-first*: the one gate through which everything leaves a replica. It holds each effect back until the
//! journal records before it are on disk, so a crash never makes a node forget what it has said.

use paxledger_consensus::{Message, Recipient, Request};
use paxledger_crypto::PublicKey;
use paxledger_ledger::Height;

use crate::{FatalError, JournalRecord, Refusal, Update};

/// A number that the host chooses for a submission or a fetch. The replica hands it back with the answer, and reads
/// nothing into it.
pub type Ticket = u64;

/// Work for the host, to be done in order. None of it has to wait, since the replica releases an effect only when
/// all that it depends on is on disk.
#[derive(Clone)]
pub enum Effect {
    /// Append these records to the journal, all or none, and sync it. Then call [`crate::Replica::on_durable`]. If
    /// the write fails, the node must stop.
    Write(Write),
    /// A message for peers, which may be lost. The replica has already delivered its own copy, so the host need not
    /// loop it back.
    Send(Recipient, Message),
    /// Ask this peer for batches or blocks. Check its answer like any message, and pass it to
    /// [`crate::Replica::receive`]. Report how it goes with [`crate::Replica::on_fetch_progress`].
    Fetch(PublicKey, Request),
    /// The answer to the peer's fetch that was passed to [`crate::Replica::serve`] with this ticket.
    Answer(Ticket, Message),
    /// Apply these to the [`crate::ReadView`]. Do so before answering any later [`Effect::Admitted`], so that a
    /// client finds the receipt of what was admitted.
    Publish(Vec<Update>),
    /// The result of the [`crate::Replica::submit`] with this ticket, for each transaction in order. `Ok` means
    /// that the node has taken it on, not that it has run.
    Admitted(Ticket, Vec<Result<(), Refusal>>),
    /// The node must stop.
    Halt(FatalError),
}

/// One atomic append to the journal, which is the node's write-ahead log.
#[derive(Debug, Clone, Default)]
pub struct Write {
    /// To be given back to [`crate::Replica::start`] in this order, after those of earlier writes.
    pub records: Vec<JournalRecord>,
    /// Set if this write is a compaction, and so holds all live state. Earlier writes may then be deleted, once the
    /// block store has synced the block at this height.
    #[doc(alias = "compacts")]
    pub restates: Option<Height>,
}

/// One write is in flight at most, so one sync serves all that has gathered behind it.
#[derive(Clone, Default)]
pub(crate) struct Gate {
    next_write: Write,
    pub staged: Vec<Staged>,
    /// The effects that wait for the write in flight, and what `durable` will be after it.
    in_flight: Option<(Vec<Staged>, u64)>,
    /// How many records the replica has made since it started, and how many of those are on disk.
    recorded: u64,
    durable: u64,
}

/// An effect that has not left yet. Only [`Gate::pass`] unwraps it.
#[derive(Clone)]
pub(crate) struct Staged {
    effect: Effect,
    /// How many records had been made when it was staged.
    after_records: u64,
}

impl Gate {
    pub fn is_writing(&self) -> bool {
        self.in_flight.is_some()
    }

    pub fn record(&mut self, record: JournalRecord) {
        self.next_write.records.push(record);
        self.recorded += 1;
    }

    /// Marks the next write as a compaction, which replaces all earlier writes once block `height` is stored.
    pub fn mark_compaction(&mut self, height: Height) {
        self.next_write.restates = Some(height);
    }

    pub fn stage(&mut self, effect: Effect) {
        self.staged.push(Staged { effect, after_records: self.recorded });
    }

    /// Starts a write if there is anything to write, and holds what is staged until it is done.
    pub fn begin_write(&mut self) -> Option<Write> {
        assert!(!self.is_writing(), "a write began while another was in flight");
        if self.next_write.records.is_empty() {
            return None;
        }
        self.in_flight = Some((std::mem::take(&mut self.staged), self.recorded));
        Some(std::mem::take(&mut self.next_write))
    }

    /// Returns the effects that waited for the write in flight.
    pub fn finish_write(&mut self) -> Vec<Staged> {
        let Some((effects, durable)) = self.in_flight.take() else { return Vec::new() };
        self.durable = durable;
        effects
    }

    /// Lets an effect out. Panics unless every record that was made before it is on disk.
    pub fn pass(&self, Staged { effect, after_records }: Staged) -> Effect {
        assert!(after_records <= self.durable, "an effect was released before its write was durable");
        effect
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn record_and_stage(gate: &mut Gate, ticket: Ticket) {
        gate.record(JournalRecord::Owned(Vec::new()));
        gate.stage(Effect::Admitted(ticket, Vec::new()));
    }

    #[test]
    fn a_write_releases_only_what_was_staged_before_it_began() {
        let mut gate = Gate::default();
        record_and_stage(&mut gate, 1);
        gate.begin_write().unwrap();
        record_and_stage(&mut gate, 2);
        let released: Vec<_> = gate.finish_write().into_iter().map(|staged| gate.pass(staged)).collect();
        assert!(matches!(released[..], [Effect::Admitted(1, _)]));
    }

    #[test]
    #[should_panic(expected = "before its write was durable")]
    fn an_effect_cannot_leave_on_the_sync_of_an_earlier_write() {
        let mut gate = Gate::default();
        record_and_stage(&mut gate, 1);
        gate.begin_write().unwrap();
        record_and_stage(&mut gate, 2);
        gate.finish_write();
        let early = gate.staged.remove(0);
        gate.pass(early);
    }
}
