//! A cluster that a script drives by hand: nothing is delivered, synced or timed out unless it says so.
//! The checker watches as it does in a seeded run.

use std::collections::BTreeSet;
use std::sync::Arc;

use paxledger_consensus::{BatchRequest, Config, Footprint, Message, Request, Rule};
use paxledger_ledger::{Header, Height, Standing, Transaction, View};
use paxledger_replica::{JournalRecord, Replica};

use crate::cluster::{Cluster, Packet};
use crate::disk::Disk;
use crate::host::Host;
use crate::{Chain, Kind, Pen, Summary};

/// A message or a fetch on its way.
#[derive(Debug, Clone)]
pub struct Sent {
    pub from: usize,
    pub to: usize,
    packet: Packet,
}

impl Sent {
    /// `None` for a fetch.
    pub fn message(&self) -> Option<&Message> {
        match &self.packet {
            Packet::Message(message) => Some(message),
            Packet::Fetch(_) => None,
        }
    }

    pub fn is(&self, kind: Kind) -> bool {
        self.message().map(Kind::of) == Some(kind)
    }

    pub fn is_about_a_start(&self) -> bool {
        self.is(Kind::Hello) || self.is(Kind::Inquiry) || self.is(Kind::Witness)
    }

    pub fn is_among(&self, nodes: &[usize]) -> bool {
        nodes.contains(&self.from) && nodes.contains(&self.to)
    }
}

pub struct DiskCopy(Disk);

pub struct Stage {
    cluster: Cluster,
    in_flight: Vec<Sent>,
    history: Vec<Sent>,
    stuck_disks: BTreeSet<usize>,
}

impl Stage {
    /// The `byzantine` validators run real replicas too, and the script may send anything in their name.
    pub fn new(chain: Chain, byzantine: &[usize]) -> Self {
        Self::with_spares(chain, byzantine, 0)
    }

    /// With so many observers, which follow the validators in number. Every journal is new.
    pub fn with_spares(chain: Chain, byzantine: &[usize], spares: usize) -> Self {
        let hosts = (0..chain.size + spares)
            .map(|node| Host::new(&chain, node, !byzantine.contains(&node)))
            .collect();
        let cluster = Cluster::new(Arc::new(chain), hosts);
        let mut stage =
            Self { cluster, in_flight: Vec::new(), history: Vec::new(), stuck_disks: BTreeSet::new() };
        stage.step_all();
        stage.deliver(Sent::is_about_a_start);
        stage.lose_all();
        stage
    }

    pub fn chain(&self) -> Arc<Chain> {
        self.cluster.chain.clone()
    }

    fn step(&mut self, node: usize) {
        self.cluster.step(node);
        while self.cluster.is_writing(node) && !self.stuck_disks.contains(&node) {
            self.cluster.finish_write(node);
            self.post();
            self.cluster.step(node);
        }
        self.post();
    }

    fn step_all(&mut self) {
        (0..self.cluster.hosts.len()).for_each(|node| self.step(node));
    }

    fn post(&mut self) {
        for (from, to, packet) in std::mem::take(&mut self.cluster.outbox) {
            if let Packet::Message(message) = &packet {
                self.cluster.vet(from, message.clone());
            }
            let sent: Vec<_> = self
                .cluster
                .recipients(from, to)
                .map(|to| Sent { from, to, packet: packet.clone() })
                .collect();
            self.history.extend(sent.clone());
            self.in_flight.extend(sent);
        }
    }

    pub fn submit(&mut self, node: usize, transaction: &Arc<Transaction>) {
        self.submit_all(node, std::slice::from_ref(transaction));
    }

    pub fn submit_all(&mut self, node: usize, transactions: &[Arc<Transaction>]) {
        assert!(self.cluster.submit(node, transactions), "node {node} is not serving");
        self.step(node);
    }

    pub fn fetch(&mut self, asker: usize, node: usize, request: BatchRequest) {
        self.cluster.deliver(asker, node, Packet::Fetch(Request::Batches(request)));
        self.step(node);
    }

    /// Hands a message of a Byzantine validator to each of `to`. False if they refuse it as invalid.
    pub fn inject(&mut self, from: usize, to: &[usize], message: Message) -> bool {
        let Some(message) = self.cluster.vet(from, message) else { return false };
        for &node in to {
            self.cluster.deliver(from, node, Packet::Message(message.clone()));
            self.step(node);
        }
        true
    }

    /// Delivers what is `wanted`, and what that sets off, until none is left. The rest stays in flight.
    pub fn deliver(&mut self, wanted: impl Fn(&Sent) -> bool) {
        while let Some(place) = self.in_flight.iter().position(&wanted) {
            let Sent { from, to, packet } = self.in_flight.remove(place);
            self.cluster.deliver(from, to, packet);
            self.step(to);
        }
    }

    pub fn lose_all(&mut self) {
        self.in_flight.clear();
    }

    /// Delivers all that is in flight now, and nothing that it sets off.
    pub fn pass_one_delay(&mut self, delay_ms: u64) {
        self.cluster.time_ms += delay_ms;
        std::mem::take(&mut self.in_flight)
            .into_iter()
            .for_each(|sent| self.cluster.deliver(sent.from, sent.to, sent.packet));
        self.step_all();
    }

    /// Lets time pass with nothing delivered.
    pub fn wait(&mut self, ms: u64) {
        self.cluster.time_ms += ms;
        self.step_all();
    }

    /// Lets time pass, delivering what is `wanted` and losing the rest, until `done`.
    pub fn run_until(&mut self, wanted: impl Fn(&Sent) -> bool, done: impl Fn(&Self) -> bool) {
        let timeout_ms = self.cluster.chain.parameters().view_timeout_ms;
        let deadline = self.cluster.time_ms + 100 * timeout_ms;
        loop {
            self.deliver(&wanted);
            self.lose_all();
            if done(self) {
                return;
            }
            assert!(self.cluster.time_ms < deadline, "the network is stuck");
            self.wait(timeout_ms / 20);
        }
    }

    /// From now on, the node's writes do not finish.
    pub fn stick_disk(&mut self, node: usize) {
        self.stuck_disks.insert(node);
    }

    /// A power cut that loses all that was not synced.
    pub fn crash(&mut self, node: usize) {
        self.cluster.hosts[node].end_process();
        self.cluster.hosts[node].disk.lose_unsynced_blocks();
        self.stuck_disks.remove(&node);
    }

    /// A crash, a start, and its peers' answers to that start.
    pub fn restart(&mut self, node: usize) {
        self.crash(node);
        self.start(node);
        self.deliver(Sent::is_about_a_start);
    }

    pub fn start(&mut self, node: usize) {
        self.cluster.hosts[node].start(&self.cluster.chain, self.cluster.time_ms);
        self.step(node);
    }

    pub fn copy_disk(&self, node: usize) -> DiskCopy {
        DiskCopy(self.cluster.hosts[node].disk.clone())
    }

    /// Stops the node, and gives it an older disk or an empty one.
    pub fn replace_disk(&mut self, node: usize, copy: Option<DiskCopy>) {
        self.crash(node);
        self.cluster.replace_disk(node, copy.map(|copy| copy.0));
    }

    /// Stops the node, and gives it an older disk that is marked as restored.
    pub fn restore_disk(&mut self, node: usize, copy: DiskCopy) {
        self.crash(node);
        self.cluster.restore_disk(node, copy.0);
    }

    /// It holds from the node's next start.
    pub fn config(&mut self, node: usize) -> &mut Config {
        &mut self.cluster.hosts[node].config
    }

    /// For the node's seat after its last block.
    pub fn pen(&self, node: usize) -> Option<Pen> {
        Pen::after(self.replica(node)?.last(), &self.cluster.hosts[node].config.signer)
    }

    /// Has the node restate its journal and drop the old one.
    pub fn trim_journal(&mut self, node: usize) {
        self.cluster.hosts[node].process.iter_mut().for_each(|process| process.replica.restate());
        self.step(node);
    }

    pub fn time_ms(&self) -> u64 {
        self.cluster.time_ms
    }

    pub fn standing(&self, node: usize, transaction: &Transaction) -> Option<Standing> {
        self.cluster.hosts[node].standing(&transaction.id())
    }

    pub fn height(&self, node: usize) -> Height {
        self.cluster.hosts[node].reported_height().unwrap_or(0)
    }

    pub fn block(&self, height: Height) -> Option<&Header> {
        self.cluster.checker.blocks.header(height)
    }

    pub fn replica(&self, node: usize) -> Option<&Replica> {
        Some(&self.cluster.hosts[node].process.as_ref()?.replica)
    }

    pub fn view(&self, node: usize) -> Option<View> {
        Some(self.replica(node)?.consensus().view())
    }

    pub fn footprint(&self, node: usize) -> Option<Footprint> {
        Some(self.replica(node)?.consensus().footprint())
    }

    pub fn count(&self, node: usize, rule: Rule) -> u64 {
        self.cluster.hosts[node].rule_counts().get(rule)
    }

    pub(crate) fn is_in_flight(&self, wanted: impl Fn(&Sent) -> bool) -> bool {
        self.in_flight.iter().any(wanted)
    }

    /// All that the nodes' replicas have ever sent, oldest first.
    pub fn history(&self) -> impl DoubleEndedIterator<Item = &Sent> {
        self.history.iter()
    }

    pub fn journal(&mut self, node: usize) -> Vec<JournalRecord> {
        self.cluster.hosts[node].disk.read_journal(&self.cluster.chain)
    }

    pub(crate) fn summary(&self) -> Summary {
        Summary { events: self.history.len() as u64, ..self.cluster.summary(self.cluster.time_ms) }
    }
}
