//! Amounts as text. Nothing is rounded and nothing passes through a float.

use std::fmt;

/// Why a text is not an amount.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum AmountError {
    /// The text has something other than digits and one decimal point between them.
    #[error("an amount is digits with at most one decimal point, such as 10.50: no sign, comma or exponent")]
    NotANumber,
    /// The amount would have to be rounded. It holds the asset's number of decimals.
    #[error("the asset has {0} decimals, and the amount has more")]
    TooManyDecimals(u8),
    /// In base units, it does not fit a `u128`.
    #[error("the amount is above the largest that the ledger holds, 2^128 - 1 base units")]
    TooLarge,
}

/// Reads an amount as people type it (`10.50`) into base units.
pub fn parse_amount(text: &str, decimals: u8) -> Result<u128, AmountError> {
    let (whole, fraction) = text.trim().split_once('.').unwrap_or((text.trim(), "0"));
    if !is_digits(whole) || !is_digits(fraction) {
        return Err(AmountError::NotANumber);
    }
    let fraction = fraction.trim_end_matches('0');
    let width = usize::from(decimals);
    if fraction.len() > width {
        return Err(AmountError::TooManyDecimals(decimals));
    }
    format!("{whole}{fraction:0<width$}").parse().map_err(|_| AmountError::TooLarge)
}

/// Writes base units with all of the asset's decimals.
pub fn format_amount(base_units: u128, decimals: u8) -> String {
    let decimals = usize::from(decimals);
    let mut digits = format!("{base_units:0>width$}", width = decimals + 1);
    if decimals > 0 {
        digits.insert(digits.len() - decimals, '.');
    }
    digits
}

fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

/// An amount in base units. In JSON it is a decimal string, since JSON numbers lose digits past 2^53.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct BaseUnits(pub u128);

impl serde::Serialize for BaseUnits {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(&self.0)
    }
}

impl<'de> serde::Deserialize<'de> for BaseUnits {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_str(BaseUnitsVisitor)
    }
}

impl schemars::JsonSchema for BaseUnits {
    fn schema_name() -> std::borrow::Cow<'static, str> {
        "Amount".into()
    }

    fn json_schema(_: &mut schemars::SchemaGenerator) -> schemars::Schema {
        let description = "Base units, up to 2^128 - 1. With two decimals, \"1050\" is 10.50.";
        schemars::json_schema!({ "type": "string", "pattern": "^[0-9]+$", "description": description })
    }
}

struct BaseUnitsVisitor;

impl serde::de::Visitor<'_> for BaseUnitsVisitor {
    type Value = BaseUnits;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an amount in base units as a string of digits, such as \"1050\"")
    }

    fn visit_str<E: serde::de::Error>(self, text: &str) -> Result<BaseUnits, E> {
        if !is_digits(text) {
            return Err(E::invalid_value(serde::de::Unexpected::Other("other characters"), &self));
        }
        text.parse().map(BaseUnits).map_err(|_| E::custom(AmountError::TooLarge))
    }
}

/// For `#[serde(with)]` on a `u128`.
pub(crate) mod base_units {
    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    use super::BaseUnits;

    pub fn serialize<S: Serializer>(amount: &u128, serializer: S) -> Result<S::Ok, S::Error> {
        BaseUnits(*amount).serialize(serializer)
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<u128, D::Error> {
        BaseUnits::deserialize(deserializer).map(|amount| amount.0)
    }
}
