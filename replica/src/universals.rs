//! *universal*: the pool of anchors and evidence, from the first sight of each until a block holds it.
//!
//! One is final on f+1 votes, so a single correct voter may be the only correct node that has it. Each node
//! therefore sees to it that every one in a batch that it has followed reaches a block.

use std::collections::BTreeMap;
use std::sync::Arc;

use paxledger_consensus::{Batch, Rule, RuleCounts};
use paxledger_crypto::{Hash, PublicKey};
use paxledger_ledger::{Block, State, Transaction};

use crate::limits::{MAX_SENDER_UNIVERSAL_BYTES, MAX_UNIVERSAL_BYTES, charge};
use crate::{Refusal, Update};

#[derive(Clone, Default)]
pub(crate) struct Universals {
    open: BTreeMap<Hash, Open>,
    own_bytes: usize,
    own_bytes_by_sender: BTreeMap<PublicKey, usize>,
    /// Commands that the replica has yet to move to the pool's queue.
    pub to_propose: Vec<Arc<Transaction>>,
    pub updates: Vec<Update>,
    pub rules: RuleCounts,
}

#[derive(Clone)]
struct Open {
    command: Arc<Transaction>,
    /// How many followed batches hold it.
    copies: u32,
    seen_at_ms: u64,
    /// Whether it has been published as pending, which waits until the state knows its sender.
    is_reported: bool,
    is_learned: bool,
    is_own: bool,
    /// The lane in which a chain that held it has died.
    pauses: Option<usize>,
}

impl Universals {
    pub fn len(&self) -> usize {
        self.open.len()
    }

    fn track(&mut self, command: &Arc<Transaction>, state: &State, now_ms: u64) -> &mut Open {
        let open = self.open.entry(command.id()).or_insert_with(|| Open {
            command: command.clone(),
            copies: 0,
            seen_at_ms: now_ms,
            is_reported: false,
            is_learned: false,
            is_own: false,
            pauses: None,
        });
        if !open.is_reported && state.takes_universal(command) {
            open.is_reported = true;
            self.updates.push(Update::Pending(command.clone()));
        }
        open
    }

    /// Makes it this node's job to get the command into a block. True if it was not already.
    fn take_ownership(&mut self, command: &Arc<Transaction>, state: &State) -> bool {
        let is_new = !std::mem::replace(&mut self.track(command, state, 0).is_own, true);
        if is_new {
            self.own_bytes += charge(command);
            *self.own_bytes_by_sender.entry(command.intent().sender).or_default() += charge(command);
        }
        is_new
    }

    fn close(&mut self, id: &Hash) {
        let Some(Open { command, is_own: true, .. }) = self.open.remove(id) else { return };
        self.own_bytes -= charge(&command);
        let of_sender = self.own_bytes_by_sender.entry(command.intent().sender).or_default();
        *of_sender -= charge(&command);
        if *of_sender == 0 {
            self.own_bytes_by_sender.remove(&command.intent().sender);
        }
    }

    /// Takes a client's, if there is room.
    pub fn admit(&mut self, command: &Arc<Transaction>, state: &State) -> Result<(), Refusal> {
        let of_sender = self.own_bytes_by_sender.get(&command.intent().sender);
        if self.open.get(&command.id()).is_some_and(|open| open.is_own)
            || state.records().offence(&command.id()).is_some()
        {
            Ok(())
        } else if !state.takes_universal(command) {
            Err(Refusal::UnknownSender)
        } else if of_sender.is_some_and(|bytes| *bytes >= MAX_SENDER_UNIVERSAL_BYTES) {
            Err(Refusal::SenderBusy)
        } else if self.own_bytes >= MAX_UNIVERSAL_BYTES {
            Err(Refusal::Overloaded)
        } else {
            self.own(command, state);
            Ok(())
        }
    }

    /// Takes the command on, and queues it for proposing. False if it was this node's already, or if no block would
    /// take it.
    pub fn own(&mut self, command: &Arc<Transaction>, state: &State) -> bool {
        let is_new = state.takes_universal(command) && self.take_ownership(command, state);
        self.to_propose.extend(is_new.then(|| command.clone()));
        is_new
    }

    /// At a start: takes on a command from the journal, unless a batch that this node still follows holds it.
    pub fn own_unless_followed(&mut self, command: &Arc<Transaction>, state: &State) {
        if !self.open.contains_key(&command.id()) {
            self.own(command, state);
        }
    }

    pub fn followed(&mut self, batch: &Batch, is_own_lane: bool, state: &State, now_ms: u64) {
        for command in batch.transactions().iter().filter(|command| command.is_universal()) {
            self.track(command, state, now_ms).copies += 1;
            if is_own_lane && state.takes_universal(command) {
                self.take_ownership(command, state);
            }
        }
    }

    /// Returns those that are newly final, which must go to the journal.
    pub fn learn(&mut self, mut commands: Vec<Arc<Transaction>>, state: &State) -> Vec<Arc<Transaction>> {
        commands.retain(|command| {
            let is_open = self.open.contains_key(&command.id()) && state.takes_universal(command);
            is_open && !std::mem::replace(&mut self.track(command, state, 0).is_learned, true)
        });
        for command in &commands {
            self.updates.push(Update::Learned(command.clone()));
            self.rules.hit(Rule::LearnUniversal);
        }
        commands
    }

    /// Moves past a block, which has taken `batches` out of the lanes.
    pub fn commit(
        &mut self,
        block: &Block,
        batches: &[Arc<Batch>],
        is_own_lane: impl Fn(&Batch) -> bool,
        state: &State,
    ) {
        if self.open.is_empty() {
            return;
        }
        block.entries.iter().for_each(|entry| self.close(&entry.transaction.id()));
        for batch in batches {
            for command in batch.transactions().iter().filter(|command| command.is_universal()) {
                let Some(open) = self.open.get_mut(&command.id()) else { continue };
                open.copies = open.copies.saturating_sub(1);
                if !state.takes_universal(command) {
                    if open.copies == 0 {
                        self.close(&command.id());
                    }
                } else if open.is_own && is_own_lane(batch) {
                    open.pauses = Some(batch.lane());
                    self.to_propose.push(command.clone());
                } else {
                    open.pauses = Some(batch.lane());
                    if self.own(command, state) {
                        self.rules.hit(Rule::InheritFromDeadChain);
                    }
                }
            }
        }
    }

    /// *inherit*: takes on the commands that were first seen by `time_ms`. That pauses no lane, since a live batch
    /// is bounded by the window anyway. If it did, f+1 validators that are up alone would stop learning anchors
    /// after one timeout.
    pub fn inherit_older_than(&mut self, time_ms: u64, state: &State) {
        let overdue = self.open.values().filter(|open| !open.is_own && open.seen_at_ms <= time_ms);
        for command in overdue.map(|open| open.command.clone()).collect::<Vec<_>>() {
            if self.own(&command, state) {
                self.rules.hit(Rule::InheritAfterTimeout);
            }
        }
    }

    /// *pause*: the lanes that get no more votes, because a dead fork of theirs has left commands that no block
    /// holds yet.
    pub fn paused_lanes(&self) -> Vec<usize> {
        self.open.values().filter_map(|open| open.pauses).collect()
    }

    pub fn forget_lanes(&mut self) {
        self.open.values_mut().for_each(|open| open.pauses = None);
    }

    pub fn owned(&self) -> impl Iterator<Item = &Arc<Transaction>> {
        self.open.values().filter(|open| open.is_own).map(|open| &open.command)
    }

    pub fn learned(&self) -> impl Iterator<Item = &Arc<Transaction>> {
        self.open.values().filter(|open| open.is_learned).map(|open| &open.command)
    }
}
