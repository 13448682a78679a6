//! Reading a request's body within the limits on its size, its time and all bodies together.

use axum::body::{Body, HttpBody};
use http_body_util::BodyExt;

use crate::limits::{BODY_TIMEOUT, MAX_BODY_BYTES};
use crate::{Failure, Reason, Share};

/// Above this, parsing leaves the async threads.
const LARGE_BYTES: usize = 256 << 10;

/// Counts against the budget until it is dropped.
pub(crate) struct Received {
    pub bytes: Vec<u8>,
    share: Share,
}

pub(crate) fn is_large(text: &[u8]) -> bool {
    text.len() > LARGE_BYTES
}

pub(crate) fn no_room() -> Failure {
    Reason::Overloaded.because("too many large requests are in flight; send it again later")
}

pub(crate) async fn read(body: Body, share: Share) -> Result<Received, Failure> {
    let late =
        |_| Reason::RequestTimeout.because(format!("the body took more than {BODY_TIMEOUT:?} to arrive"));
    tokio::time::timeout(BODY_TIMEOUT, read_all(body, share)).await.map_err(late)?
}

async fn read_all(mut body: Body, share: Share) -> Result<Received, Failure> {
    let too_large = || Reason::TooLarge.because(format!("a body may have at most {MAX_BODY_BYTES} bytes"));
    if body.size_hint().lower() > MAX_BODY_BYTES as u64 {
        return Err(too_large());
    }
    let (mut received, mut length) = (Some(Received { bytes: Vec::new(), share }), 0);
    while let Some(frame) = body.frame().await {
        let frame = frame
            .map_err(|cause| Reason::InvalidRequest.because(format!("cannot read the body: {cause}")))?;
        let Some(data) = frame.data_ref() else { continue };
        length += data.len();
        if length > MAX_BODY_BYTES {
            return Err(too_large());
        }
        // Charged as it comes: a length that is only announced must not use up the budget. With no
        // room the rest is thrown away, since a client that is cut off while it sends sees no 503.
        received.take_if(|received| !received.share.grow(data.len()));
        if let Some(received) = &mut received {
            // Doubling from the size of the first piece could reserve nearly twice the largest body.
            received
                .bytes
                .reserve_exact(length.next_power_of_two().min(MAX_BODY_BYTES) - received.bytes.len());
            received.bytes.extend_from_slice(data);
        }
    }
    received.ok_or_else(no_room)
}
