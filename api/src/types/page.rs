//! Lists that come a page at a time.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// One page of a list.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[schemars(rename = "{T}Page")]
pub struct Page<T> {
    /// A page may be short, or empty, and still not be the last.
    pub items: Vec<T>,
    /// Send it as `cursor`, with the same other parameters, to get the next page. Null on the last page.
    pub next: Option<String>,
}
