//! Cutting lists into pages.

use std::fmt::{self, Display};
use std::str::FromStr;

use paxledger_api::Page;
use paxledger_api::query::Limit;
use paxledger_api::service::{Failure, Reason};
use paxledger_crypto::{Hash, PublicKey};
use paxledger_ledger::{Height, Listed};
use paxledger_store::StoreError;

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

/// A cursor into a list of accounts as of one block: that block, and the last key so far. Released nodes gave a bare key.
pub struct KeyCursor {
    pub height: Option<Height>,
    pub after: Option<PublicKey>,
}

impl KeyCursor {
    pub fn read(cursor: Option<String>, last: Height) -> Result<Self, Failure> {
        if let Ok(after) = read_cursor(cursor.clone()) {
            return Ok(Self { height: None, after });
        }
        let (height, after) = read_cursor(cursor)?.map(|Position(height, key)| (height, key)).unzip();
        require_reached(height.unwrap_or(0), last).map(|()| Self { height, after })
    }
}

/// A page of those of `keys` that `item` gives something for, as of block `height`. `keys` are all that are left, unless
/// there are `scan_limit` of them.
pub fn page_of_keys<T>(
    keys: &[PublicKey],
    scan_limit: usize,
    (height, limit): (Height, Limit),
    mut item: impl FnMut(&PublicKey) -> Result<Option<T>, StoreError>,
) -> Result<Page<T>, StoreError> {
    let (mut items, mut last) = (Vec::new(), None);
    let cursor = |key: Option<&PublicKey>| key.map(|key| Position(height, *key).to_string());
    for key in keys {
        match item(key)? {
            Some(_) if items.len() == limit.get() => return Ok(Page { items, next: cursor(last) }),
            found => items.extend(found),
        }
        last = Some(key);
    }
    Ok(Page { items, next: cursor(last.filter(|_| keys.len() == scan_limit)) })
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
