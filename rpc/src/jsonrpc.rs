//! JSON-RPC 2.0, with batches and notifications.

use std::sync::Arc;

use paxledger_ledger::Transaction;
use serde::{Deserialize, Deserializer};
use serde_json::value::RawValue;
use tokio::sync::Mutex;

use crate::body::{Received, is_large};
use crate::certificates::{self, CertifyOptions};
use crate::limits::{ITEM_CHARGE_BYTES, MAX_BATCH_ANSWER_BYTES, MAX_CALLS_IN_BATCH};
use crate::methods::{Api, MethodName, Parsed, Reservation, WaitOptions, failure_bytes, held_bytes};
use crate::principal::Principal;
use crate::queries::{Parameters, PreparedQuery};
use crate::response::{rpc_answer, to_json};
use crate::{Backend, Failure, Reason, Share, Subject, answer, body, json};

#[derive(Deserialize)]
struct Call<'a> {
    #[serde(borrow, default, deserialize_with = "present")]
    jsonrpc: Option<&'a RawValue>,
    #[serde(borrow, default, deserialize_with = "present")]
    method: Option<&'a RawValue>,
    #[serde(borrow, default, deserialize_with = "present")]
    params: Option<&'a RawValue>,
    /// Kept as text, so that it is echoed as it was sent.
    #[serde(borrow, default, deserialize_with = "present")]
    id: Option<&'a RawValue>,
}

/// Tells `null` from a missing field: a call without an id is a notification, and one with a null id is not.
fn present<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<&'de RawValue>, D::Error> {
    <&RawValue>::deserialize(deserializer).map(Some)
}

/// The parameters of the methods that may wait. A misspelt `wait` must not pass for the default one.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Params<'a> {
    #[serde(borrow)]
    transaction: Option<&'a RawValue>,
    #[serde(borrow)]
    transactions: Option<&'a RawValue>,
    id: Option<String>,
    wait: Option<paxledger_api::Wait>,
    timeout_ms: Option<u64>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct CertifyParams<'a> {
    #[serde(borrow)]
    transactions: &'a RawValue,
    timeout_ms: Option<u64>,
    pin: Option<paxledger_ledger::Height>,
}

/// A call that borrows nothing from the body, so that the body can go before the call waits.
struct Prepared {
    /// `None` for a notification.
    id: Option<Box<RawValue>>,
    method: Result<Method, Failure>,
}

enum Method {
    /// With the size of its parameters.
    Query(PreparedQuery, usize),
    SubmitTransaction(Arc<Transaction>, WaitOptions),
    SubmitTransactions(Vec<Parsed>, WaitOptions),
    GetTransaction(String, WaitOptions),
    CertifyReceipts(Vec<Subject>, CertifyOptions),
}

/// A request of which nothing was run.
pub(crate) struct Refused {
    pub id: Box<RawValue>,
    pub failure: Failure,
}

impl From<Failure> for Refused {
    fn from(failure: Failure) -> Self {
        Self { id: RawValue::NULL.to_owned(), failure }
    }
}

/// The size limit on a batch's answer, and the memory that the answer holds so far.
struct AnswerRoom {
    /// The bytes that are left, or the failure that all further calls get.
    bytes: Result<usize, Failure>,
    share: Share,
}

/// `None` if the body held only notifications.
pub(crate) async fn answer<B: Backend>(
    api: &Api<B>,
    principal: Principal,
    body: Received,
) -> Result<Option<String>, Refused> {
    let (calls, is_batch) =
        json::block_in_place_if(is_large(&body.bytes), || prepare_all(api, principal, &body.bytes))?;
    drop(body);
    let reservation = api.reserve(principal.caller, calls.iter().map(Prepared::held_bytes).sum())?;
    let room = Mutex::new(AnswerRoom {
        bytes: Ok(MAX_BATCH_ANSWER_BYTES),
        share: api.answers.empty_share(principal.caller),
    });
    let (room, reservation) = (&room, &reservation);
    let answer_call = |Prepared { id, method }| async move {
        let result = match method {
            Ok(method) => run_within(room, api, method, reservation).await,
            Err(failure) => Err(failure),
        };
        id.map(|id| rpc_answer(&id, result))
    };
    // All at once, since one call may wait for a nonce that a later one brings.
    let answers = futures::future::join_all(calls.into_iter().map(answer_call)).await;
    let mut answers: Vec<_> = answers.into_iter().flatten().collect();
    Ok(if is_batch && !answers.is_empty() { Some(into_array(answers)) } else { answers.pop() })
}

/// Drops each item as it is copied, since the budget counts it once.
fn into_array(items: Vec<String>) -> String {
    let mut array = String::with_capacity(items.iter().map(|item| item.len() + 1).sum::<usize>() + 1);
    for item in items {
        array.push(if array.is_empty() { '[' } else { ',' });
        array += &item;
    }
    array + "]"
}

/// The calls, and whether they came as a batch.
fn prepare_all<B: Backend>(
    api: &Api<B>,
    principal: Principal,
    body: &[u8],
) -> Result<(Vec<Prepared>, bool), Refused> {
    let document = match json::document(body) {
        Ok(document) => document,
        Err(failure) => return Ok((vec![Prepared::failed(RawValue::NULL, failure)], false)),
    };
    let is_batch = json::is_array(document);
    let calls = if is_batch { json::items(document, MAX_CALLS_IN_BATCH) } else { Some(vec![document]) };
    let Some(calls) = calls.filter(|calls| !calls.is_empty()) else {
        let failure =
            Reason::InvalidRequest.because(format!("a batch holds 1 to {MAX_CALLS_IN_BATCH} calls"));
        return Ok((vec![Prepared::failed(RawValue::NULL, failure)], false));
    };
    // Two bytes of a body can become a whole error, so the calls are charged as they are read.
    let mut share = api.bodies.empty_share(principal.caller);
    let charged = |call| {
        // With one call's id, a refusal of the whole batch would pass for that call's answer.
        let call = prepare(api, principal, call)
            .map_err(|refused| if is_batch { refused.failure.into() } else { refused })?;
        if share.grow(call.held_bytes()) { Ok(call) } else { Err(body::no_room().into()) }
    };
    Ok((calls.into_iter().map(charged).collect::<Result<_, Refused>>()?, is_batch))
}

fn prepare<B: Backend>(api: &Api<B>, principal: Principal, call: &RawValue) -> Result<Prepared, Refused> {
    let call: Call = match json::object(call, "a call", Reason::InvalidRequest) {
        Ok(call) => call,
        Err(failure) => return Ok(Prepared::failed(RawValue::NULL, failure)),
    };
    let invalid = |id, cause| Ok(Prepared::failed(id, Reason::InvalidRequest.because(cause)));
    if call.id.is_some_and(|id| id.get().starts_with(['{', '[', 't', 'f'])) {
        return invalid(RawValue::NULL, "id: it must be a string, a number or null");
    }
    let id = call.id.unwrap_or(RawValue::NULL);
    let text = |field: Option<&RawValue>| serde_json::from_str::<String>(field?.get()).ok();
    let (Some("2.0"), Some(method)) = (text(call.jsonrpc).as_deref(), text(call.method)) else {
        return invalid(id, "a call needs \"jsonrpc\": \"2.0\" and a method as a string");
    };
    if call.params.is_some_and(|params| !json::is_object(params) && !json::is_array(params)) {
        return invalid(id, "params: it must be an object");
    }
    if let Ok(name) = method.parse::<MethodName>() {
        principal
            .authorize(name.required_scope())
            .map_err(|failure| Refused { id: id.to_owned(), failure })?;
    }
    Ok(Prepared { id: call.id.map(RawValue::to_owned), method: read_method(api, &method, call.params) })
}

fn read_method<B: Backend>(api: &Api<B>, method: &str, params: Option<&RawValue>) -> Result<Method, Failure> {
    // Parameters go by name. An empty list is how many libraries say that there are none.
    let none: &RawValue = serde_json::from_str("{}").expect("it is JSON");
    let params = params.filter(|params| json::items(params, 0).is_none()).unwrap_or(none);
    if let Some(endpoint) = api.endpoints.iter().find(|endpoint| endpoint.method == method) {
        return Ok(Method::Query((endpoint.prepare)(Parameters::Json(params))?, params.get().len()));
    }
    let unknown = |_| Reason::UnknownMethod.because(format!("there is no method {method:?}"));
    let about = |subject| json::object::<Params>(params, "params", Reason::InvalidParameter)?.about(subject);
    Ok(match method.parse().map_err(unknown)? {
        MethodName::SubmitTransaction => {
            let params = about("transaction")?;
            let transaction = api.parse_transaction(required("transaction", params.transaction)?)?;
            Method::SubmitTransaction(transaction, params.wait())
        }
        MethodName::SubmitTransactions => {
            let params = about("transactions")?;
            let parsed = api.parse_transactions(required("transactions", params.transactions)?)?;
            Method::SubmitTransactions(parsed, params.wait())
        }
        MethodName::GetTransaction => {
            let params = about("id")?;
            Method::GetTransaction(required("id", params.id.clone())?, params.wait())
        }
        MethodName::CertifyReceipts => {
            let CertifyParams { transactions, timeout_ms, pin } =
                json::object(params, "params", Reason::InvalidParameter)?;
            Method::CertifyReceipts(api.parse_subjects(transactions)?, CertifyOptions { timeout_ms, pin })
        }
    })
}

impl Prepared {
    fn failed(id: &RawValue, failure: Failure) -> Self {
        Self { id: Some(id.to_owned()), method: Err(failure) }
    }

    fn held_bytes(&self) -> usize {
        let parameters = match &self.method {
            Err(failure) => failure_bytes(failure),
            Ok(Method::Query(_, bytes)) => *bytes,
            Ok(Method::GetTransaction(id, _)) => id.len(),
            Ok(Method::SubmitTransaction(transaction, _)) => transaction.size() + ITEM_CHARGE_BYTES,
            Ok(Method::SubmitTransactions(parsed, _)) => held_bytes(parsed),
            Ok(Method::CertifyReceipts(subjects, _)) => certificates::held_bytes(subjects),
        };
        ITEM_CHARGE_BYTES + self.id.as_ref().map_or(0, |id| id.get().len()) + parameters
    }
}

/// Runs a call, and charges its result to `room`. A batch's queries run one at a time, and not at all once the room is
/// used up, so that a batch cannot build many large answers at once.
async fn run_within<B: Backend>(
    room: &Mutex<AnswerRoom>,
    api: &Api<B>,
    method: Method,
    reservation: &Reservation,
) -> Result<String, Failure> {
    let too_large = || {
        Reason::TooLarge
            .because(format!("the answers pass {MAX_BATCH_ANSWER_BYTES} bytes; send smaller batches"))
    };
    if let Method::Query(query, _) = &method {
        let after = query.after;
        api.wait_for(after, reservation).await?;
    }
    let turn = room.lock().await;
    turn.bytes.clone()?;
    let turn = matches!(method, Method::Query(..)).then_some(turn);
    let result = run(api, method, reservation).await?;
    let mut room = match turn {
        Some(turn) => turn,
        None => room.lock().await,
    };
    room.bytes = match room.bytes.clone()?.checked_sub(result.len()) {
        Some(left) if room.share.grow(result.len()) => Ok(left),
        Some(_) => Err(answer::no_room()),
        None => Err(too_large()),
    };
    room.bytes.clone().map(|_| result)
}

async fn run<B: Backend>(api: &Api<B>, method: Method, reservation: &Reservation) -> Result<String, Failure> {
    Ok(match method {
        Method::Query(query, _) => query.answer.await?,
        Method::CertifyReceipts(subjects, options) => {
            to_json(&api.certify_receipts(subjects, options, reservation).await?)
        }
        Method::SubmitTransaction(transaction, wait) => {
            to_json(&api.submit_transaction(transaction, &wait, reservation).await?)
        }
        Method::SubmitTransactions(parsed, wait) => {
            to_json(&api.submit_transactions(parsed, &wait, reservation).await?)
        }
        Method::GetTransaction(id, wait) => to_json(&api.get_transaction(&id, &wait, reservation).await?),
    })
}

fn required<T>(name: &str, value: Option<T>) -> Result<T, Failure> {
    value.ok_or_else(|| Reason::InvalidParameter.because(format!("the parameter `{name}` is missing")))
}

impl Params<'_> {
    /// Each method takes one of `transaction`, `transactions` and `id`. This refuses the other two.
    fn about(self, subject: &str) -> Result<Self, Failure> {
        let given = [
            self.transaction.map(|_| "transaction"),
            self.transactions.map(|_| "transactions"),
            self.id.as_ref().map(|_| "id"),
        ];
        match given.into_iter().flatten().find(|name| *name != subject) {
            Some(name) => Err(Reason::InvalidParameter
                .because(format!("{name}: this method takes `{subject}`, `wait` and `timeout_ms`"))),
            None => Ok(self),
        }
    }

    fn wait(&self) -> WaitOptions {
        WaitOptions { wait: self.wait, timeout_ms: self.timeout_ms }
    }
}
