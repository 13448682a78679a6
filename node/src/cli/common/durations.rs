//! Lengths of time, as people type and read them.

use std::time::Duration;

const UNITS: [(&str, u64); 5] =
    [("d", 86_400_000), ("h", 3_600_000), ("min", 60_000), ("s", 1_000), ("ms", 1)];

pub fn parse_duration(text: &str) -> Result<Duration, &'static str> {
    let in_ms = |span: jiff::Span| {
        let ms = span.to_duration(jiff::SpanRelativeTo::days_are_24_hours()).ok()?.as_millis();
        u64::try_from(ms).ok().filter(|ms| *ms > 0)
    };
    let ms = text.parse().ok().and_then(in_ms);
    ms.map(Duration::from_millis).ok_or("write how long, such as 30s, 2h or 7d")
}

/// In the largest unit that gives a whole number.
pub fn duration(ms: u64) -> String {
    let (unit, size) = UNITS.into_iter().find(|(_, size)| ms.is_multiple_of(*size)).unwrap_or(("ms", 1));
    format!("{}{unit}", ms / size)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_duration_reads_back_as_it_is_shown() {
        for text in ["7d", "36h", "90min", "1s", "1500ms"] {
            assert_eq!(duration(parse_duration(text).unwrap().as_millis() as u64), text);
        }
        for wrong in ["", "7", "0s", "-1d", "1 month", "2027-01-31T17:00:00Z"] {
            assert!(parse_duration(wrong).is_err(), "{wrong}");
        }
    }
}
