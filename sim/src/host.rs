//! One node's process: what the `paxledger` binary does around its replica, without the threads.

use std::collections::{BTreeMap, VecDeque};
use std::convert::Infallible;
use std::sync::Arc;

use paxledger_consensus::{Config, Message, Now, RuleCounts};
use paxledger_crypto::{Hash, PublicKey};
use paxledger_ledger::{
    CommittedBlock, Height, Snapshot, Transaction, TransactionStatus, TransactionWithStatus,
};
use paxledger_replica::limits::PoolLimits;
use paxledger_replica::{LookupResult, ReadView, Replica, Ticket, Write};

use crate::Chain;
use crate::chain::START_MS;
use crate::checker::Conduct;
use crate::disk::Disk;

const BLOCKS_IN_ANSWER: usize = 4;

#[derive(Clone)]
pub struct Host {
    /// Its place in [`Chain::nodes`]. Twins share one.
    pub identity: usize,
    pub key: PublicKey,
    pub config: Config,
    pub limits: PoolLimits,
    /// Whether clients may pass those limits. If not, only the operator gives it cause to forget anything.
    pub may_overflow: bool,
    pub is_correct: bool,
    pub clock_offset_ms: i64,
    pub disk: Disk,
    pub process: Option<Process>,
    /// Of the processes that have ended.
    pub past_rules: RuleCounts,
    /// Whether a crash has cut off a write that may have dropped transactions, before the node could say so.
    pub may_have_dropped: bool,
}

#[derive(Clone)]
pub struct Process {
    pub replica: Replica,
    pub read_view: ReadView,
    pub writing: Option<Write>,
    /// Like the real node, it serves clients only once it has nothing left to write after starting.
    pub is_serving: bool,
    pub unarchived: VecDeque<(Arc<CommittedBlock>, Snapshot)>,
    pub tickets: BTreeMap<Ticket, Asked>,
    /// The transfers that it has reported final since its last block.
    pub learned: Vec<Arc<Transaction>>,
    pub conduct: Conduct,
    last_ticket: Ticket,
}

#[derive(Clone)]
pub enum Asked {
    Submission(Vec<Arc<Transaction>>),
    FetchBy(usize),
    Clearing,
}

impl Host {
    pub fn new(chain: &Chain, identity: usize, is_correct: bool) -> Self {
        Self {
            identity,
            key: chain.nodes[identity].public_key(),
            config: chain.config(identity),
            limits: PoolLimits::default(),
            may_overflow: false,
            is_correct,
            clock_offset_ms: 0,
            disk: Disk::new(chain.scheme),
            process: None,
            past_rules: RuleCounts::default(),
            may_have_dropped: false,
        }
    }

    pub fn now(&self, time_ms: u64) -> Now {
        Now { steady_ms: time_ms, clock_ms: (START_MS + time_ms).saturating_add_signed(self.clock_offset_ms) }
    }

    pub fn start(&mut self, chain: &Chain, time_ms: u64) {
        let (stored, certificate) = match self.disk.blocks.last() {
            Some((settled, snapshot)) => (snapshot.clone(), Some(settled.certified.certificate.clone())),
            None => (chain.genesis.clone(), None),
        };
        let journal = self.disk.read_journal(chain);
        self.config.start_id += 1;
        let replica = Replica::start_within(
            self.limits,
            self.config.clone(),
            stored.clone(),
            certificate,
            journal,
            self.now(time_ms),
        );
        self.process = Some(Process {
            replica: replica.expect("a node starts after any crash"),
            read_view: ReadView::after(stored),
            writing: None,
            is_serving: false,
            unarchived: VecDeque::new(),
            tickets: BTreeMap::new(),
            learned: Vec::new(),
            conduct: Conduct::default(),
            last_ticket: 0,
        });
    }

    /// Returns the write that was in flight.
    pub fn end_process(&mut self) -> Option<Write> {
        let may_drop = self.may_drop();
        let process = self.process.take()?;
        self.may_have_dropped |=
            may_drop && process.writing.as_ref().is_some_and(|write| write.restates.is_some());
        self.past_rules.add(&process.replica.rule_counts());
        process.writing
    }

    pub fn rule_counts(&self) -> RuleCounts {
        let mut counts = self.past_rules.clone();
        self.process.iter().for_each(|process| counts.add(&process.replica.rule_counts()));
        counts
    }

    /// Lets the archiver catch up until at most `lag` blocks are left to store.
    pub fn archive(&mut self, lag: usize) {
        let Some(process) = &mut self.process else { return };
        while process.unarchived.len() > lag
            && let Some((settled, snapshot)) = process.unarchived.pop_front()
        {
            let height = settled.height();
            self.disk.archive(settled, snapshot);
            process.read_view.archived(height);
        }
    }

    /// What a client would be told.
    pub fn find(&self, id: &Hash) -> Option<TransactionWithStatus> {
        let recent = self.process.as_ref()?.read_view.recent(id);
        let Ok(found) = ReadView::complete(recent, || Ok::<_, Infallible>(self.disk.find(id)));
        found
    }

    /// What a client that brings the transaction would be told, and what a validator would sign. Without
    /// `has_history`, the archive is as that of a node that has started from a snapshot.
    pub fn look_up(&self, transaction: &Arc<Transaction>, has_history: bool) -> LookupResult {
        let Some(process) = self.serving() else { return LookupResult::Unknown };
        let id = transaction.id();
        let find = || if has_history { Ok(self.disk.find(&id)) } else { Err(()) };
        process.read_view.look_up(&id, Some(transaction)).complete(find).unwrap_or(LookupResult::Unknown)
    }

    pub fn serving(&self) -> Option<&Process> {
        self.process.as_ref().filter(|process| process.is_serving)
    }

    /// Whether it may drop pending transactions now.
    pub fn may_drop(&self) -> bool {
        self.may_overflow || self.process.as_ref().is_some_and(Process::is_clearing)
    }

    pub fn standing(&self, id: &Hash) -> Option<TransactionStatus> {
        self.find(id).map(|found| found.standing)
    }

    pub fn reported_height(&self) -> Option<Height> {
        Some(self.process.as_ref()?.read_view.last().header.height)
    }

    pub fn blocks_from(&self, first: Height) -> Message {
        let blocks =
            self.disk.blocks.iter().chain(self.process.iter().flat_map(|process| &process.unarchived));
        let wanted = blocks.skip(first.saturating_sub(1) as usize).take(BLOCKS_IN_ANSWER);
        let mut answer: Vec<_> = wanted.map(|(settled, _)| settled.certified.clone()).collect();
        let epoch = answer.first().map(|first| first.certificate.epoch);
        answer.retain(|block| Some(block.certificate.epoch) == epoch);
        Message::Blocks(answer)
    }
}

impl Process {
    pub fn is_clearing(&self) -> bool {
        self.tickets.values().any(|asked| matches!(asked, Asked::Clearing))
    }

    pub fn ticket(&mut self, asked: Asked) -> Ticket {
        self.last_ticket += 1;
        self.tickets.insert(self.last_ticket, asked);
        self.last_ticket
    }
}
