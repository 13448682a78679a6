//! Sending the same signed bytes, to one node after another, until they have an outcome.

use std::time::{Duration, Instant};

use paxledger_ledger::Transaction;

use crate::api::{Receipt, ReceiptStatus, Submitted, Wait};
use crate::{Client, ClientError};

/// How long the first node has before another is tried, since one that is cut off says `pending` for ever.
const FIRST_WAIT: Duration = Duration::from_secs(2);
const LONGEST_WAIT: Duration = Duration::from_secs(16);
const FIRST_PAUSE: Duration = Duration::from_millis(25);
const LONGEST_PAUSE: Duration = Duration::from_secs(1);
const TRANSACTIONS_PER_REQUEST: usize = 1_000;
const BYTES_PER_REQUEST: usize = 4 << 20;

/// A transaction, and what nodes have said of it.
pub(crate) struct Parcel {
    pub transaction: Transaction,
    /// A refusal speaks for one request alone, so once this is set it no longer shows that nothing was paid.
    pub may_have_arrived: bool,
    answer: Option<Result<Receipt, ClientError>>,
    is_done: bool,
}

impl Parcel {
    pub fn new(transaction: Transaction, may_have_arrived: bool) -> Self {
        Self { transaction, may_have_arrived, answer: None, is_done: false }
    }

    /// Whether sending it again would change nothing.
    pub fn is_done(&self) -> bool {
        self.is_done
    }

    pub fn status(&self) -> Option<ReceiptStatus> {
        Some(self.answer.as_ref()?.as_ref().ok()?.status)
    }

    /// The refusal that has ended its delivery.
    pub fn refusal(&self) -> Option<&ClientError> {
        self.answer.as_ref()?.as_ref().err().filter(|_| self.is_done)
    }

    pub fn is_behind_a_gap(&self) -> bool {
        matches!(&self.answer, Some(Ok(receipt)) if receipt.reason.as_deref() == Some("waiting_for_nonce"))
    }

    pub fn note(&mut self, answer: Result<Receipt, ClientError>, wait: Wait) {
        let is_refused = answer.as_ref().is_err_and(|cause| !cause.is_retryable());
        self.may_have_arrived |= !is_refused;
        self.is_done = is_refused
            || answer.as_ref().is_ok_and(|receipt| match receipt.status {
                ReceiptStatus::Pending => wait == Wait::None,
                ReceiptStatus::Succeeded => wait != Wait::Block || receipt.block.is_some(),
                _ => true,
            });
        // A receipt says more than a later failure to get another, and a final one holds for good.
        let is_outranked = match self.status() {
            Some(ReceiptStatus::Pending) => answer.is_err() && !is_refused,
            Some(_) => answer.as_ref().map_or(true, |receipt| receipt.status == ReceiptStatus::Pending),
            None => false,
        };
        if !is_outranked {
            self.answer = Some(answer);
        }
    }

    pub fn into_result(self, client: &Client) -> Result<Receipt, ClientError> {
        let untried = || ClientError::Unreachable {
            url: client.url().to_owned(),
            cause: "the time ran out on the transactions before it".to_owned(),
        };
        match self.answer {
            Some(Ok(receipt)) => Ok(receipt),
            Some(Err(refusal)) if !self.may_have_arrived => Err(refusal),
            answer => {
                let cause = Box::new(answer.and_then(Result::err).unwrap_or_else(untried));
                Err(ClientError::InDoubt { id: self.transaction.id(), cause })
            }
        }
    }
}

/// Paces the rounds of one delivery, and chooses their nodes.
pub(crate) struct Courier<'a> {
    client: &'a Client,
    wait: Wait,
    deadline: Instant,
    fruitless_rounds: u32,
    /// However short the timeout, each node gets its chance until one has answered.
    untried_nodes: usize,
}

impl<'a> Courier<'a> {
    pub fn new(client: &'a Client, wait: Wait) -> Self {
        let (deadline, untried_nodes) = (Instant::now() + client.timeout(), client.node_count());
        Self { client, wait, deadline, fruitless_rounds: 0, untried_nodes }
    }

    pub fn has_time(&self) -> bool {
        self.untried_nodes > 0 || Instant::now() < self.deadline
    }

    fn time_left(&self) -> Duration {
        self.deadline.saturating_duration_since(Instant::now())
    }

    /// Sends the lowest nonces that are not done to one node. Returns a client of that node alone.
    pub fn round<'p>(&mut self, parcels: impl Iterator<Item = &'p mut Parcel>) -> Client {
        let mut parcels: Vec<_> = parcels.filter(|parcel| !parcel.is_done).collect();
        parcels.sort_by_key(|parcel| parcel.transaction.intent().nonce);
        let mut bytes = 0;
        parcels.truncate(TRANSACTIONS_PER_REQUEST);
        parcels.retain(|parcel| {
            bytes += parcel.transaction.size();
            bytes <= BYTES_PER_REQUEST
        });

        let growth = 1 << (self.fruitless_rounds / self.client.node_count() as u32).min(8);
        let (place, started) = (self.client.current_node(), Instant::now());
        let patience = (FIRST_WAIT * growth).min(LONGEST_WAIT).min(self.time_left());
        let node = self.client.only(place).with_timeout(patience);
        let transactions: Vec<_> = parcels.iter().map(|parcel| parcel.transaction.clone()).collect();
        let answers = match node.submit_all(&transactions, self.wait) {
            Ok(answers) => answers.into_iter().map(Submitted::into).collect(),
            Err(cause) => vec![Err(cause); parcels.len()],
        };
        self.untried_nodes =
            if answers.iter().any(Result::is_ok) { 0 } else { self.untried_nodes.saturating_sub(1) };
        parcels.iter_mut().zip(answers).for_each(|(parcel, answer)| parcel.note(answer, self.wait));

        if parcels.iter().any(|parcel| parcel.is_done) {
            *self = Self::new(self.client, self.wait);
        } else {
            self.fruitless_rounds += 1;
            self.client.pass_over(place);
            let pause = (FIRST_PAUSE * growth).min(LONGEST_PAUSE).saturating_sub(started.elapsed());
            std::thread::sleep(pause.min(self.time_left()));
        }
        node
    }
}

impl From<Submitted> for Result<Receipt, ClientError> {
    fn from(submitted: Submitted) -> Self {
        match submitted {
            Submitted::Receipt(receipt) => Ok(*receipt),
            Submitted::Refused(body) => Err(ClientError::Refused(body.error)),
        }
    }
}

impl Client {
    /// Sends a signed transaction, again and to other nodes if need be, until `wait` is over or the timeout
    /// has passed. The receipt is then `pending`, or if no node has given one the error is
    /// [`ClientError::InDoubt`]. Any other error means that no node took it from this call.
    pub fn deliver(&self, transaction: &Transaction, wait: Wait) -> Result<Receipt, ClientError> {
        self.deliver_all(std::slice::from_ref(transaction), wait).remove(0)
    }

    /// The same for any number of them. The timeout starts afresh whenever one is done.
    pub fn deliver_all(&self, transactions: &[Transaction], wait: Wait) -> Vec<Result<Receipt, ClientError>> {
        let mut parcels: Vec<_> = transactions.iter().map(|each| Parcel::new(each.clone(), false)).collect();
        let mut courier = Courier::new(self, wait);
        while courier.has_time() && !parcels.iter().all(Parcel::is_done) {
            courier.round(parcels.iter_mut());
        }
        parcels.into_iter().map(|parcel| parcel.into_result(self)).collect()
    }
}
