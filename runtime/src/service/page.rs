//! Cutting lists into pages.

use std::fmt::{self, Display};
use std::str::FromStr;

use paxledger_api::Page;
use paxledger_api::query::Limit;
use paxledger_api::service::{Failure, Reason};
use paxledger_crypto::Hash;
use paxledger_ledger::{Height, Listed};

/// A cursor into the chain: a block, and a place, an offset or an id within it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Position<T = u32>(pub Height, pub T);

impl Position<Hash> {
    /// The cursor just before the transactions of a block, in a list by height and id.
    pub fn before(height: Height) -> Self {
        Self(height.saturating_sub(1), Hash([u8::MAX; 32]))
    }
}

impl<T: Display> Display for Position<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}-{}", self.0, self.1)
    }
}

impl<T: FromStr> FromStr for Position<T> {
    type Err = ();

    fn from_str(text: &str) -> Result<Self, ()> {
        let (height, place) = text.split_once('-').ok_or(())?;
        Ok(Self(height.parse().map_err(drop)?, place.parse().map_err(drop)?))
    }
}

/// A cursor from another node may be past this one's last block, and a page from here would skip what lies between.
pub fn require_reached(cursor: Height, last: Height) -> Result<(), Failure> {
    let behind = || {
        Reason::Unavailable.because(format!("the cursor is at block {cursor}, and this node only at {last}"))
    };
    (cursor <= last).then_some(()).ok_or_else(behind)
}

pub fn read_cursor<C: FromStr>(cursor: Option<String>) -> Result<Option<C>, Failure> {
    let cursor = cursor.filter(|cursor| !cursor.is_empty()).map(|cursor| cursor.parse());
    cursor
        .transpose()
        .map_err(|_| Reason::InvalidParameter.because("cursor: it must be the `next` of an earlier page"))
}

/// Cuts one page from `items`, each of which is paired with the cursor for the page that would follow it.
pub fn page<C: Display, T, U>(
    items: impl Iterator<Item = (C, T)>,
    limit: Limit,
    present: impl FnMut(T) -> U,
) -> Page<U> {
    let mut items: Vec<_> = items.take(limit.get() + 1).collect();
    let has_more = items.len() > limit.get();
    items.truncate(limit.get());
    let next = items.last().filter(|_| has_more).map(|(cursor, _)| cursor.to_string());
    Page { items: items.into_iter().map(|(_, item)| item).map(present).collect(), next }
}

pub fn page_of_records<'a, T: 'a, U>(
    records: impl Iterator<Item = Listed<'a, T>>,
    cursor: Option<String>,
    limit: Limit,
    present: impl Fn(Hash, &T) -> U,
) -> Result<Page<U>, Failure> {
    let after: Option<Hash> = read_cursor(cursor)?;
    let later =
        records.skip_while(|listed| Some(listed.cursor) <= after).map(|listed| (listed.cursor, listed));
    Ok(page(later, limit, |listed| present(listed.id, listed.record)))
}
