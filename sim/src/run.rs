//! One seeded run: faults until the network heals, and then everything must settle.

mod cues;
mod faults;
mod payers;
mod pool;
mod wire;

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::sync::Arc;

use paxledger_consensus::{RuleCounts, SigningStatus};
use paxledger_crypto::Hash;
use paxledger_ledger::{Height, Transaction};
use paxledger_replica::limits::PoolLimits;

use self::cues::Cues;
use self::payers::Payers;
use crate::adversary::Adversary;
use crate::cluster::{Cluster, Packet};
use crate::dice::Dice;
use crate::disk::Disk;
use crate::host::Host;
use crate::network::Network;
use crate::plan::{Fault, Plan};
use crate::workload::{self, Submission};
use crate::{Chain, Coverage, calm};

/// After the last fault and the last submission, everything settles within this many view timeouts.
const TIMEOUTS_TO_SETTLE: u64 = 150;
/// A run that takes more is spinning.
const MAX_EVENTS: u64 = 20_000_000;

/// What one run did, or several added up.
#[derive(Default)]
pub struct Summary {
    /// How many blocks were decided.
    pub blocks: u64,
    /// How many final receipts the checker saw.
    pub final_receipts: u64,
    /// How many times a node crashed.
    pub crashes: u64,
    /// How many events were simulated.
    pub events: u64,
    /// A hash of every event and of the last block. A change that leaves behaviour alone leaves this the same.
    pub digest: Hash,
    /// How often each step of the protocol ran.
    pub rules: RuleCounts,
    /// How the transactions ended.
    pub coverage: Coverage,
}

enum Event {
    Deliver {
        from: usize,
        to: usize,
        packet: Packet,
    },
    Wake(usize),
    /// With the number of the node's life in which the write began.
    Durable(usize, u64),
    /// If it has waited for a cue, with the block that a node must have to take it.
    Submit(Vec<Arc<Transaction>>, Option<Height>),
    /// With the number of the payer.
    Pay(usize),
    Clear,
    Disturb,
    Wipe(usize),
    BackUp(usize),
    Restore(usize, Box<Disk>),
    Restart(usize),
    Heal,
    Poll,
}

/// What the run keeps for each node, beside its host.
#[derive(Default)]
struct Seat {
    adversary: Option<Adversary>,
    /// For a twin: the nodes to which it is shown.
    shown_to: Option<u64>,
    wake_at_ms: Option<u64>,
    is_syncing: bool,
    life: u64,
}

struct Run {
    plan: Plan,
    dice: Dice,
    cluster: Cluster,
    seats: Vec<Seat>,
    network: Network,
    payers: Payers,
    cues: Cues,
    /// By time, then wake-ups last, then the order of scheduling.
    agenda: BinaryHeap<Reverse<(u64, bool, usize)>>,
    events: Vec<Option<Event>>,
    is_healed: bool,
    quiet_from_ms: u64,
    settled_height: Option<Height>,
    summary: Summary,
    fingerprint: u64,
    is_tracing: bool,
}

/// Runs the cluster, workload and faults that `seed` chooses. Panics if a check fails. With `trace`, it prints each
/// event to stderr.
pub fn run_seed(seed: u64, trace: bool) -> Summary {
    let mut dice = Dice::new(seed);
    let plan = Plan::new(&mut dice);
    if trace {
        eprintln!("{plan:#?}");
    }
    if plan.is_calm { calm::run(&plan, &mut dice) } else { Run::new(plan, dice, trace).finish() }
}

impl Run {
    fn new(plan: Plan, mut dice: Dice, is_tracing: bool) -> Self {
        let chain = Arc::new(Chain::under_rules(plan.first_rules, plan.size, plan.parameters, plan.scheme));
        let limits = pool::draw_limits(&mut dice);
        let may_overflow = limits != PoolLimits::default();
        let submissions = workload::generate(&chain, &plan, may_overflow, &mut dice);
        let is_correct = |node: usize| plan.byzantine.iter().all(|(byzantine, _)| *byzantine != node);
        let mut hosts: Vec<_> =
            (0..plan.size + plan.spares).map(|node| Host::new(&chain, node, is_correct(node))).collect();
        let mut seats: Vec<_> = hosts.iter().map(|_| Seat::default()).collect();
        let nodes = hosts.len() + plan.byzantine.iter().filter(|(_, fault)| *fault == Fault::Twins).count();
        for &(node, fault) in &plan.byzantine {
            if fault == Fault::Twins {
                let (group, both) = (dice.group(), dice.group() & dice.group());
                seats[node].shown_to = Some(group | both);
                seats.push(Seat { shown_to: Some(!group | both), ..Seat::default() });
                let mut twin = Host::new(&chain, node, false);
                twin.config.start_id += 1 << 16;
                hosts.push(twin);
            } else {
                let loot =
                    submissions.iter().flat_map(|submission| submission.transactions.clone()).collect();
                seats[node].adversary = Some(Adversary::new(chain.clone(), node, nodes, loot, dice.fork()));
                // As leader it seals when it likes.
                if dice.percent(60) {
                    hosts[node].config.longest_trigger_wait_ms = Some(dice.within(0..=1));
                }
            }
        }
        for host in &mut hosts {
            (host.limits, host.may_overflow) = (limits, may_overflow);
            host.clock_offset_ms = dice.within(0..=40) as i64 - 20;
            // The validators have met once. One that first starts after block 1 would count as faulty until it had rejoined.
            if !plan.unvouched.contains(&host.identity) {
                host.disk.note_wholeness(true, plan.scheme);
            }
        }
        let mut run = Self {
            network: Network::rough(plan.delay_ms, plan.parameters.view_timeout_ms, &mut dice),
            cluster: Cluster { archive_lag: plan.archive_lag, ..Cluster::new(chain, hosts) },
            quiet_from_ms: submissions
                .iter()
                .map(|submission| submission.at_ms)
                .fold(plan.heals_at_ms, u64::max)
                + 1,
            payers: Payers::default(),
            cues: Cues::default(),
            agenda: BinaryHeap::new(),
            events: Vec::new(),
            is_healed: false,
            settled_height: None,
            summary: Summary::default(),
            fingerprint: 0,
            plan,
            dice,
            seats,
            is_tracing,
        };
        run.schedule_plan(submissions);
        run
    }

    fn schedule_plan(&mut self, submissions: Vec<Submission>) {
        for node in 0..self.seats.len() {
            self.trace(|run| {
                format!(
                    "node {node}: {:?}",
                    (run.seats[node].adversary.as_ref().map(Adversary::tricks), run.seats[node].shown_to)
                )
            });
            self.wake(node, 0);
        }
        for submission in submissions {
            match submission.cue {
                Some(_) => self.cues.waiting.push(submission),
                None => self.schedule(submission.at_ms, Event::Submit(submission.transactions, None)),
            }
        }
        for _ in 0..self.plan.disturbances {
            let at_ms = self.dice.within(0..=self.plan.heals_at_ms - 1);
            self.schedule(at_ms, Event::Disturb);
        }
        for node in [self.plan.wiped; 2].into_iter().flatten() {
            let at_ms = self.dice.within(0..=self.plan.heals_at_ms - 1);
            let event = if self.dice.percent(50) { Event::Wipe(node) } else { Event::BackUp(node) };
            self.schedule(at_ms, event);
        }
        self.schedule_payers();
        self.schedule_pool_events();
        self.schedule(self.plan.heals_at_ms, Event::Heal);
        self.schedule(self.quiet_from_ms + self.time_to_show_ms(), Event::Poll);
    }

    /// By then, what a node has been sent shows among the things that the chain owes.
    fn time_to_show_ms(&self) -> u64 {
        self.plan.parameters.block_interval_ms + 8 * self.plan.delay_ms
    }

    fn finish(mut self) -> Summary {
        loop {
            let Reverse((time_ms, _, place)) = self.agenda.pop().expect("a poll is always to come");
            self.cluster.time_ms = time_ms;
            self.summary.events += 1;
            assert!(self.summary.events < MAX_EVENTS, "the nodes never come to rest");
            self.fingerprint = (self.fingerprint ^ time_ms ^ (place as u64) << 32)
                .wrapping_mul(0x9e37_79b9_7f4a_7c15)
                .rotate_left(23);
            match self.events[place].take().expect("each event happens once") {
                Event::Deliver { from, to, packet } => self.deliver(from, to, packet),
                Event::Wake(node) if self.seats[node].wake_at_ms == Some(time_ms) => self.step(node),
                Event::Durable(node, life) if self.seats[node].life == life => self.finish_write(node),
                Event::Wake(_) | Event::Durable(..) => {}
                Event::Submit(transactions, after) => self.submit(transactions, after),
                Event::Pay(payer) => self.pay(payer),
                Event::Clear => self.clear(),
                Event::Disturb => self.disturb(),
                Event::Wipe(node) => self.wipe(node),
                Event::BackUp(node) => self.back_up(node),
                Event::Restore(node, copy) => self.restore(node, *copy),
                Event::Restart(node) => self.restart(node),
                Event::Heal => self.heal(),
                Event::Poll if self.has_settled() => break,
                Event::Poll => {
                    self.schedule(time_ms + self.plan.parameters.view_timeout_ms / 10, Event::Poll)
                }
            }
            self.transmit();
            self.follow_cues();
        }
        self.check_payments();
        self.cluster.checker.check_end(&self.cluster.hosts);
        Summary {
            crashes: self.summary.crashes,
            events: self.summary.events,
            ..self.cluster.summary(self.fingerprint)
        }
    }

    fn trace(&self, line: impl FnOnce(&Self) -> String) {
        if self.is_tracing {
            eprintln!("{:>6} {}", self.cluster.time_ms, line(self));
        }
    }

    fn schedule(&mut self, at_ms: u64, event: Event) {
        self.agenda.push(Reverse((at_ms, matches!(event, Event::Wake(_)), self.events.len())));
        self.events.push(Some(event));
    }

    fn wake(&mut self, node: usize, at_ms: u64) {
        if self.seats[node].wake_at_ms.is_none_or(|planned| at_ms < planned) {
            self.seats[node].wake_at_ms = Some(at_ms);
            self.schedule(at_ms, Event::Wake(node));
        }
    }

    fn step(&mut self, node: usize) {
        self.seats[node].wake_at_ms = None;
        self.cluster.step(node);
        self.act_as_adversary(node, |adversary, at| adversary.press_on(at));
        let now = self.cluster.time_ms;
        if let Some(deadline) =
            self.cluster.hosts[node].process.as_ref().and_then(|process| process.replica.deadline())
        {
            assert!(deadline > now, "node {node} asks to be woken in the past, and would spin");
            self.wake(node, deadline);
        }
        if self.cluster.is_writing(node) && !std::mem::replace(&mut self.seats[node].is_syncing, true) {
            let is_slow = !self.is_healed && self.dice.percent(1);
            let sync_ms = self
                .dice
                .within(0..=if is_slow { self.plan.parameters.view_timeout_ms } else { self.plan.sync_ms });
            self.schedule(now + sync_ms, Event::Durable(node, self.seats[node].life));
            self.maybe_crash(node);
        }
    }

    fn finish_write(&mut self, node: usize) {
        self.seats[node].is_syncing = false;
        self.cluster.finish_write(node);
        if let Some(process) = self.cluster.hosts[node]
            .process
            .as_mut()
            .filter(|_| self.dice.percent(self.plan.compaction_percent))
        {
            process.replica.compact_journal();
        }
        self.wake(node, self.cluster.time_ms);
        self.maybe_crash(node);
    }

    /// A client whose node is down, or turns it away, tries another.
    fn submit(&mut self, transactions: Vec<Arc<Transaction>>, after: Option<Height>) {
        let now = self.cluster.time_ms;
        let node = self.dice.below(self.seats.len());
        let is_ready = self.cluster.hosts[node].reported_height() >= after;
        if is_ready && self.is_open_to_clients(node) && self.cluster.submit(node, &transactions) {
            if after.is_some() {
                self.cues.note_sent(now);
            }
            self.trace(|_| {
                format!(
                    "node {node} is sent {:?}",
                    transactions.iter().map(|sent| (sent.id(), sent.slot())).collect::<Vec<_>>()
                )
            });
            self.wake(node, now);
        } else {
            let pause_ms = if self.may_be_chosen(node) { self.plan.delay_ms } else { 0 };
            self.schedule(now + pause_ms, Event::Submit(transactions, after));
        }
    }

    /// In the end, clients send only to correct nodes, so that all they send must settle.
    fn may_be_chosen(&self, node: usize) -> bool {
        self.cluster.time_ms < self.quiet_from_ms || self.cluster.hosts[node].is_correct
    }

    fn is_open_to_clients(&self, node: usize) -> bool {
        self.may_be_chosen(node) && self.seats[node].adversary.as_ref().is_none_or(Adversary::takes_clients)
    }

    /// A twin that everyone hears is held to its duty too: only a twin's chain ever dies.
    fn has_settled(&mut self) -> bool {
        let Cluster { checker, hosts, time_ms, .. } = &self.cluster;
        let answers_for_its_clients =
            |node: usize| hosts[node].is_correct || self.seats[node].shown_to == Some(u64::MAX);
        let owed = self
            .unfinished_payer()
            .or_else(|| self.unsent_submission())
            .or_else(|| checker.owed(hosts, answers_for_its_clients));
        self.settled_height =
            owed.is_none().then(|| self.settled_height.unwrap_or(checker.promised_height()));
        let needed = self.settled_height;
        let votes = |host: &Host| {
            host.process
                .as_ref()
                .is_some_and(|process| process.replica.consensus().signing_status() == SigningStatus::Free)
        };
        let has_it = |host: &Host| !host.is_correct || (host.reported_height() >= needed && votes(host));
        let has_settled = needed.is_some() && hosts.iter().all(has_it);
        assert!(
            has_settled
                || *time_ms
                    < self.quiet_from_ms.max(self.cues.last_ms)
                        + TIMEOUTS_TO_SETTLE * self.plan.parameters.view_timeout_ms,
            "the healed network does not settle: waiting for {owed:?}, or for height {needed:?}; heights {:?}",
            hosts.iter().map(Host::reported_height).collect::<Vec<_>>(),
        );
        has_settled
    }
}
