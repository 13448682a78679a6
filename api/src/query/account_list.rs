//! Several accounts as one parameter.

use std::fmt;
use std::ops::Deref;

use schemars::JsonSchema;
use serde::de::value::SeqAccessDeserializer;
use serde::de::{Error, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize};

use super::Bounded;

/// For one list of postings, or one stream.
pub const MAX_ACCOUNTS_FOLLOWED: usize = 500;

/// Accounts, by their names or keys. A query string repeats the parameter for each, and JSON has a string or an array.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, JsonSchema)]
#[serde(transparent)]
#[schemars(inline)]
pub struct AccountList(Bounded<String, MAX_ACCOUNTS_FOLLOWED>);

impl<S: Into<String>> FromIterator<S> for AccountList {
    fn from_iter<I: IntoIterator<Item = S>>(accounts: I) -> Self {
        Self(accounts.into_iter().map(Into::into).collect::<Vec<_>>().into())
    }
}

impl Deref for AccountList {
    type Target = [String];

    fn deref(&self) -> &[String] {
        &self.0
    }
}

impl<'de> Deserialize<'de> for AccountList {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(OneOrMany)
    }
}

struct OneOrMany;

impl<'de> Visitor<'de> for OneOrMany {
    type Value = AccountList;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an account's name or key, or an array of them")
    }

    fn visit_str<E: Error>(self, account: &str) -> Result<AccountList, E> {
        Ok(AccountList::from_iter([account]))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, accounts: A) -> Result<AccountList, A::Error> {
        Bounded::deserialize(SeqAccessDeserializer::new(accounts)).map(AccountList)
    }
}
