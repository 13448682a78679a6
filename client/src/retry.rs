//! Sending the same signed bytes, to one node after another, until they have an outcome.
//!
//! Each round goes to one node: [preflight checks](crate::preflight) first, then the submission, and then a search for
//! proof of what the node has claimed. [`Submission`] decides what each answer means.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use paxledger_api::{Receipt, Submitted, Wait};
use paxledger_crypto::Hash;
use paxledger_ledger::Transaction;

use crate::certifying::PROOF_WAIT;
use crate::client::AsyncClient;
use crate::error::ClientError;
use crate::proving::Subject;
use crate::submission::{ClaimCheck, Policy, Submission};
use crate::uplink::Extensions;

/// How long the first node has before another is tried, since a node that is cut off says `pending` for ever.
const FIRST_WAIT: Duration = Duration::from_secs(2);
const LONGEST_WAIT: Duration = Duration::from_secs(16);
const FIRST_PAUSE: Duration = Duration::from_millis(25);
const LONGEST_PAUSE: Duration = Duration::from_secs(1);

/// The retry loop of one delivery: it chooses each round's node, backs off, and keeps the deadline.
pub(crate) struct RetryLoop<'a> {
    client: &'a AsyncClient,
    wait: Wait,
    /// Set if the transactions are a wallet's own, whose ledger and sender need no preflight checks.
    own_ledger: Option<Hash>,
    /// Where the next round goes.
    node: usize,
    deadline: Instant,
    failed_rounds: u32,
    /// However short the timeout, every node is tried once, unless one has given a receipt that needs no proof.
    untried_nodes: usize,
    /// The nodes that have made a claim that no proof has borne out.
    suspects: BTreeSet<usize>,
    extensions: Extensions,
}

impl<'a> RetryLoop<'a> {
    pub fn new(client: &'a AsyncClient, wait: Wait) -> Self {
        Self {
            client,
            wait,
            own_ledger: None,
            node: client.current_node(),
            deadline: Instant::now() + client.timeout,
            failed_rounds: 0,
            untried_nodes: client.node_count(),
            suspects: BTreeSet::new(),
            extensions: Extensions::new(&client.cache().uplink),
        }
    }

    pub fn for_own_account(client: &'a AsyncClient, genesis: Hash) -> Self {
        Self { own_ledger: Some(genesis), ..Self::new(client, Wait::Final) }
    }

    pub fn has_time(&self) -> bool {
        self.untried_nodes > 0 || Instant::now() < self.deadline
    }

    fn time_left(&self) -> Duration {
        self.deadline.saturating_duration_since(Instant::now())
    }

    /// Sends one request to one node, with the unfinished submissions that have the lowest nonces.
    pub async fn round(&mut self, mut submissions: Vec<&mut Submission>) {
        submissions.retain(|submission| !submission.is_done());
        submissions.sort_by_key(|submission| submission.transaction.intent().nonce);
        let transactions = submissions.iter().map(|submission| &submission.transaction);
        let length = self.client.cache().uplink.request_length(transactions);
        submissions.truncate(length);
        if submissions.is_empty() {
            return;
        }

        let (node_count, started) = (self.client.node_count(), Instant::now());
        let backoff = 1 << (self.failed_rounds / node_count as u32).min(8);
        self.untried_nodes = self.untried_nodes.saturating_sub(1);
        let mut is_refuted = false;
        match self
            .submit(&mut submissions, (FIRST_WAIT * backoff).min(LONGEST_WAIT).min(self.time_left()))
            .await
        {
            Ok(genesis) => {
                let check = self
                    .seek_proof(&mut submissions, genesis, (PROOF_WAIT * backoff).min(LONGEST_WAIT))
                    .await;
                is_refuted = check == ClaimCheck::Refuted;
                if check != ClaimCheck::Confirmed {
                    self.suspect_node(started.elapsed());
                }
            }
            Err(cause) => {
                submissions.iter_mut().for_each(|submission| submission.note_unsent(self.node, cause.clone()))
            }
        }

        // Move on even after some progress, or a node could stall a list by letting one through in each round.
        if is_refuted || !submissions.iter().all(|submission| submission.is_done()) {
            self.client.fail_over_from(self.node);
            self.node = (self.node + 1) % node_count;
        }
        if submissions.iter().any(|submission| submission.is_done()) {
            *self =
                Self { own_ledger: self.own_ledger, node: self.node, ..Self::new(self.client, self.wait) };
        } else {
            self.failed_rounds += 1;
            if self.extensions.grant(&self.client.cache().uplink) {
                self.deadline += started.elapsed();
            }
            let pause = (FIRST_PAUSE * backoff).min(LONGEST_PAUSE).saturating_sub(started.elapsed());
            self.client.transport.sleep(pause.min(self.time_left())).await;
        }
    }

    /// Extends the deadline, once for each node, by the time spent on its unproven claim, so that a liar cannot use up
    /// the other nodes' time. Once most nodes have made such claims, the cause is not a liar, and the deadline stays.
    fn suspect_node(&mut self, wasted: Duration) {
        let is_new = self.suspects.insert(self.node);
        if self.client.is_majority(self.suspects.len()) {
            self.untried_nodes = 0;
        } else if is_new {
            self.deadline += wasted;
        }
    }

    /// Sends those that pass the preflight checks, and notes the answers. Returns the genesis hash, or why none was sent.
    async fn submit(
        &mut self,
        submissions: &mut [&mut Submission],
        timeout: Duration,
    ) -> Result<Hash, ClientError> {
        let node = self.client.only(self.node).with_timeout(timeout);
        node.check_access().await?;
        let (genesis, refusals) = match self.own_ledger {
            Some(genesis) => (genesis, vec![None; submissions.len()]),
            None => {
                let genesis = self.client.ledger_for(&submissions[0].transaction).await?;
                let transactions = submissions.iter().map(|submission| &submission.transaction).collect();
                (genesis, node.preflight(&genesis, transactions).await?)
            }
        };
        let mut passed = Vec::new();
        for (submission, refusal) in submissions.iter_mut().zip(refusals) {
            match refusal {
                Some(refusal) => submission.note_unsent(self.node, refusal),
                None => passed.push(submission),
            }
        }
        let transactions: Vec<_> = passed.iter().map(|submission| submission.transaction.clone()).collect();
        let answers = match node.submit_all(&transactions, self.wait).await {
            Ok(answers) => answers.into_iter().map(Submitted::into).collect(),
            Err(cause) => vec![Err(cause); passed.len()],
        };
        for (submission, answer) in passed.into_iter().zip(answers) {
            let is_receipt = answer.is_ok();
            submission.note(self.node, answer, &genesis);
            if is_receipt && !submission.awaits_proof() {
                self.untried_nodes = 0;
            }
        }
        Ok(genesis)
    }

    /// Settles the round's claims, all with one certificate. Returns the worst result.
    async fn seek_proof(
        &self,
        submissions: &mut [&mut Submission],
        genesis: Hash,
        wait: Duration,
    ) -> ClaimCheck {
        let mut claimed: Vec<_> =
            submissions.iter_mut().filter(|submission| submission.awaits_proof()).collect();
        if claimed.is_empty() {
            return ClaimCheck::Confirmed;
        }
        let subjects = claimed.iter().map(|submission| Subject::from(&submission.transaction)).collect();
        let wait = wait.min(self.time_left().max(PROOF_WAIT));
        let (proven, url) = (
            self.client.gather_proof(self.node, genesis, subjects, wait).await.0,
            self.client.url_of(self.node),
        );
        let checks = claimed
            .iter_mut()
            .map(|submission| submission.check_claim(url, proven.get(&submission.transaction.id()).cloned()));
        checks.fold(ClaimCheck::Confirmed, ClaimCheck::max)
    }
}

impl AsyncClient {
    /// Sends a signed transaction, again and to other nodes if need be, until `wait` is over or the timeout
    /// has passed.
    ///
    /// A receipt that is `failed`, `superseded` or `expired`, and a refusal as `expired`, are proven. A `pending`
    /// receipt and [`ClientError::InDoubt`] leave the outcome open. Any other error means that this call gave no
    /// node anything that can run.
    pub async fn deliver(&self, transaction: &Transaction, wait: Wait) -> Result<Receipt, ClientError> {
        self.deliver_all(std::slice::from_ref(transaction), wait).await.remove(0)
    }

    /// Like [`Self::deliver`] for any number of transactions, with a result for each, in order. The timeout starts
    /// afresh whenever one of them is done.
    pub async fn deliver_all(
        &self,
        transactions: &[Transaction],
        wait: Wait,
    ) -> Vec<Result<Receipt, ClientError>> {
        let submission =
            |transaction: &Transaction| Submission::new(transaction.clone(), self.policy(wait), false);
        let mut submissions: Vec<_> = transactions.iter().map(submission).collect();
        let mut retries = RetryLoop::new(self, wait);
        while retries.has_time() && !submissions.iter().all(Submission::is_done) {
            retries.round(submissions.iter_mut().collect()).await;
        }
        submissions.into_iter().map(|submission| submission.into_result(self.url())).collect()
    }

    pub(crate) fn policy(&self, wait: Wait) -> Policy {
        Policy { wait, verifies_successes: self.verifies_successes, node_count: self.node_count() }
    }
}
