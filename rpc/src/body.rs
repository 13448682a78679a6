//! Reading a request's body within the limits on its size, its time and all bodies together.

use axum::body::{Body, HttpBody};
use http_body_util::BodyExt;
use tokio::sync::{Semaphore, SemaphorePermit};

use crate::limits::{BODY_TIMEOUT, MAX_BODY_BYTES, MAX_BODY_BYTES_IN_FLIGHT};
use crate::{Failure, Reason};

/// Above this, parsing leaves the async threads.
const LARGE_BYTES: usize = 256 << 10;

pub(crate) struct BodyBudget(Semaphore);

/// Counts against the budget until it is dropped.
pub(crate) struct Received<'a> {
    pub bytes: Vec<u8>,
    charge: Option<SemaphorePermit<'a>>,
}

pub(crate) fn is_large(text: &[u8]) -> bool {
    text.len() > LARGE_BYTES
}

impl BodyBudget {
    pub fn new() -> Self {
        Self(Semaphore::new(MAX_BODY_BYTES_IN_FLIGHT))
    }

    pub async fn read(&self, body: Body) -> Result<Received<'_>, Failure> {
        let late =
            |_| Reason::RequestTimeout.because(format!("the body took more than {BODY_TIMEOUT:?} to arrive"));
        tokio::time::timeout(BODY_TIMEOUT, self.read_all(body)).await.map_err(late)?
    }

    async fn read_all(&self, mut body: Body) -> Result<Received<'_>, Failure> {
        let too_large =
            || Reason::TooLarge.because(format!("a body may have at most {MAX_BODY_BYTES} bytes"));
        if body.size_hint().lower() > MAX_BODY_BYTES as u64 {
            return Err(too_large());
        }
        let mut received = Received { bytes: Vec::new(), charge: None };
        while let Some(frame) = body.frame().await {
            let frame = frame
                .map_err(|cause| Reason::InvalidRequest.because(format!("cannot read the body: {cause}")))?;
            let Some(data) = frame.data_ref() else { continue };
            if received.bytes.len() + data.len() > MAX_BODY_BYTES {
                return Err(too_large());
            }
            // Charged as it comes: a length that is only announced must not use up the budget.
            let busy =
                |_| Reason::Overloaded.because("too many large requests are in flight; send it again later");
            let charge = self.0.try_acquire_many(data.len() as u32).map_err(busy)?;
            match &mut received.charge {
                Some(total) => total.merge(charge),
                None => received.charge = Some(charge),
            }
            received.bytes.extend_from_slice(data);
        }
        Ok(received)
    }
}
