//! The value of `--retain`.

use std::time::Duration;

use paxledger_runtime::Retention;

use crate::cli::common::size::parse_size;
use crate::cli::common::usage_error::UsageError;

/// There is no `m`, which could be meant as minutes, months or megabytes.
const SECONDS_IN: [(&str, u64); 4] = [("s", 1), ("min", 60), ("h", 3_600), ("d", 86_400)];

pub fn parse(text: &str) -> Result<Retention, UsageError> {
    let seconds = |(unit, seconds): &(&str, u64)| {
        text.strip_suffix(unit)?.trim_end().parse::<u64>().ok()?.checked_mul(*seconds)
    };
    match (SECONDS_IN.iter().find_map(seconds), parse_size(text)) {
        (Some(seconds @ 1..), _) => Ok(Retention::Time(Duration::from_secs(seconds))),
        (_, Ok(bytes @ 1..)) => Ok(Retention::Bytes(bytes)),
        _ => Err(UsageError(format!(
            "--retain: {text:?} is neither an age, such as 400d, 12h or 30min, nor a size, such as 500GB; \
             give a whole number above 0 with its unit, or leave --retain out to keep every block"
        ))),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_retention_is_an_age_or_a_size_and_never_a_guess() {
        let age = |seconds| Some(Retention::Time(Duration::from_secs(seconds)));
        let parsed = ["400d", "30 min", "5s", "2GiB"].map(|text| parse(text).ok());
        assert_eq!(parsed, [age(400 * 86_400), age(1_800), age(5), Some(Retention::Bytes(2 << 30))]);
        for wrong in ["", "400", "6m", "1y", "0d", "0GB", "-1d", "1.5d", "999999999999999999d"] {
            assert!(parse(wrong).is_err(), "{wrong}");
        }
    }
}
