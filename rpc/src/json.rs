//! Reading clients' JSON, with errors that name the place.

use std::fmt;

use serde::Deserialize;
use serde::de::{Error, IgnoredAny, SeqAccess, Visitor};
use serde_json::value::RawValue;

use crate::{Failure, Reason};

/// The body as one JSON value. serde_json would take a byte-order mark as a syntax error.
pub(crate) fn document(body: &[u8]) -> Result<&RawValue, Failure> {
    let body = body.strip_prefix("\u{feff}".as_bytes()).unwrap_or(body);
    serde_json::from_slice(body)
        .map_err(|cause| Reason::MalformedJson.because(format!("the body is not JSON: {cause}")))
}

pub(crate) fn is_array(value: &RawValue) -> bool {
    value.get().starts_with('[')
}

pub(crate) fn is_object(value: &RawValue) -> bool {
    value.get().starts_with('{')
}

/// Reads an object. serde would also read a struct from an array.
pub(crate) fn object<'a, T: Deserialize<'a>>(
    value: &'a RawValue,
    what: &str,
    reason: Reason,
) -> Result<T, Failure> {
    if !is_object(value) {
        return Err(reason.because(format!("{what} must be a JSON object")));
    }
    // Keeping track of the place is slow, so only a second reading after a failure does it.
    serde_json::from_str(value.get()).or_else(|_| {
        serde_path_to_error::deserialize(&mut serde_json::Deserializer::from_str(value.get())).map_err(
            |error| {
                let cause = error.inner().to_string();
                // The line and column count from this value, not from the start of the body.
                let cause = cause.rsplit_once(" at line ").map_or(&*cause, |(cause, _)| cause);
                match error.path().iter().next() {
                    Some(_) => reason.because(format!("{}: {cause}", error.path())),
                    None => reason.because(cause),
                }
            },
        )
    })
}

/// The items of an array, unread. `None` if there are more than `limit`, or it is no array.
pub(crate) fn items(array: &RawValue, limit: usize) -> Option<Vec<&RawValue>> {
    serde::Deserializer::deserialize_seq(array, AtMost(limit)).ok()
}

struct AtMost(usize);

impl<'de> Visitor<'de> for AtMost {
    type Value = Vec<&'de RawValue>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "at most {} items", self.0)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut array: A) -> Result<Self::Value, A::Error> {
        let mut items = Vec::new();
        while items.len() < self.0 {
            let Some(item) = array.next_element()? else { return Ok(items) };
            items.push(item);
        }
        array
            .next_element::<IgnoredAny>()?
            .map_or(Ok(items), |_| Err(A::Error::invalid_length(self.0 + 1, &self)))
    }
}

/// Runs work on a large text without holding up the other tasks of this thread.
pub(crate) fn block_in_place_if<T>(is_heavy: bool, work: impl FnOnce() -> T) -> T {
    if is_heavy { tokio::task::block_in_place(work) } else { work() }
}
