//! How fresh an answer about the ledger's state is.

use paxledger_ledger::Height;
use schemars::JsonSchema;
use serde::de::{DeserializeOwned, Error};
use serde::{Deserialize, Deserializer, Serialize};

/// An answer about the ledger's state. In JSON, `height` and `stale` stand beside the answer's own fields.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, JsonSchema)]
#[schemars(rename = "{T}AsOf")]
#[non_exhaustive]
pub struct AsOf<T> {
    /// The query's own answer.
    #[serde(flatten)]
    pub answer: T,
    /// The last block that the answer includes.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub height: Option<Height>,
    /// True if the node has not confirmed in the last 3 s that it is caught up with a quorum of the validators. The
    /// answer may then be out of date, so ask another node.
    pub stale: bool,
}

impl<T> AsOf<T> {
    /// Give no `height` if the answer has a field of that name itself.
    pub fn new(answer: T, height: Option<Height>, stale: bool) -> Self {
        Self { answer, height, stale }
    }
}

/// Reads any answer. One that says nothing of its freshness, as from an older node, has no height and is not stale.
impl<'de, T: DeserializeOwned> Deserialize<'de> for AsOf<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let value = serde_json::Value::deserialize(deserializer)?;
        let (height, stale) = (value["height"].as_u64(), value["stale"] == true);
        Ok(Self { answer: serde_json::from_value(value).map_err(Error::custom)?, height, stale })
    }
}
