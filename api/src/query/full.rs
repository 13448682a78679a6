//! Asking for an answer with all of its fields.

use paxledger_crypto::Hash;
use schemars::JsonSchema;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::{
    GetAccount, GetAsset, GetGovernance, GetHold, Limit, List, ListAccountHolds, ListAccounts, ListAnchors,
    ListAssetHolders, ListAssets, Moment, Query, Scheduling,
};
use crate::{FullAccount, FullAnchor, FullAsset, FullGovernance, FullHold, FullHolder, Page, Wait};

/// The same request as the query within, of whose answer it reads the fields that later releases have added too:
/// `Full(GetAccount::new("alice"))` gives a [`FullAccount`].
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Full<Q>(pub Q);

/// A query whose answer has gained fields since it was released.
pub trait HasFullAnswer: Query {
    /// What [`Full`] of it gives.
    type FullAnswer: Serialize + DeserializeOwned + JsonSchema;

    /// Drops the added fields.
    fn plain(full: Self::FullAnswer) -> Self::Answer;
}

impl<Q: JsonSchema> JsonSchema for Full<Q> {
    fn schema_name() -> std::borrow::Cow<'static, str> {
        Q::schema_name()
    }

    fn json_schema(generator: &mut schemars::SchemaGenerator) -> schemars::Schema {
        Q::json_schema(generator)
    }
}

impl<Q: HasFullAnswer> Query for Full<Q> {
    const METHOD: &'static str = Q::METHOD;
    const ROUTE: &'static str = Q::ROUTE;
    const SCHEDULING: Scheduling = Q::SCHEDULING;
    type Answer = Q::FullAnswer;

    fn after(&self) -> Option<(Hash, Wait)> {
        self.0.after()
    }

    fn time(&self) -> Option<Moment> {
        self.0.time()
    }
}

impl<T, Q: List + HasFullAnswer<FullAnswer = Page<T>>> List for Full<Q>
where
    Page<T>: Serialize + DeserializeOwned + JsonSchema,
{
    type Item = T;

    fn set_page(&mut self, cursor: Option<String>, limit: Limit) {
        self.0.set_page(cursor, limit);
    }
}

macro_rules! full_answer {
    ($query:ty => Page<$item:ty>) => {
        impl HasFullAnswer for $query {
            type FullAnswer = Page<$item>;

            fn plain(Page { items, next }: Self::FullAnswer) -> Self::Answer {
                Page { items: items.into_iter().map(Into::into).collect(), next }
            }
        }
    };
    ($query:ty => $answer:ty) => {
        impl HasFullAnswer for $query {
            type FullAnswer = $answer;

            fn plain(full: Self::FullAnswer) -> Self::Answer {
                full.plain
            }
        }
    };
}

full_answer!(GetAccount => FullAccount);
full_answer!(ListAccounts => Page<FullAccount>);
full_answer!(GetAsset => FullAsset);
full_answer!(ListAssets => Page<FullAsset>);
full_answer!(ListAssetHolders => Page<FullHolder>);
full_answer!(GetHold => FullHold);
full_answer!(ListAccountHolds => Page<FullHold>);
full_answer!(ListAnchors => Page<FullAnchor>);
full_answer!(GetGovernance => FullGovernance);
