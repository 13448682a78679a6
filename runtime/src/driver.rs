//! The thread that runs the replica and does what it asks.
//!
//! It syncs the journal, the node's write-ahead log, itself. The replica runs no rule while a write is in flight, so
//! a thread for that would only add two hand-overs to each of a transfer's syncs.

mod archiver;
mod downloads;

use std::collections::HashMap;
use std::ops::ControlFlow;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use borsh::BorshSerialize;
use crossbeam_channel::{Receiver, Sender};
use paxledger_consensus::{BatchRequest, Message, Recipient};
use paxledger_crypto::PublicKey;
use paxledger_ledger::encode;
use paxledger_p2p::{Command, Commands, Responder};
use paxledger_replica::{Effect, Replica, Ticket, Update, Write};
use paxledger_store::{Journal, Trim};

pub use self::archiver::Archiver;
use self::downloads::Downloads;
use crate::admission::{Screened, Verified};
use crate::clock::Clock;
use crate::limits::MAX_DRIVER_INPUTS;
use crate::peers::Links;
use crate::telemetry::{Telemetry, block_log, timed};
use crate::view::{ChainView, Freshness};

const KEPT_PAYLOAD_BYTES: usize = 4 << 20;

/// What other threads ask of the driver.
pub enum Input {
    Verified(Verified),
    /// Drops what waits behind nonce gaps, for one sender or all. The answer is how many transactions that were.
    ClearGapped(Option<PublicKey>, Sender<usize>),
    /// Compacts the journal, which has the state saved.
    Compact,
    /// A reader needs a block, even if the chain is idle.
    RequestBlock,
    /// A peer fetches batches.
    Serve(BatchRequest, Responder),
    /// A message from this peer has failed its checks. It may have been the answer to a fetch.
    Invalid(PublicKey),
    LinkUp,
    LinkDown(PublicKey),
    Stop,
}

/// Whoever waits for the replica's answer to a ticket.
enum Waiter {
    Submission(Screened),
    Operator(Sender<usize>),
    Peer(Responder),
}

/// Where the replica's effects go, once the journal has what they depend on.
pub struct Outlets {
    pub chain: Arc<ChainView>,
    pub freshness: Arc<Freshness>,
    pub links: Arc<Links>,
    pub telemetry: Arc<Telemetry>,
    pub network: Commands,
    pub archiver: Archiver,
}

pub struct Driver {
    replica: Replica,
    journal: Journal,
    /// The buffer for a write. It is kept, since new memory costs a page fault for each few transactions.
    payload: Vec<u8>,
    outlets: Outlets,
    clock: Clock,
    step_began: Instant,
    last_ticket: Ticket,
    waiters: HashMap<Ticket, Waiter>,
    downloads: Downloads,
}

impl Driver {
    pub fn new(replica: Replica, journal: Journal, outlets: Outlets, clock: Clock) -> Self {
        Self {
            replica,
            journal,
            payload: Vec::new(),
            outlets,
            clock,
            step_began: Instant::now(),
            last_ticket: 0,
            waiters: HashMap::new(),
            downloads: Downloads::default(),
        }
    }

    /// Steps the replica until it has nothing more to write.
    pub fn settle(&mut self) -> Result<()> {
        while self.step()? {}
        Ok(())
    }

    pub fn run(mut self, inputs: &Receiver<Input>) -> Result<()> {
        loop {
            let has_written = self.step()?;
            let queues = &self.outlets.telemetry.metrics.queues;
            queues.driver.set(inputs.len() as i64);
            queues.network.set(self.outlets.network.waiting() as i64);
            let pause = self
                .replica
                .deadline()
                .filter(|_| !has_written)
                .map_or(Duration::ZERO, |at| self.clock.until(at));
            let first = if pause.is_zero() { None } else { inputs.recv_timeout(pause).ok() };
            for input in first.into_iter().chain(inputs.try_iter().take(MAX_DRIVER_INPUTS)) {
                let height = self.replica.last().header.height;
                if self.take_in(input).is_break() {
                    return Ok(());
                }
                // The next blocks may be waiting already, and these must be written before those are executed.
                if self.replica.last().header.height > height {
                    break;
                }
            }
        }
    }

    fn take_in(&mut self, input: Input) -> ControlFlow<()> {
        if let Input::Verified(Verified::Message(from, Message::Blocks(blocks), _)) = &input
            && let Some(fetch) = self.downloads.prefetch(*from, blocks, &self.replica)
        {
            self.command(fetch);
        }
        self.last_ticket += 1;
        let (ticket, replica) = (self.last_ticket, &mut self.replica);
        match input {
            Input::Verified(Verified::Message(from, message, inbox)) => {
                // Blocks give up their room in the peer's inbox before they run, since the next ones need it.
                let _inbox = (!matches!(message, Message::Blocks(_))).then_some(inbox);
                replica.receive(from, message, self.clock.now())
            }
            Input::Verified(Verified::Submission(screened)) => {
                replica.submit(ticket, screened.for_pool());
                self.waiters.insert(ticket, Waiter::Submission(screened));
            }
            Input::ClearGapped(sender, reply) => {
                replica.clear_gapped(ticket, sender);
                self.waiters.insert(ticket, Waiter::Operator(reply));
            }
            Input::Serve(request, responder) => {
                replica.serve(ticket, &request);
                self.waiters.insert(ticket, Waiter::Peer(responder));
            }
            Input::RequestBlock => replica.request_block(),
            Input::Compact => replica.compact_journal(),
            Input::Invalid(peer) => replica.on_invalid_message(&peer),
            Input::LinkUp => replica.on_link_up(),
            Input::LinkDown(peer) => replica.on_link_down(&peer),
            Input::Stop => return ControlFlow::Break(()),
        }
        ControlFlow::Continue(())
    }

    /// Steps the replica once. True if that led to a write, after which it may have more to do.
    fn step(&mut self) -> Result<bool> {
        self.step_began = Instant::now();
        let now = self.clock.now();
        self.downloads.report(&mut self.replica, now);
        let effects = self.replica.step(now);
        self.downloads.break_off_unwanted(&self.replica);
        let has_written = effects.iter().any(|effect| matches!(effect, Effect::Write(_)));
        self.perform(effects)?;
        self.downloads.end_step();
        let Outlets { chain, freshness, telemetry, .. } = &self.outlets;
        let validators = chain.recent().last().validators().size();
        telemetry.consensus.lock().renew(&self.replica, validators, self.clock.now().steady_ms);
        freshness.note_caught_up(self.replica.consensus().is_caught_up());
        Ok(has_written)
    }

    fn perform(&mut self, effects: Vec<Effect>) -> Result<()> {
        for effect in effects {
            match effect {
                Effect::Write(write) => {
                    let trim = self.write(&write)?;
                    let released = self.replica.on_durable(self.clock.now());
                    self.perform(released)?;
                    // The old log may go only once the blocks that were just released are stored, so it queues after them.
                    trim.map_or(Ok(()), |trim| self.outlets.archiver.trim(trim))?;
                }
                Effect::Send(recipient, message) => self.send(recipient, &message),
                Effect::Fetch(from, request) => {
                    let version = self.outlets.links.newest_protocol(&from);
                    if let Some(start) =
                        self.downloads.start((from, version), request, &mut self.replica, self.clock.now())
                    {
                        self.command(start);
                    }
                }
                Effect::Answer(ticket, message) => {
                    if let Some(Waiter::Peer(responder)) = self.waiters.remove(&ticket) {
                        self.command(Command::Answer(responder, encode(&message)));
                    }
                }
                Effect::Publish(updates) => self.publish(updates)?,
                Effect::Admitted(ticket, results) => match self.waiters.remove(&ticket) {
                    Some(Waiter::Submission(screened)) => screened.conclude(results),
                    Some(Waiter::Operator(reply)) => _ = reply.send(results.len()),
                    Some(Waiter::Peer(_)) | None => {}
                },
                Effect::Halt(cause) => return Err(cause.into()),
            }
        }
        Ok(())
    }

    fn send(&self, recipient: Recipient, message: &Message) {
        let (to, except) = match recipient {
            Recipient::All => (None, self.replica.consensus().peers_to_spare(message).collect()),
            Recipient::One(to) => (Some(to), Vec::new()),
        };
        // A batch is sent once, and fetched if it is lost.
        let may_repeat = !matches!(message, Message::Batch(_));
        self.command(Command::Post {
            to,
            except,
            bytes: encode(message),
            relay: message.may_be_relayed(),
            may_repeat,
        });
    }

    /// Appends to the journal and syncs it. After a compaction, the result says which older segments may be deleted.
    fn write(&mut self, write: &Write) -> Result<Option<Trim>> {
        self.payload.clear();
        self.payload.shrink_to(KEPT_PAYLOAD_BYTES);
        write.records.serialize(&mut self.payload)?;
        let written = timed(&self.outlets.telemetry.metrics.journal_sync, || match write.restates {
            Some(_) => self.journal.compact(&self.payload).map(Some),
            None => self.journal.append(&self.payload).map(|()| None),
        });
        if self.journal.needs_compaction() {
            self.replica.compact_journal();
        }
        written.context(
            "cannot write the journal, so the node stops; start it again once the disk has room and works",
        )
    }

    fn publish(&self, updates: Vec<Update>) -> Result<()> {
        let committed = |update: &Update| match update {
            Update::Committed(settled, snapshot) => Some((settled.clone(), snapshot.clone())),
            _ => None,
        };
        let blocks: Vec<_> = updates.iter().filter_map(committed).collect();
        let Outlets { chain, telemetry, archiver, .. } = &self.outlets;
        telemetry.activity.lock().note(&updates, self.step_began, &telemetry.metrics);
        chain.publish(updates);
        blocks.into_iter().try_for_each(|(settled, snapshot)| {
            block_log::report(&settled, &snapshot);
            archiver.store(settled, snapshot)
        })
    }

    /// Queues a command for the network. If the queue is full it is dropped, which consensus treats as a lost message.
    fn command(&self, command: Command) {
        if !self.outlets.network.offer(command) {
            self.outlets.telemetry.metrics.dropped_messages.inc();
        }
    }
}
