//! A point in time as a query's parameter.

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Deserializer, Serialize, de};

const FORMS: &str = "a time in RFC 3339, such as 2026-01-31T00:00:00Z, or in Unix milliseconds";

/// A time in Unix milliseconds. In JSON or a query string it may also be given in RFC 3339.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct Moment(pub u64);

impl Moment {
    /// Rounds up to a whole millisecond, which selects the same blocks as the exact time would.
    fn parse(text: &str) -> Option<Self> {
        let mut text = text.trim().to_owned();
        if let Ok(unix_ms) = text.parse() {
            return Some(Self(unix_ms));
        }
        // In a query string, the `+` of an offset arrives as a space unless it was escaped.
        let sign = text.len().saturating_sub("+00:00".len());
        if text.get(sign..=sign) == Some(" ") {
            text.replace_range(sign..=sign, "+");
        }
        let nanoseconds = text.parse::<jiff::Timestamp>().ok()?.as_nanosecond();
        u128::try_from(nanoseconds).unwrap_or(0).div_ceil(1_000_000).try_into().ok().map(Self)
    }
}

impl<'de> Deserialize<'de> for Moment {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        #[derive(Deserialize)]
        #[serde(untagged)]
        enum Given {
            Number(u64),
            Text(String),
        }
        let moment = match Given::deserialize(deserializer) {
            Ok(Given::Number(unix_ms)) => Some(Self(unix_ms)),
            Ok(Given::Text(text)) => Self::parse(&text),
            Err(_) => None,
        };
        moment.ok_or_else(|| de::Error::custom(format!("it must be {FORMS}")))
    }
}

impl JsonSchema for Moment {
    fn schema_name() -> std::borrow::Cow<'static, str> {
        "Moment".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({
            "description": "A time in RFC 3339, or in Unix milliseconds.",
            "anyOf": [{ "type": "string", "format": "date-time" }, { "type": "integer", "format": "uint64", "minimum": 0 }],
        })
    }
}
