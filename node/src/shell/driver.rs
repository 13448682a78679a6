//! The thread that runs the replica and does what it asks.
//!
//! It syncs the journal itself. The replica runs no rule while a write is in flight, so a thread
//! for that would only add two hand-overs to each of a transfer's syncs.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use borsh::BorshSerialize;
use crossbeam_channel::{Receiver, Sender};
use paxledger_consensus::{BatchRequest, Message, Recipient};
use paxledger_crypto::PublicKey;
use paxledger_ledger::{Transaction, encode};
use paxledger_p2p::{Command, Commands, Responder};
use paxledger_replica::{Effect, Refusal, Replica, Ticket, Update, Write};
use paxledger_store::{Journal, Trim};
use tokio::sync::OwnedSemaphorePermit;

use super::archiver::Job;
use super::clock::Clock;
use super::limits::{ARCHIVER_QUEUE_PLACES, MAX_DRIVER_INPUTS, TRANSACTIONS_IN_ONE_PLACE};
use super::meters::timed;
use super::news;
use super::reports::Reports;

const KEPT_PAYLOAD_BYTES: usize = 4 << 20;

pub type OnAdmitted = Box<dyn FnOnce(Vec<Result<(), Refusal>>) + Send>;

pub enum Input {
    /// The permit is the message's share of its sender's inbox.
    Message(PublicKey, Message, OwnedSemaphorePermit),
    Submit(Vec<Arc<Transaction>>, OnAdmitted),
    Serve(BatchRequest, Responder),
    LinkUp,
    LinkDown(PublicKey),
    Stop,
}

pub struct Driver {
    replica: Replica,
    journal: Journal,
    /// Kept between writes, since new memory costs a page fault for each few transactions.
    payload: Vec<u8>,
    reports: Arc<Reports>,
    network: Commands,
    archiver: Sender<Job>,
    clock: Clock,
    step_began: Instant,
    last_ticket: Ticket,
    submissions: HashMap<Ticket, OnAdmitted>,
    fetches: HashMap<Ticket, Responder>,
}

impl Driver {
    pub fn new(
        replica: Replica,
        journal: Journal,
        reports: Arc<Reports>,
        network: Commands,
        archiver: Sender<Job>,
        clock: Clock,
    ) -> Self {
        let (submissions, fetches) = Default::default();
        Self {
            replica,
            journal,
            payload: Vec::new(),
            reports,
            network,
            archiver,
            clock,
            step_began: Instant::now(),
            last_ticket: 0,
            submissions,
            fetches,
        }
    }

    /// Steps until no write is left.
    pub fn settle(&mut self) -> Result<()> {
        while self.step()? {}
        Ok(())
    }

    pub fn run(mut self, inputs: &Receiver<Input>) -> Result<()> {
        loop {
            let has_written = self.step()?;
            let queues = &self.reports.meters.queues;
            queues.driver.set(inputs.len() as i64);
            queues.network.set(self.network.waiting() as i64);
            let pause = self
                .replica
                .deadline()
                .filter(|_| !has_written)
                .map_or(Duration::ZERO, |at| self.clock.until(at));
            let first = if pause.is_zero() { None } else { inputs.recv_timeout(pause).ok() };
            for input in first.into_iter().chain(inputs.try_iter().take(MAX_DRIVER_INPUTS)) {
                match input {
                    Input::Message(from, message, _inbox) => {
                        self.replica.receive(from, message, self.clock.now())
                    }
                    Input::Submit(transactions, on_admitted) => {
                        self.last_ticket += 1;
                        self.submissions.insert(self.last_ticket, on_admitted);
                        self.replica.submit(self.last_ticket, &transactions);
                    }
                    Input::Serve(request, responder) => {
                        self.last_ticket += 1;
                        self.fetches.insert(self.last_ticket, responder);
                        self.replica.serve(self.last_ticket, &request);
                    }
                    Input::LinkUp => self.replica.on_link_up(),
                    Input::LinkDown(peer) => self.replica.on_link_down(&peer),
                    Input::Stop => return Ok(()),
                }
            }
        }
    }

    /// True if it wrote, after which the replica may have more to do.
    fn step(&mut self) -> Result<bool> {
        self.step_began = Instant::now();
        let effects = self.replica.step(self.clock.now());
        let has_written = effects.iter().any(|effect| matches!(effect, Effect::Write(_)));
        self.perform(effects)?;
        self.reports.note_consensus(self.replica.consensus());
        Ok(has_written)
    }

    fn perform(&mut self, effects: Vec<Effect>) -> Result<()> {
        for effect in effects {
            match effect {
                Effect::Write(write) => {
                    let trim = self.write(&write)?;
                    let released = self.replica.on_durable(self.clock.now());
                    self.perform(released)?;
                    // Behind the blocks that were just released, which the trim relies on.
                    trim.map_or(Ok(()), |trim| self.archive(Job::Trim(trim)))?;
                }
                Effect::Send(recipient, message) => {
                    let (bytes, relay) = (encode(&message), message.may_be_relayed());
                    self.command(match recipient {
                        Recipient::All => Command::Broadcast { bytes, relay },
                        Recipient::One(to) => Command::Send { to, bytes, relay },
                    });
                }
                Effect::Fetch(from, request) => {
                    self.command(Command::Fetch { from, request: encode(&request) })
                }
                Effect::Answer(ticket, message) => {
                    if let Some(responder) = self.fetches.remove(&ticket) {
                        self.command(Command::Answer(responder, encode(&message)));
                    }
                }
                Effect::Publish(updates) => self.publish(updates)?,
                Effect::Admitted(ticket, results) => {
                    if let Some(on_admitted) = self.submissions.remove(&ticket) {
                        on_admitted(results);
                    }
                }
                Effect::Halt(cause) => return Err(cause.into()),
            }
        }
        Ok(())
    }

    fn write(&mut self, write: &Write) -> Result<Option<Trim>> {
        self.payload.clear();
        self.payload.shrink_to(KEPT_PAYLOAD_BYTES);
        write.records.serialize(&mut self.payload)?;
        let written = timed(&self.reports.meters.journal_sync, || match write.restates {
            Some(_) => self.journal.restate(&self.payload).map(Some),
            None => self.journal.append(&self.payload).map(|()| None),
        });
        if self.journal.is_due_for_restating() {
            self.replica.restate();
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
        self.reports.activity.lock().note(&updates, self.step_began, &self.reports.meters);
        self.reports.publish(updates);
        blocks.into_iter().try_for_each(|(settled, snapshot)| {
            news::report(&settled, &snapshot);
            let transactions = settled.certified.block.entries.len() + settled.left_out.len();
            self.archive(Job::Store(settled, snapshot))?;
            let ballast = (transactions / TRANSACTIONS_IN_ONE_PLACE).min(ARCHIVER_QUEUE_PLACES);
            (0..ballast).try_for_each(|_| self.archive(Job::Ballast))
        })
    }

    fn archive(&self, job: Job) -> Result<()> {
        self.archiver.send(job).ok().context("the archiver has stopped")
    }

    /// A full queue loses the message, as a link may.
    fn command(&self, command: Command) {
        if !self.network.offer(command) {
            self.reports.meters.dropped_messages.inc();
        }
    }
}
