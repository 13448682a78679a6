//! A cluster that a script drives by hand: nothing is delivered, synced or timed out unless it says so.
//! The checker watches as it does in a seeded run.

mod inflation;
mod pool;
mod traffic;

use std::collections::BTreeSet;
use std::sync::Arc;

use paxledger_consensus::{BatchRequest, Config, Footprint, Message, Request, Rule};
use paxledger_ledger::{Header, Height, Transaction, TransactionStatus, View};
use paxledger_replica::{JournalRecord, Replica};

use crate::cluster::{Cluster, Packet};
use crate::disk::Disk;
use crate::host::Host;
use crate::{Chain, Kind, Pen, Summary};

/// A message or a fetch on its way.
#[derive(Debug, Clone)]
pub struct Sent {
    /// The sender's index among the nodes.
    pub from: usize,
    /// The recipient's index. A broadcast is one `Sent` for each.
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

    /// `None` unless it is a fetch of batches.
    pub fn batch_request(&self) -> Option<BatchRequest> {
        match self.packet {
            Packet::Fetch(Request::Batches(request)) => Some(request),
            _ => None,
        }
    }

    /// Whether it is a message of this kind. A fetch is of none.
    pub fn is(&self, kind: Kind) -> bool {
        self.message().map(Kind::of) == Some(kind)
    }

    /// Whether it is a HELLO, an INQUIRY or a reply to one, which a node needs before it signs.
    pub fn is_about_a_start(&self) -> bool {
        self.is(Kind::Hello) || self.is(Kind::Inquiry) || self.is(Kind::Witness)
    }

    /// Whether both its sender and its recipient are in `nodes`.
    pub fn is_among(&self, nodes: &[usize]) -> bool {
        nodes.contains(&self.from) && nodes.contains(&self.to)
    }
}

/// A node's journal and blocks at one moment, to be put back later.
pub struct DiskCopy(Disk);

/// A cluster under a test's control. Nodes are named by their indexes in [`Chain::nodes`]. A node's disk writes
/// finish at once, but its messages stay in flight until the test delivers or loses them.
pub struct Stage {
    cluster: Cluster,
    in_flight: Vec<Sent>,
    /// What [`Stage::time_until`] has put on the links, with when it arrives.
    delayed: Vec<(u64, Sent)>,
    /// How many transfers have been timed.
    payments: u64,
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
        Self::meeting(chain, byzantine, spares, None)
    }

    /// One of the validators has never run, and is left stopped.
    pub fn before_the_start_of(chain: Chain, late: usize) -> Self {
        Self::meeting(chain, &[], 0, Some(late))
    }

    fn meeting(chain: Chain, byzantine: &[usize], spares: usize, absent: Option<usize>) -> Self {
        let hosts = (0..chain.size + spares)
            .map(|node| Host::new(&chain, node, !byzantine.contains(&node)))
            .collect();
        let cluster = Cluster::new(Arc::new(chain), hosts);
        let mut stage = Self {
            cluster,
            in_flight: Vec::new(),
            delayed: Vec::new(),
            payments: 0,
            history: Vec::new(),
            stuck_disks: BTreeSet::new(),
        };
        absent.into_iter().for_each(|node| stage.crash(node));
        stage.step_all();
        stage.deliver(Sent::is_about_a_start);
        stage.lose_all();
        stage
    }

    /// The keys and genesis, for signing transactions.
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

    /// Sends a client's transaction to `node`, which must be serving.
    pub fn submit(&mut self, node: usize, transaction: &Arc<Transaction>) {
        self.submit_all(node, std::slice::from_ref(transaction));
    }

    /// The same for several transactions, in one submission.
    pub fn submit_all(&mut self, node: usize, transactions: &[Arc<Transaction>]) {
        assert!(self.cluster.submit(node, transactions), "node {node} is not serving");
        self.step(node);
    }

    /// Has `node` serve a request from `asker`. The answer is left in flight.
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

    /// Drops every message that is in flight.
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

    /// Starts a stopped node from its disk. Unlike [`Self::restart`], it delivers no HELLO or reply.
    pub fn start(&mut self, node: usize) {
        self.cluster.hosts[node].start(&self.cluster.chain, self.cluster.time_ms);
        self.step(node);
    }

    /// For [`Self::replace_disk`] or [`Self::restore_disk`].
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

    /// Stops the node, and gives it the disk that `paxledger init` makes.
    pub fn init_disk(&mut self, node: usize) {
        self.replace_disk(node, None);
        self.cluster.hosts[node].disk.note_wholeness(true, self.cluster.chain.scheme);
    }

    /// Puts the node's clock so far ahead of the true time. It stops at 0 if that is too far behind.
    pub fn set_clock(&mut self, node: usize, offset_ms: i64) {
        self.cluster.hosts[node].clock_offset_ms = offset_ms;
    }

    /// The node's settings. A change holds from its next start.
    pub fn config(&mut self, node: usize) -> &mut Config {
        &mut self.cluster.hosts[node].config
    }

    /// Signs with the node's key, in the set that decides its next block. `None` if it is stopped or has no seat
    /// there.
    pub fn pen(&self, node: usize) -> Option<Pen> {
        Pen::after(self.replica(node)?.last(), &self.cluster.hosts[node].config.signer)
    }

    /// Has the node compact its journal and drop the old one.
    pub fn trim_journal(&mut self, node: usize) {
        self.cluster.hosts[node].process.iter_mut().for_each(|process| process.replica.compact_journal());
        self.step(node);
    }

    /// The simulated time since the cluster was made.
    pub fn time_ms(&self) -> u64 {
        self.cluster.time_ms
    }

    /// What the node would tell a client that asks for the transaction by id.
    pub fn standing(&self, node: usize, transaction: &Transaction) -> Option<TransactionStatus> {
        self.cluster.hosts[node].standing(&transaction.id())
    }

    /// The last block that the node has published, or 0 if it is stopped.
    pub fn height(&self, node: usize) -> Height {
        self.cluster.hosts[node].reported_height().unwrap_or(0)
    }

    /// The header of the block that was decided at `height`, if there is one yet.
    pub fn block(&self, height: Height) -> Option<&Header> {
        self.cluster.checker.blocks.header(height)
    }

    /// The node's state machine. `None` while it is stopped.
    pub fn replica(&self, node: usize) -> Option<&Replica> {
        Some(&self.cluster.hosts[node].process.as_ref()?.replica)
    }

    /// The view that the node is in. `None` while it is stopped.
    pub fn view(&self, node: usize) -> Option<View> {
        Some(self.replica(node)?.consensus().view())
    }

    /// What the node's engine holds in memory. `None` while it is stopped.
    pub fn footprint(&self, node: usize) -> Option<Footprint> {
        Some(self.replica(node)?.consensus().footprint())
    }

    /// How often the node has run `rule`, over all its starts.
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

    /// The records that the node would read if it started now.
    pub fn journal(&mut self, node: usize) -> Vec<JournalRecord> {
        self.cluster.hosts[node].disk.read_journal(&self.cluster.chain)
    }

    pub(crate) fn summary(&self) -> Summary {
        Summary { events: self.history.len() as u64, ..self.cluster.summary(self.cluster.time_ms) }
    }
}
