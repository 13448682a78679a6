//! Watches every node, and panics when an invariant fails.

mod batches;
mod blocks;
mod conduct;
mod reads;
mod receipts;
mod reference;
mod references;
mod signed;
mod statements;

use std::collections::BTreeSet;
use std::sync::Arc;

use paxledger_consensus::limits::{HEIGHTS_AHEAD, HELD_WINDOWS, MAX_WAITING_VOTES};
use paxledger_consensus::{Message, Phase, Record};
use paxledger_crypto::{Hash, PublicKey};
use paxledger_ledger::{Action, FinalReceipt, Height, Snapshot, Transaction};
use paxledger_replica::{JournalRecord, Refusal, Write};

use self::batches::Batches;
use self::blocks::Blocks;
pub use self::conduct::Conduct;
use self::reads::Reads;
use self::receipts::Receipts;
pub use self::reference::Reference;
use self::signed::SignedBy;
use self::statements::Statements;
use crate::Chain;
use crate::chain::{DISTANT_MS, START_MS};
use crate::host::Host;

/// The smallest transaction on the wire, which is a cancellation.
const TRANSACTION_BYTES: u64 = 117;
/// Every run may last this long.
const NEAR_MS: u64 = 20_000;

#[derive(Clone)]
pub struct Checker {
    chain: Arc<Chain>,
    pub blocks: Blocks,
    receipts: Receipts,
    batches: Batches,
    signed: Vec<SignedBy>,
    correct_keys: Vec<PublicKey>,
    /// Each with the node that has answered `pending` or better for it.
    admitted: Vec<(usize, Arc<Transaction>)>,
    /// All that clients have sent to any node.
    submitted: BTreeSet<Hash>,
    /// Transactions that are in turn wherever they are sent, so that no node may lack room for them.
    pub in_turn: BTreeSet<Hash>,
    reads: Vec<Reads>,
    statements: Statements,
}

impl Checker {
    pub fn new(chain: Arc<Chain>, hosts: &[Host]) -> Self {
        let nodes = hosts.len();
        Self {
            correct_keys: hosts.iter().filter(|host| host.is_correct).map(|host| host.key).collect(),
            blocks: Blocks::new(&chain),
            receipts: Receipts::new(nodes),
            batches: Batches::default(),
            signed: vec![SignedBy::default(); nodes],
            admitted: Vec::new(),
            submitted: BTreeSet::new(),
            in_turn: BTreeSet::new(),
            reads: vec![Reads::default(); nodes],
            statements: Statements::default(),
            chain,
        }
    }

    /// Sees each message as it leaves a node. Returns whether it is valid.
    pub fn on_wire(&mut self, node: usize, host: &Host, message: &Message) -> bool {
        if host.is_correct && self.signed[node].is_resend(message) {
            return true;
        }
        if !self.chain.is_valid(message, self.blocks.sets()) {
            assert!(!host.is_correct, "correct node {node} sent an invalid message: {message:?}");
            return false;
        }
        match message {
            Message::Batch(batch) => self.batches.note(batch),
            Message::Batches(batches) => batches.iter().for_each(|batch| self.batches.note(batch)),
            Message::FastVote(vote) if vote.statement.phase == Phase::Verify => {
                self.batches.note_verify(vote)
            }
            Message::Commit(commit) => self.blocks.note_commit(commit),
            _ => {}
        }
        if let Some(process) = host.process.as_ref().filter(|_| host.is_correct) {
            self.signed[node].check(
                node,
                message,
                process.replica.last().header.height,
                &self.batches,
                &self.blocks,
            );
        }
        true
    }

    /// Even a Byzantine node's replica is the real one, and so must commit the same blocks as all others.
    pub fn on_write(&mut self, node: usize, write: &Write) {
        for record in &write.records {
            match record {
                JournalRecord::Block(settled)
                    if self.blocks.commit(node, &settled.certified, &self.chain) =>
                {
                    self.receipts.check_against(&settled.certified.block);
                    settled
                        .certified
                        .block
                        .entries
                        .iter()
                        .for_each(|entry| self.check_accused(&entry.transaction));
                }
                JournalRecord::Consensus(Record::Batch(batch)) => self.batches.note(batch),
                _ => {}
            }
        }
    }

    fn check_accused(&self, transaction: &Transaction) {
        let intent = transaction.intent();
        let is_slander =
            matches!(intent.action, Action::Evidence(_)) && self.correct_keys.contains(&intent.sender);
        assert!(!is_slander, "a correct validator is accused: {intent:?}");
    }

    pub fn on_state(&mut self, snapshot: &Snapshot) {
        self.blocks.check_state(snapshot);
    }

    pub fn on_receipts(&mut self, node: usize, host: &Host, ids: &[Hash]) {
        if host.is_correct && host.process.as_ref().is_some_and(|process| process.is_serving) {
            ids.iter().for_each(|id| self.receipts.observe(node, host, id, &self.blocks, &self.batches));
        }
    }

    /// After a restart, a node must still say all that it said before, but for what it had cause to drop.
    pub fn on_serving(&mut self, node: usize, host: &Host) {
        let Some(process) = host.serving() else { return };
        let is_dropped = |transaction: &Transaction| {
            let is_unstored_verdict = host.may_overflow && process.read_view.never_runs(transaction);
            (host.may_have_dropped || is_unstored_verdict)
                && !transaction.is_universal()
                && host.standing(&transaction.id()).is_none()
        };
        self.receipts.forget_unless_run(node, is_dropped);
        // What it may have dropped can come back as another node's, so it no longer answers for any.
        self.admitted.retain(|(at, sent)| *at != node || !(host.may_have_dropped || is_dropped(sent)));
        if host.is_correct {
            self.receipts.observe_all_again(node, host, &self.blocks, &self.batches);
        }
        self.read_balances(node, host);
    }

    pub fn on_forgotten(&mut self, node: usize, host: &Host, id: &Hash) {
        assert!(host.may_drop(), "node {node} has forgotten {id:?} with room to spare");
        self.receipts.forget_unless_run(node, |transaction| transaction.id() == *id);
        self.admitted.retain(|(at, transaction)| (*at, transaction.id()) != (node, *id));
    }

    pub fn read_balances(&mut self, node: usize, host: &Host) {
        if let Some(process) = host.serving().filter(|_| host.is_correct) {
            self.reads[node].check(node, process);
        }
    }

    /// The final status that the node would sign, which must turn out true if the node is correct.
    pub fn statement(
        &mut self,
        node: usize,
        host: &Host,
        transaction: &Arc<Transaction>,
        has_history: bool,
    ) -> Option<FinalReceipt> {
        let receipt = host.look_up(transaction, has_history).final_receipt(transaction.id())?;
        if host.is_correct && !transaction.is_universal() {
            self.statements.note(node, transaction, receipt.clone());
        }
        Some(receipt)
    }

    pub fn on_submitted(&mut self, node: usize, host: &mut Host, transaction: &Arc<Transaction>) {
        self.statement(node, host, transaction, true);
        self.statement(node, host, transaction, false);
        if let Some(process) = &mut host.process
            && self.submitted.insert(transaction.id())
            && process.read_view.never_runs(transaction)
            && process.read_view.recent(&transaction.id()).is_none()
        {
            process.conduct.note_dead_on_arrival(transaction);
        }
    }

    pub fn on_refused(&mut self, node: usize, host: &Host, transaction: &Arc<Transaction>, refusal: Refusal) {
        let id = transaction.id();
        assert!(!self.in_turn.contains(&id), "node {node} refuses {id:?}, which is in turn: {refusal}");
        // The real node answers with the receipt, if it has one by then.
        if refusal == Refusal::Expired && host.is_correct && host.standing(&id).is_none() {
            let last = host.reported_height().and_then(|height| self.blocks.header(height));
            let is_shown = last.is_some_and(|last| transaction.is_expired_at(last.time_ms));
            assert!(is_shown, "node {node} refuses {id:?} as expired, which no block of its own shows");
            self.statements.note(node, transaction, FinalReceipt::never_runs(id));
        }
    }

    /// What it told clients is gone with the disk. What it signed still binds it.
    pub fn on_disk_lost(&mut self, node: usize) {
        self.receipts.forget_reports_of(node);
        self.admitted.retain(|(at, _)| *at != node);
        self.signed[node].lose_state();
        self.reads[node] = Reads::default();
    }

    pub fn on_admitted(&mut self, node: usize, host: &Host, transaction: Arc<Transaction>) {
        if host.standing(&transaction.id()).is_some() {
            self.admitted.push((node, transaction));
        } else {
            assert!(
                host.may_overflow,
                "node {node} admitted {:?} and has no receipt for it",
                transaction.id()
            );
        }
    }

    /// Something that the chain still owes: a block for a new set, a lapsed hold, a recovery or a universal command,
    /// or the outcome of a transaction that one of `nodes` has admitted and that no gap holds up.
    pub fn owed(&self, hosts: &[Host], nodes: impl Fn(usize) -> bool) -> Option<String> {
        let ledger = self.blocks.ledger();
        if ledger.newest_set().epoch > self.blocks.height() {
            return Some(format!("the first block of epoch {}", ledger.newest_set().epoch));
        }
        if let Some(time_ms) = ledger.next_lapse().filter(|time_ms| *time_ms < DISTANT_MS) {
            return Some(format!("a hold to lapse at {time_ms}"));
        }
        // A recovery that began while block time was carried ahead falls due only when the clocks get there.
        if let Some(time_ms) = ledger.next_recovery().filter(|time_ms| *time_ms < START_MS + NEAR_MS) {
            return Some(format!("a recovery to take effect at {time_ms}"));
        }
        if let Some(id) = self.receipts.unplaced_universal(&self.blocks) {
            return Some(format!("a block with the universal command {id:?}"));
        }
        let is_unsettled = |(node, transaction): &&(usize, Arc<Transaction>)| {
            let (intent, slot) = (transaction.intent(), transaction.slot());
            let is_behind_a_gap = || {
                intent.expires_at == 0
                    && intent.action != Action::Cancel
                    && !ledger.has_used(slot)
                    && slot.nonce > ledger.next_nonce(slot.sender)
            };
            nodes(*node)
                && !hosts[*node].standing(&transaction.id()).is_some_and(receipts::is_settled)
                && !is_behind_a_gap()
        };
        let (node, transaction) = self.admitted.iter().find(is_unsettled)?;
        Some(format!("an outcome at node {node} for {:?} in {:?}", transaction.id(), transaction.slot()))
    }

    /// The highest block that a final receipt relies on.
    pub fn promised_height(&self) -> Height {
        self.receipts.promised_height().max(self.blocks.height())
    }

    pub fn check_end(&mut self, hosts: &[Host]) {
        for (node, host) in hosts.iter().enumerate().filter(|(_, host)| host.is_correct) {
            self.receipts.observe_all_again(node, host, &self.blocks, &self.batches);
            self.check_bounds(node, host);
        }
        self.statements.check_against(&self.blocks);
    }

    pub fn final_receipts(&self) -> usize {
        self.receipts.len()
    }

    /// The bounds of `docs/limits.md`.
    pub fn check_bounds(&self, node: usize, host: &Host) {
        let Some(process) = &host.process else { return };
        let consensus = process.replica.consensus();
        let held = consensus.footprint();
        let (size, window) =
            (consensus.validators().size() as u64, consensus.validators().parameters.lane_window_bytes);
        let votes_in_a_lane = size * 2 * HEIGHTS_AHEAD * (1 + MAX_WAITING_VOTES as u64);
        let named_tips = votes_in_a_lane + 3 * size + held.derived_blocks as u64 + 1;
        let within = held.largest_followed_bytes <= window
            && held.largest_held_bytes <= window + (named_tips + 1) * (HELD_WINDOWS + 1) * window
            && held.slots as u64 <= size * held.largest_followed_bytes / TRANSACTION_BYTES
            && held.fast_votes as u64 <= size * votes_in_a_lane
            && held.derived_blocks as u64 <= consensus.view() + 1;
        assert!(within, "node {node} holds more than its bounds allow: {held:?}");
    }
}
