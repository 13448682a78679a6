//! Payers that sign again. Each means to make one payment, and asks any node about it, though Byzantine nodes lie.
//! It believes a final status only with a receipt certificate, and signs anew only when that says "never runs".

use std::slice::from_ref;
use std::sync::Arc;

use paxledger_crypto::Signer;
use paxledger_ledger::{
    Action, FinalReceipt, FinalStatus, Intent, Outcome, ReceiptSignature, Transaction, TransactionStatus,
    ValidatorSet, Voter,
};

use super::{Event, Run};
use crate::chain::{OPENING_BALANCE, START_MS};
use crate::coverage::PayerCase;
use crate::dice::has;
use crate::{Chain, Scheme};

/// Payers share their accounts with the other clients, who take their nonces. Admins are left alone, since a plan
/// counts on its reforms.
const PAYING_ACCOUNTS: usize = 4;
/// Only so many of a payer's transactions may expire, so that it finishes whatever the clocks do.
const EXPIRING_ATTEMPTS: usize = 3;

#[derive(Default)]
pub(super) struct Payers {
    all: Vec<Payer>,
    /// The nodes' real keys, since certificates go through the check that ships.
    keys: Vec<Arc<dyn Signer>>,
}

struct Payer {
    account: usize,
    amount: u128,
    /// All that it has signed for its one payment, oldest first.
    attempts: Vec<Arc<Transaction>>,
    /// The certified status of the last attempt.
    status: Option<FinalStatus>,
    /// The nodes that have made a claim about the last attempt and shown no proof.
    passed_over: u64,
}

impl Payer {
    fn is_done(&self) -> bool {
        self.status.is_some_and(|status| status != FinalStatus::NeverRuns)
    }
}

impl Run {
    pub(super) fn schedule_payers(&mut self) {
        for payer in 0..self.dice.pick(&[0, 0, 1, 3]) {
            let amount = if self.dice.percent(10) { 10 * OPENING_BALANCE } else { 1 };
            let account = self.dice.below(PAYING_ACCOUNTS);
            self.payers.all.push(Payer {
                account,
                amount,
                attempts: Vec::new(),
                status: None,
                passed_over: 0,
            });
            let at_ms = self.dice.within(0..=self.plan.heals_at_ms);
            self.schedule(at_ms, Event::Pay(payer));
        }
        if !self.payers.all.is_empty() {
            self.payers.keys = Chain::new(self.plan.size, self.plan.parameters, Scheme::Real).nodes;
        }
    }

    /// One exchange of a payer with one node.
    pub(super) fn pay(&mut self, payer: usize) {
        let node = self.dice.below(self.seats.len());
        if self.cluster.hosts[node].serving().is_some() && !has(self.payers.all[payer].passed_over, node) {
            let Payer { attempts, status, .. } = &self.payers.all[payer];
            if attempts.is_empty() || status.is_some() {
                self.sign_attempt(payer, node);
            }
            self.ask_about_attempt(payer, node);
        }
        if !self.payers.all[payer].is_done() {
            let pause_ms = self.dice.within(1..=self.plan.parameters.view_timeout_ms / 4);
            self.schedule(self.cluster.time_ms + pause_ms, Event::Pay(payer));
        }
    }

    /// With the nonce that `node` gives. A liar gives one that is used, or one behind a gap.
    fn sign_attempt(&mut self, number: usize, node: usize) {
        let (chain, host) = (&self.cluster.chain, &self.cluster.hosts[node]);
        let payer = &mut self.payers.all[number];
        let sender = chain.key(payer.account);
        let expires = payer.attempts.len() < EXPIRING_ATTEMPTS && self.dice.percent(60);
        let life_ms = self.dice.pick(&[4 * self.plan.delay_ms, self.plan.parameters.view_timeout_ms]);
        let expires_at =
            if expires { START_MS + self.cluster.time_ms + self.dice.within(1..=life_ms) } else { 0 };
        let account = host.serving().and_then(|process| process.read_view.account(&sender));
        let next_nonce = account.expect("a node that serves has the founding accounts").next_nonce;
        let nonce =
            if host.is_correct { next_nonce } else { self.dice.within(0..=next_nonce + u64::from(expires)) };
        let action = Action::Transfer(vec![chain.leg(payer.account + 1, "USD", payer.amount)]);
        let intent = Intent { sender, nonce, expires_at, memo: format!("payer {number}"), action };
        let signed =
            intent.sign(&chain.genesis.hash, &*chain.clients[payer.account]).expect("it is well formed");
        payer.attempts.push(Arc::new(signed));
        payer.status = None;
    }

    fn ask_about_attempt(&mut self, payer: usize, node: usize) {
        let transaction = self.payers.all[payer].attempts.last().expect("it has signed one").clone();
        let host = &self.cluster.hosts[node];
        let (is_correct, standing) = (host.is_correct, host.standing(&transaction.id()));
        // A node that only watches a pending transaction must be sent it, or nobody may answer for it.
        let sends =
            standing.is_none() || (standing == Some(TransactionStatus::Pending) && self.dice.percent(30));
        if sends && self.is_open_to_clients(node) && self.cluster.submit(node, from_ref(&transaction)) {
            self.wake(node, self.cluster.time_ms);
        }
        let Some((claim, set, signatures)) = self.certificate_from(node, &transaction) else { return };
        let certified =
            set.certified_receipts(from_ref(&claim), &signatures, &self.cluster.chain.genesis.hash);
        let is_certified = certified.is_ok_and(|receipts| !receipts.is_empty());
        self.trace(|_| format!("payer {payer} hears {claim:?} from node {node}; certified: {is_certified}"));
        let payer = &mut self.payers.all[payer];
        let case = if is_certified {
            (payer.status, payer.passed_over) = (Some(claim.status), 0);
            match claim.status {
                FinalStatus::Succeeded => PayerCase::Paid,
                FinalStatus::Failed => PayerCase::Failed,
                _ => PayerCase::SignedAgain,
            }
        } else {
            assert!(!is_correct, "the certificate of correct node {node} does not hold");
            payer.passed_over |= 1 << node;
            PayerCase::SawThroughALie
        };
        self.cluster.checker.blocks.coverage.note_payer(case);
    }

    /// A correct node gives its own status, if f+1 of its set sign that. A liar makes one up, picks any set, and
    /// shows all the signatures that it can get, perhaps twice.
    fn certificate_from(
        &mut self,
        node: usize,
        transaction: &Arc<Transaction>,
    ) -> Option<(FinalReceipt, ValidatorSet, Vec<ReceiptSignature>)> {
        let (host, id) = (&self.cluster.hosts[node], transaction.id());
        let (last, is_correct) = (host.serving()?.read_view.last(), host.is_correct);
        let (claim, set) = if is_correct {
            (self.cluster.checker.statement(node, host, transaction, true)?, last.validators().clone())
        } else {
            let sets: Vec<_> = last.state.registry().validators.all().collect();
            let success = FinalReceipt::of(id, TransactionStatus::Learned).filter(|_| self.dice.percent(20));
            (success.unwrap_or(FinalReceipt::never_runs(id)), self.dice.pick(&sets).clone())
        };
        let mut signers = self.signers_of(&claim, transaction, &set, !is_correct);
        signers.truncate(set.tolerated_faults() + 1);
        if signers.len() <= set.tolerated_faults() {
            if is_correct {
                return None;
            }
            signers.extend(signers.last().copied().filter(|_| self.dice.percent(30)));
        }
        let genesis = &self.cluster.chain.genesis.hash;
        let sign = |(voter, identity): (Voter, usize)| {
            let key = &*self.payers.keys[identity];
            ReceiptSignature::new(from_ref(&claim), Vec::new(), genesis, set.epoch, voter, key)
        };
        let signatures = signers.into_iter().map(sign).collect();
        Some((claim, set, signatures))
    }

    /// The seats and identities of those in `set` that sign `claim`. Byzantine validators sign anything for a liar,
    /// and nothing for a correct node. Now and then a correct one lacks its history.
    fn signers_of(
        &mut self,
        claim: &FinalReceipt,
        transaction: &Arc<Transaction>,
        set: &ValidatorSet,
        is_for_a_liar: bool,
    ) -> Vec<(Voter, usize)> {
        let mut signers = Vec::new();
        for (node, host) in self.cluster.hosts.iter().enumerate() {
            let Some(voter) = set.voter(&host.key) else { continue };
            let signs = if host.is_correct {
                let has_history = self.dice.percent(90);
                self.cluster.checker.statement(node, host, transaction, has_history).as_ref() == Some(claim)
            } else {
                is_for_a_liar
            };
            signers.extend(signs.then_some((voter, host.identity)));
        }
        signers.sort_unstable();
        signers.dedup();
        signers
    }

    pub(super) fn unfinished_payer(&self) -> Option<String> {
        let (number, payer) = self.payers.all.iter().enumerate().find(|(_, payer)| !payer.is_done())?;
        let last = payer.attempts.last().map(|attempt| (attempt.id(), attempt.slot()));
        Some(format!("a certificate for payer {number}, which has last signed {last:?}"))
    }

    /// Each payer has paid exactly once, unless it holds proof that its payment failed.
    pub(super) fn check_payments(&self) {
        let has_paid = |attempt: &&Arc<Transaction>| {
            let taker = self.cluster.checker.blocks.taker(&attempt.slot());
            matches!(taker, Some((id, TransactionStatus::Stored { outcome: Outcome::Succeeded, .. })) if id == attempt.id())
        };
        for (number, payer) in self.payers.all.iter().enumerate() {
            let (payments, status) = (payer.attempts.iter().filter(has_paid).count(), payer.status);
            let expected = usize::from(status == Some(FinalStatus::Succeeded));
            assert_eq!(
                payments, expected,
                "payer {number} has paid {payments} times, and was told {status:?}"
            );
        }
    }
}
