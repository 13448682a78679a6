//! JSON-RPC 2.0, by the letter of its specification.

use paxledger_client::api::ErrorBody;
use serde::{Deserialize, Deserializer};
use serde_json::value::RawValue;
use tokio::sync::Mutex;

use crate::body::is_large;
use crate::limits::{MAX_BATCH_ANSWER_BYTES, MAX_CALLS_IN_BATCH};
use crate::methods::{Api, PageOptions, WaitOptions};
use crate::rest::to_json;
use crate::{Backend, Failure, Reason, json};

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

/// The parameters of all methods. A misspelt `wait` must not pass for the default one.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Params<'a> {
    #[serde(borrow)]
    transaction: Option<&'a RawValue>,
    #[serde(borrow)]
    transactions: Option<&'a RawValue>,
    #[serde(borrow)]
    block: Option<&'a RawValue>,
    id: Option<String>,
    account: Option<String>,
    wait: Option<paxledger_client::api::Wait>,
    timeout_ms: Option<u64>,
    cursor: Option<String>,
    limit: Option<usize>,
}

/// `None` if the body held only notifications.
pub(crate) async fn answer<B: Backend>(api: &Api<B>, body: &[u8]) -> Option<String> {
    let document = match json::heavy_if(is_large(body), || json::document(body)) {
        Ok(document) => document,
        Err(failure) => return Some(response(RawValue::NULL, Err(failure))),
    };
    let room = Mutex::new(MAX_BATCH_ANSWER_BYTES);
    if !json::is_array(document) {
        return answer_call(api, document, &room).await;
    }
    let Some(calls) = json::items(document, MAX_CALLS_IN_BATCH).filter(|calls| !calls.is_empty()) else {
        let failure =
            Reason::InvalidRequest.because(format!("a batch holds 1 to {MAX_CALLS_IN_BATCH} calls"));
        return Some(response(RawValue::NULL, Err(failure)));
    };
    // All at once, since one call may wait for a nonce that a later one brings.
    let answers =
        futures::future::join_all(calls.into_iter().map(|call| answer_call(api, call, &room))).await;
    let answers: Vec<_> = answers.into_iter().flatten().collect();
    (!answers.is_empty()).then(|| format!("[{}]", answers.join(",")))
}

async fn answer_call<B: Backend>(api: &Api<B>, call: &RawValue, room: &Mutex<usize>) -> Option<String> {
    let call: Call = match json::object(call, "a call", Reason::InvalidRequest) {
        Ok(call) => call,
        Err(failure) => return Some(response(RawValue::NULL, Err(failure))),
    };
    let invalid = |id, cause| Some(response(id, Err(Reason::InvalidRequest.because(cause))));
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
    let result = run_within(room, api, &method, call.params).await;
    call.id.map(|id| response(id, result))
}

/// `room` is what is left of a batch's answer. Pages take turns, and are not read once it is gone.
async fn run_within<B: Backend>(
    room: &Mutex<usize>,
    api: &Api<B>,
    method: &str,
    params: Option<&RawValue>,
) -> Result<String, Failure> {
    let too_large = || {
        Reason::TooLarge
            .because(format!("the answers pass {MAX_BATCH_ANSWER_BYTES} bytes; send smaller batches"))
    };
    let turn = Some(room.lock().await).filter(|room| **room > 0).ok_or_else(too_large)?;
    let turn = method.starts_with("list_").then_some(turn);
    let result = run(api, method, params).await?;
    let mut room = match turn {
        Some(turn) => turn,
        None => room.lock().await,
    };
    *room = room.saturating_sub(result.len());
    if *room > 0 { Ok(result) } else { Err(too_large()) }
}

async fn run<B: Backend>(api: &Api<B>, method: &str, params: Option<&RawValue>) -> Result<String, Failure> {
    // Parameters go by name. An empty list is how many libraries say that there are none.
    let none: &RawValue = serde_json::from_str("{}").expect("it is JSON");
    let params = params.filter(|params| json::items(params, 0).is_none()).unwrap_or(none);
    let read = || json::object::<Params>(params, "params", Reason::InvalidParameter);
    Ok(match method {
        "status" => to_json(&read().map(|_| api.backend.status())?),
        "list_assets" => to_json(&api.list_assets(&read()?.page())?),
        "get_account" => to_json(&api.get_account(&required("account", read()?.account)?)?),
        "get_block" => to_json(&api.get_block(&read()?.block()?).await?),
        "submit_transaction" => {
            let params = read()?;
            to_json(
                &api.submit_transaction(required("transaction", params.transaction)?, &params.wait()).await?,
            )
        }
        "submit_transactions" => {
            let params = read()?;
            to_json(
                &api.submit_transactions(required("transactions", params.transactions)?, &params.wait())
                    .await?,
            )
        }
        "get_transaction" => {
            let params = read()?;
            to_json(&api.get_transaction(required("id", params.id.as_deref())?, &params.wait()).await?)
        }
        "list_block_transactions" => {
            let params = read()?;
            to_json(&api.list_block_transactions(&params.block()?, &params.page()).await?)
        }
        _ => return Err(Reason::UnknownMethod.because(format!("there is no method {method:?}"))),
    })
}

fn required<T>(name: &str, value: Option<T>) -> Result<T, Failure> {
    value.ok_or_else(|| Reason::InvalidParameter.because(format!("the parameter `{name}` is missing")))
}

impl Params<'_> {
    fn wait(&self) -> WaitOptions {
        WaitOptions { wait: self.wait, timeout_ms: self.timeout_ms }
    }

    fn page(&self) -> PageOptions {
        PageOptions { cursor: self.cursor.clone(), limit: self.limit }
    }

    /// A height may come as a number or as a string.
    fn block(&self) -> Result<String, Failure> {
        let block = required("block", self.block)?.get();
        Ok(serde_json::from_str(block).unwrap_or_else(|_| block.to_owned()))
    }
}

fn response(id: &RawValue, result: Result<String, Failure>) -> String {
    let failure = match result {
        Ok(result) => return format!(r#"{{"jsonrpc":"2.0","id":{id},"result":{result}}}"#),
        Err(failure) => failure,
    };
    let code = match failure.reason {
        Reason::MalformedJson => -32700,
        Reason::InvalidRequest => -32600,
        Reason::UnknownMethod => -32601,
        Reason::InvalidParameter | Reason::MalformedTransaction => -32602,
        _ => -32000,
    };
    let data = ErrorBody::from(failure).error;
    let error = serde_json::json!({ "code": code, "message": data.message, "data": data });
    format!(r#"{{"jsonrpc":"2.0","id":{id},"error":{error}}}"#)
}
