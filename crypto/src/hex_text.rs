//! The text form of hashes, keys and signatures.

/// Why a text is not a hash, key or signature.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum HexError {
    /// The text is too short or too long. A leading `0x` is not counted.
    #[error("expected {expected} hex digits, found {found} characters")]
    Length {
        /// Two digits for each byte.
        expected: usize,
        /// In characters, whether or not they are hex digits.
        found: usize,
    },
    /// The length is right, and this is the first character that is not a hex digit.
    #[error("expected hex digits (0-9, a-f), found {0:?}")]
    Digit(char),
}

pub(crate) fn parse<const BYTES: usize>(text: &str) -> Result<[u8; BYTES], HexError> {
    let digits = text.strip_prefix("0x").or_else(|| text.strip_prefix("0X")).unwrap_or(text);
    let mut bytes = [0; BYTES];
    if digits.len() == BYTES * 2 && const_hex::decode_to_slice(digits, &mut bytes).is_ok() {
        return Ok(bytes);
    }
    Err(match digits.chars().find(|digit| !digit.is_ascii_hexdigit()) {
        Some(wrong) if digits.chars().count() == BYTES * 2 => HexError::Digit(wrong),
        _ => HexError::Length { expected: BYTES * 2, found: digits.chars().count() },
    })
}

/// Gives a newtype over a byte array its hex form, in `Display`, `FromStr` and serde.
macro_rules! hex_text {
    ($name:ident, $bytes:literal) => {
        impl std::fmt::Display for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.pad(const_hex::Buffer::<$bytes>::new().format(&self.0))
            }
        }

        impl std::fmt::Debug for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                write!(f, "{self:.8}")
            }
        }

        impl std::str::FromStr for $name {
            type Err = $crate::HexError;

            fn from_str(text: &str) -> Result<Self, Self::Err> {
                $crate::hex_text::parse(text).map(Self)
            }
        }

        impl schemars::JsonSchema for $name {
            fn schema_name() -> std::borrow::Cow<'static, str> {
                stringify!($name).into()
            }

            fn json_schema(_: &mut schemars::SchemaGenerator) -> schemars::Schema {
                let pattern = format!("^(0[xX])?[0-9a-fA-F]{{{}}}$", $bytes * 2);
                let description = format!("{} hex digits. Answers have them in lower case, with no prefix.", $bytes * 2);
                schemars::json_schema!({ "type": "string", "pattern": pattern, "description": description })
            }
        }

        impl serde::Serialize for $name {
            fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                serializer.collect_str(self)
            }
        }

        impl<'de> serde::Deserialize<'de> for $name {
            fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                deserializer.deserialize_str($crate::hex_text::HexVisitor).map(Self)
            }
        }
    };
}
pub(crate) use hex_text;

pub(crate) struct HexVisitor<const BYTES: usize>;

impl<const BYTES: usize> serde::de::Visitor<'_> for HexVisitor<BYTES> {
    type Value = [u8; BYTES];

    fn expecting(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "a string of {} hex digits", BYTES * 2)
    }

    fn visit_str<E: serde::de::Error>(self, text: &str) -> Result<Self::Value, E> {
        parse(text).map_err(E::custom)
    }
}
