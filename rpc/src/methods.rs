//! The methods that can wait for an outcome, shared by JSON-RPC and REST.

use std::sync::Arc;
use std::time::Duration;

use paxledger_api::service::wait_for_transaction;
use paxledger_api::{Receipt, Submitted, Wait};
use paxledger_crypto::Hash;
use paxledger_ledger::{Transaction, TransactionJson};
use serde::Deserialize;
use serde_json::value::RawValue;
use tokio::time::Instant;

use crate::body::{self, is_large};
use crate::limits::{
    DEFAULT_WAIT, ITEM_CHARGE_BYTES, LONGEST_WAIT, MAX_ANSWER_BYTES_IN_FLIGHT, MAX_BODY_BYTES_IN_FLIGHT,
    MAX_EVENT_STREAMS, MAX_TRANSACTIONS_IN_REQUEST, MAX_WAITING_BYTES,
};
use crate::principal::Scope;
use crate::queries::{Endpoint, Queries};
use crate::{Backend, Budget, Caller, Failure, Reason, Share, Waiting, json};

/// The methods that are not in the table of queries, by their names in JSON-RPC.
#[derive(Clone, Copy, strum::EnumString, strum::VariantNames)]
#[strum(serialize_all = "snake_case")]
pub(crate) enum MethodName {
    SubmitTransaction,
    SubmitTransactions,
    GetTransaction,
    CertifyReceipts,
}

impl MethodName {
    /// The scope that a token needs to call the method. Any token may run a query.
    pub fn required_scope(self) -> Scope {
        match self {
            Self::SubmitTransaction | Self::SubmitTransactions => Scope::Submit,
            Self::GetTransaction | Self::CertifyReceipts => Scope::Read,
        }
    }
}

/// What all requests share: the node, its queries, and the budgets.
pub(crate) struct Api<B> {
    pub backend: Arc<B>,
    pub endpoints: Vec<Endpoint>,
    pub bodies: Budget,
    pub answers: Budget,
    pub streams: Budget,
    waiting: Budget,
}

/// The memory reserved for what a request keeps after its body has been parsed and dropped.
pub(crate) struct Reservation {
    caller: Caller,
    may_wait: bool,
    _share: Share,
}

pub(crate) type Parsed = Result<Arc<Transaction>, Failure>;

pub(crate) fn failure_bytes(failure: &Failure) -> usize {
    size_of::<Failure>() + failure.message().len()
}

pub(crate) fn held_bytes(parsed: &[Parsed]) -> usize {
    let bytes = |item: &Parsed| {
        item.as_ref().map_or_else(failure_bytes, |transaction| transaction.size() + ITEM_CHARGE_BYTES)
    };
    parsed.iter().map(bytes).sum()
}

/// Reads each item of the array of transactions that a request holds.
pub(crate) fn parse_list<T>(list: &RawValue, parse: impl Fn(&RawValue) -> T) -> Result<Vec<T>, Failure> {
    if !json::is_array(list) {
        return Err(Reason::InvalidParameter.because("transactions: it must be an array"));
    }
    let parsed = json::block_in_place_if(is_large(list.get().as_bytes()), || {
        Some(json::items(list, MAX_TRANSACTIONS_IN_REQUEST)?.into_iter().map(parse).collect())
    });
    parsed.ok_or_else(|| {
        Reason::TooLarge
            .because(format!("a request holds at most {MAX_TRANSACTIONS_IN_REQUEST} transactions"))
    })
}

#[derive(Deserialize, schemars::JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct WaitOptions {
    /// The default is `final` for a submission, and `none` for a query.
    pub wait: Option<Wait>,
    /// The default is 10,000. A wait that runs out gives the receipt as it stands.
    pub timeout_ms: Option<u64>,
}

impl WaitOptions {
    pub fn or(&self, default: Wait, reservation: &Reservation) -> Waiting {
        let timeout = self.timeout_ms.map_or(DEFAULT_WAIT, Duration::from_millis).min(LONGEST_WAIT);
        let wait = if reservation.may_wait { self.wait.unwrap_or(default) } else { Wait::None };
        Waiting::new(reservation.caller, wait, Instant::now() + timeout)
    }
}

impl<B: Backend> Api<B> {
    pub fn new(Queries { backend, endpoints, .. }: Queries<B>) -> Self {
        Self {
            backend,
            endpoints,
            bodies: Budget::new(MAX_BODY_BYTES_IN_FLIGHT),
            answers: Budget::new(MAX_ANSWER_BYTES_IN_FLIGHT),
            streams: Budget::new(MAX_EVENT_STREAMS),
            waiting: Budget::new(MAX_WAITING_BYTES),
        }
    }

    /// Reserves `bytes` for a request. Waits can be long, so they have a budget of their own and keep no other request
    /// out. When that budget is full, the request is still served, but without its wait.
    pub fn reserve(&self, caller: Caller, bytes: usize) -> Result<Reservation, Failure> {
        let waiting = self.waiting.take(caller, bytes);
        let may_wait = waiting.is_some();
        let share = waiting.or_else(|| self.bodies.take(caller, bytes)).ok_or_else(body::no_room)?;
        Ok(Reservation { caller, may_wait, _share: share })
    }

    pub fn parse_transaction(&self, value: &RawValue) -> Parsed {
        let transaction: TransactionJson =
            json::object(value, "a transaction", Reason::MalformedTransaction)?;
        transaction
            .into_transaction(&self.backend.genesis_hash())
            .map(Arc::new)
            .map_err(|cause| Reason::MalformedTransaction.because(cause))
    }

    pub fn parse_transactions(&self, list: &RawValue) -> Result<Vec<Parsed>, Failure> {
        parse_list(list, |item| self.parse_transaction(item))
    }

    /// Waits for the transaction that a query names in `after`, if any. Call it before the query is scheduled.
    pub async fn wait_for(
        &self,
        after: Option<(Hash, Wait)>,
        reservation: &Reservation,
    ) -> Result<(), Failure> {
        let Some((id, wait)) = after else { return Ok(()) };
        let waiting = WaitOptions { wait: None, timeout_ms: None }.or(wait, reservation);
        wait_for_transaction(&*self.backend, (id, wait), waiting).await
    }

    pub async fn submit_transaction(
        &self,
        transaction: Arc<Transaction>,
        options: &WaitOptions,
        reservation: &Reservation,
    ) -> Result<Receipt, Failure> {
        let mut results =
            self.backend.submit(vec![transaction], options.or(Wait::Final, reservation)).await?;
        results.pop().unwrap_or_else(|| Err(Reason::Unavailable.because("the node gave no result")))
    }

    pub async fn submit_transactions(
        &self,
        parsed: Vec<Parsed>,
        options: &WaitOptions,
        reservation: &Reservation,
    ) -> Result<Vec<Submitted>, Failure> {
        let well_formed = parsed.iter().flatten().cloned().collect();
        let mut results =
            self.backend.submit(well_formed, options.or(Wait::Final, reservation)).await?.into_iter();
        let in_order = parsed
            .into_iter()
            .filter_map(|item| item.map_or_else(|failure| Some(Err(failure)), |_| results.next()));
        Ok(in_order
            .map(|result| match result {
                Ok(receipt) => Submitted::Receipt(Box::new(receipt)),
                Err(failure) => Submitted::Refused(failure.into()),
            })
            .collect())
    }

    pub async fn get_transaction(
        &self,
        id: &str,
        options: &WaitOptions,
        reservation: &Reservation,
    ) -> Result<Receipt, Failure> {
        let id: Hash =
            id.trim().parse().map_err(|cause| Reason::InvalidParameter.because(format!("id: {cause}")))?;
        let receipt = self.backend.transaction(id, options.or(Wait::None, reservation)).await?;
        receipt.ok_or_else(|| {
            Reason::NotFound.because(format!("this node has not seen a transaction with the id {id}"))
        })
    }
}
