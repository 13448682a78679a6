//! Keeps the large answers that clients have yet to read within one budget.

use std::sync::Arc;

use axum::body::{Body, Bytes, HttpBody};
use axum::extract::State;
use axum::response::Response;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use crate::{Failure, Reason};

/// Smaller answers are bounded by the number of connections.
const FREE_BYTES: u64 = 16 << 10;

/// hyper drops the body once it has the bytes, so it is the bytes that hold the permit.
struct Charged {
    bytes: Bytes,
    _charge: OwnedSemaphorePermit,
}

impl AsRef<[u8]> for Charged {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

pub(crate) async fn charge(
    State(budget): State<Arc<Semaphore>>,
    response: Response,
) -> Result<Response, Failure> {
    let Some(length) = response.body().size_hint().exact().filter(|length| *length > FREE_BYTES) else {
        return Ok(response);
    };
    let busy =
        || Reason::Overloaded.because("too many large answers are waiting to be read; send it again later");
    let charge = u32::try_from(length)
        .ok()
        .and_then(|length| budget.try_acquire_many_owned(length).ok())
        .ok_or_else(busy)?;
    let (head, body) = response.into_parts();
    let bytes = axum::body::to_bytes(body, usize::MAX).await.map_err(|_| busy())?;
    Ok(Response::from_parts(head, Body::from(Bytes::from_owner(Charged { bytes, _charge: charge }))))
}
