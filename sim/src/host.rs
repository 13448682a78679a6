//! One node's process: what the `paxledger` binary does around its replica, without the threads.

use std::collections::{BTreeMap, VecDeque};
use std::convert::Infallible;
use std::sync::Arc;

use paxledger_consensus::{Config, Message, Now, RuleCounts};
use paxledger_crypto::{Hash, PublicKey};
use paxledger_ledger::{Found, Height, Settled, Snapshot, Standing, Transaction};
use paxledger_replica::{Books, Replica, Ticket, Write};

use crate::Chain;
use crate::chain::START_MS;
use crate::disk::Disk;

const BLOCKS_IN_ANSWER: usize = 4;

#[derive(Clone)]
pub struct Host {
    /// Its place in [`Chain::nodes`]. Twins share one.
    pub identity: usize,
    pub key: PublicKey,
    pub config: Config,
    pub is_correct: bool,
    pub clock_offset_ms: i64,
    pub disk: Disk,
    pub process: Option<Process>,
    /// Of the processes that have ended.
    pub past_rules: RuleCounts,
}

#[derive(Clone)]
pub struct Process {
    pub replica: Replica,
    pub books: Books,
    pub writing: Option<Write>,
    /// Like the real node, it serves clients only once it has nothing left to write after starting.
    pub is_serving: bool,
    pub unarchived: VecDeque<(Arc<Settled>, Snapshot)>,
    pub tickets: BTreeMap<Ticket, Asked>,
    last_ticket: Ticket,
}

#[derive(Clone)]
pub enum Asked {
    Submission(Vec<Arc<Transaction>>),
    FetchBy(usize),
}

impl Host {
    pub fn new(chain: &Chain, identity: usize, is_correct: bool) -> Self {
        Self {
            identity,
            key: chain.nodes[identity].public_key(),
            config: chain.config(identity),
            is_correct,
            clock_offset_ms: 0,
            disk: Disk::new(chain.scheme),
            process: None,
            past_rules: RuleCounts::default(),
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
        let replica =
            Replica::start(self.config.clone(), stored.clone(), certificate, journal, self.now(time_ms));
        self.process = Some(Process {
            replica: replica.expect("a node starts after any crash"),
            books: Books::after(stored),
            writing: None,
            is_serving: false,
            unarchived: VecDeque::new(),
            tickets: BTreeMap::new(),
            last_ticket: 0,
        });
    }

    /// Returns the write that was in flight.
    pub fn end_process(&mut self) -> Option<Write> {
        let process = self.process.take()?;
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
            process.books.archived(height);
        }
    }

    /// What a client would be told.
    pub fn find(&self, id: &Hash) -> Option<Found> {
        let recent = self.process.as_ref()?.books.recent(id);
        let Ok(found) = Books::complete(recent, || Ok::<_, Infallible>(self.disk.find(id)));
        found
    }

    pub fn standing(&self, id: &Hash) -> Option<Standing> {
        self.find(id).map(|found| found.standing)
    }

    pub fn reported_height(&self) -> Option<Height> {
        Some(self.process.as_ref()?.books.last().header.height)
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
    pub fn ticket(&mut self, asked: Asked) -> Ticket {
        self.last_ticket += 1;
        self.tickets.insert(self.last_ticket, asked);
        self.last_ticket
    }
}
