//! All the nodes and the checker that watches them. Seeded runs and scripts drive it alike.

use std::sync::Arc;

use paxledger_consensus::{Message, Recipient, Request};
use paxledger_crypto::{Hash, PublicKey};
use paxledger_ledger::{Transaction, decode_exact, encode};
use paxledger_replica::{Effect, Refusal, Update};

use crate::checker::{Checker, Conduct};
use crate::disk::Disk;
use crate::host::{Asked, Host};
use crate::{Chain, Scheme, Summary};

#[derive(Debug, Clone)]
pub enum Packet {
    Message(Message),
    Fetch(Request),
}

#[derive(Debug, Clone, Copy)]
pub enum To {
    All,
    Key(PublicKey),
    Node(usize),
}

#[derive(Clone)]
pub struct Cluster {
    pub chain: Arc<Chain>,
    pub hosts: Vec<Host>,
    pub checker: Checker,
    pub time_ms: u64,
    /// How many blocks each archiver is behind.
    pub archive_lag: usize,
    /// What the nodes have sent since it was last emptied.
    pub outbox: Vec<(usize, To, Packet)>,
}

impl Cluster {
    pub fn new(chain: Arc<Chain>, mut hosts: Vec<Host>) -> Self {
        hosts.iter_mut().for_each(|host| host.start(&chain, 0));
        Self {
            checker: Checker::new(chain.clone(), &hosts),
            chain,
            hosts,
            time_ms: 0,
            archive_lag: 0,
            outbox: Vec::new(),
        }
    }

    /// The counts of rules are those of the correct nodes, and of twins, whose chains alone can die.
    pub fn summary(&self, fingerprint: u64) -> Summary {
        let mut summary = Summary {
            blocks: self.checker.blocks.height(),
            final_receipts: self.checker.final_receipts() as u64,
            digest: Hash::tagged("run", &(fingerprint, self.checker.blocks.last_hash())),
            coverage: self.checker.blocks.coverage.clone(),
            ..Summary::default()
        };
        let is_twin =
            |host: &Host| self.hosts.iter().filter(|other| other.identity == host.identity).count() > 1;
        self.hosts
            .iter()
            .filter(|host| host.is_correct || is_twin(host))
            .for_each(|host| summary.rules.add(&host.rule_counts()));
        summary
    }

    pub fn recipients(&self, from: usize, to: To) -> impl Iterator<Item = usize> + use<'_> {
        (0..self.hosts.len()).filter(move |node| match to {
            To::All => self.hosts[*node].key != self.hosts[from].key,
            To::Key(key) => self.hosts[*node].key == key,
            To::Node(only) => *node == only,
        })
    }

    /// The message as its recipients would read it, if they would take it at all.
    pub fn vet(&mut self, from: usize, message: Message) -> Option<Message> {
        if self.chain.scheme == Scheme::Real {
            let decoded: Message =
                decode_exact(&encode(&message), &self.chain.genesis.hash).expect("a message decodes");
            assert_eq!(decoded, message, "a message changed on its way through bytes");
        }
        self.checker.on_wire(from, &self.hosts[from], &message).then_some(message)
    }

    pub fn deliver(&mut self, from: usize, to: usize, packet: Packet) {
        let (sender, now) = (self.hosts[from].key, self.hosts[to].now(self.time_ms));
        let host = &mut self.hosts[to];
        let Some(process) = &mut host.process else { return };
        match packet {
            Packet::Message(message) => process.replica.receive(sender, message, now),
            Packet::Fetch(Request::Batches(request)) => {
                let ticket = process.ticket(Asked::FetchBy(from));
                process.replica.serve(ticket, &request);
            }
            Packet::Fetch(Request::Blocks { from: first }) => {
                self.outbox.push((to, To::Node(from), Packet::Message(host.blocks_from(first))))
            }
        }
    }

    /// A client's submission, through the same admission control as over HTTP. False if the node is not serving.
    pub fn submit(&mut self, node: usize, transactions: &[Arc<Transaction>]) -> bool {
        let host = &mut self.hosts[node];
        let clock_ms = host.now(self.time_ms).clock_ms;
        let Some(screened) = host.serving().map(|process| process.read_view.screen(transactions, clock_ms))
        else {
            return false;
        };
        let mut admitted = Vec::new();
        for (transaction, screening) in transactions.iter().zip(screened) {
            self.checker.on_submitted(node, host, transaction);
            match screening.admit {
                _ if screening.may_be_archived && host.disk.find(&transaction.id()).is_some() => {}
                Ok(true) => admitted.push(transaction.clone()),
                Ok(false) => {}
                // A faulty node skips the checks that only admission makes.
                Err(Refusal::KeyReplaced | Refusal::Suspended) if !host.is_correct => {
                    self.checker.blocks.coverage.note_skipped_admission();
                    admitted.push(transaction.clone());
                }
                Err(refusal) => self.checker.on_refused(node, host, transaction, refusal),
            }
        }
        let process = host.process.as_mut().expect("it is serving");
        let ticket = process.ticket(Asked::Submission(admitted.clone()));
        process.replica.submit(ticket, &admitted);
        true
    }

    /// The operator's `clear`, for all senders or one. A node that is not serving does not hear it.
    pub fn clear_gapped(&mut self, node: usize, sender: Option<PublicKey>) {
        if let Some(process) = self.hosts[node].process.as_mut().filter(|process| process.is_serving) {
            let ticket = process.ticket(Asked::Clearing);
            process.replica.clear_gapped(ticket, sender);
        }
    }

    pub fn step(&mut self, node: usize) {
        let now = self.hosts[node].now(self.time_ms);
        let Some(process) = &mut self.hosts[node].process else { return };
        let effects = process.replica.step(now);
        self.perform(node, effects);
        let host = &mut self.hosts[node];
        if let Some(process) =
            host.process.as_mut().filter(|process| !process.is_serving && process.writing.is_none())
        {
            process.is_serving = true;
            self.checker.on_serving(node, host);
            host.may_have_dropped = false;
        }
    }

    /// On a stopped node. `None` is an empty disk.
    pub fn replace_disk(&mut self, node: usize, disk: Option<Disk>) {
        self.hosts[node].disk = disk.unwrap_or_else(|| Disk::new(self.chain.scheme));
        self.checker.on_disk_lost(node);
    }

    /// On a stopped node. A restore marks the copy's journal as lacking something.
    pub fn restore_disk(&mut self, node: usize, mut copy: Disk) {
        // Reading drops a torn last write, after which nothing could be appended.
        copy.read_journal(&self.chain);
        copy.note_wholeness(false, self.chain.scheme);
        self.replace_disk(node, Some(copy));
    }

    pub fn is_writing(&self, node: usize) -> bool {
        self.hosts[node].process.as_ref().is_some_and(|process| process.writing.is_some())
    }

    pub fn finish_write(&mut self, node: usize) {
        let host = &mut self.hosts[node];
        let now = host.now(self.time_ms);
        let Some(process) = &mut host.process else { return };
        let Some(write) = process.writing.take() else { return };
        let is_compaction = write.restates.is_some();
        host.disk.write(write, self.chain.scheme);
        let effects = process.replica.on_durable(now);
        self.perform(node, effects);
        // With a lag, the old segments stay until the next compaction, as if the trim were slow.
        if is_compaction && self.archive_lag < 2 {
            self.hosts[node].archive(0);
            self.hosts[node].disk.sync_and_trim();
        }
    }

    fn perform(&mut self, node: usize, effects: Vec<Effect>) {
        for effect in effects {
            let host = &mut self.hosts[node];
            let process = host.process.as_mut().expect("effects come from a running node");
            match effect {
                Effect::Write(write) => {
                    assert!(process.writing.is_none(), "node {node} has two writes in flight");
                    self.checker.on_write(node, &write);
                    process.conduct.note_write(&write, &host.key, process.replica.last());
                    process.writing = Some(write);
                    self.checker.check_bounds(node, host);
                    Conduct::check_limits(node, host, self.time_ms);
                }
                Effect::Send(Recipient::All, message) => {
                    self.outbox.push((node, To::All, Packet::Message(message)))
                }
                Effect::Send(Recipient::One(key), message) => {
                    self.outbox.push((node, To::Key(key), Packet::Message(message)))
                }
                Effect::Fetch(key, request) => self.outbox.push((node, To::Key(key), Packet::Fetch(request))),
                Effect::Answer(ticket, message) => {
                    let Some(Asked::FetchBy(asker)) = process.tickets.remove(&ticket) else {
                        panic!("an answer to no fetch")
                    };
                    self.outbox.push((node, To::Node(asker), Packet::Message(message)));
                }
                Effect::Admitted(ticket, results) => match process.tickets.remove(&ticket) {
                    Some(Asked::Submission(sent)) => self.answer(node, sent, results),
                    Some(Asked::Clearing) => {}
                    _ => panic!("an answer to no submission"),
                },
                Effect::Publish(updates) => self.publish_all(node, updates),
                Effect::Halt(cause) => panic!("node {node} halted: {cause}"),
            }
        }
        Conduct::check_cleared(node, &mut self.hosts[node], &self.chain);
    }

    fn answer(&mut self, node: usize, sent: Vec<Arc<Transaction>>, results: Vec<Result<(), Refusal>>) {
        for (transaction, result) in sent.into_iter().zip(results) {
            match result {
                Ok(()) => self.checker.on_admitted(node, &self.hosts[node], transaction),
                Err(refusal) => self.checker.on_refused(node, &self.hosts[node], &transaction, refusal),
            }
        }
    }

    /// The real node applies these under one lock, so a reader sees the read view only after the last.
    fn publish_all(&mut self, node: usize, updates: Vec<Update>) {
        let moves_money =
            updates.iter().any(|update| matches!(update, Update::Learned(_) | Update::Committed(..)));
        updates.into_iter().for_each(|update| self.publish(node, update));
        if moves_money {
            self.checker.read_balances(node, &self.hosts[node]);
        }
    }

    fn publish(&mut self, node: usize, update: Update) {
        let host = &mut self.hosts[node];
        let Some(process) = &mut host.process else { return };
        let mut forgotten = None;
        match &update {
            Update::Committed(settled, snapshot) => {
                process.unarchived.push_back((settled.clone(), (**snapshot).clone()));
                process.learned.clear();
                self.checker.on_state(snapshot);
            }
            Update::Learned(transfer) if !transfer.is_universal() => process.learned.push(transfer.clone()),
            Update::Forgotten(transaction) => {
                if process.is_clearing() {
                    process.conduct.note_cleared(transaction);
                }
                forgotten = Some(transaction.id());
            }
            _ => {}
        }
        let mut changed = Vec::new();
        process.read_view.apply(update, &mut |id| changed.push(*id));
        host.archive(self.archive_lag);
        self.checker.on_receipts(node, host, &changed);
        forgotten.into_iter().for_each(|id| self.checker.on_forgotten(node, host, &id));
    }
}
