//! Keeps the large answers that clients have yet to read within one budget.

use axum::Extension;
use axum::body::{Body, Bytes, HttpBody};
use axum::extract::State;
use axum::http::Uri;
use axum::response::Response;

use crate::limits::UNCHARGED_BYTES;
use crate::principal::Principal;
use crate::response::refuse_at;
use crate::{Budget, Failure, Reason, Share};

/// hyper drops the body once it has the bytes, so it is the bytes that hold the share.
struct Charged {
    bytes: Bytes,
    _share: Share,
}

impl AsRef<[u8]> for Charged {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

pub(crate) fn no_room() -> Failure {
    Reason::Overloaded.because("too many large answers are waiting to be read; send it again later")
}

pub(crate) async fn charge(
    State(budget): State<Budget>,
    Extension(principal): Extension<Principal>,
    uri: Uri,
    response: Response,
) -> Response {
    charged(&budget, principal, response).await.unwrap_or_else(|failure| refuse_at(&uri, failure))
}

async fn charged(budget: &Budget, principal: Principal, response: Response) -> Result<Response, Failure> {
    let length = response.body().size_hint().exact().unwrap_or(0) as usize;
    if length <= UNCHARGED_BYTES {
        return Ok(response);
    }
    let share = budget.take(principal.caller, length).ok_or_else(no_room)?;
    let (head, body) = response.into_parts();
    let bytes = axum::body::to_bytes(body, usize::MAX).await.map_err(|_| no_room())?;
    Ok(Response::from_parts(head, Body::from(Bytes::from_owner(Charged { bytes, _share: share }))))
}
