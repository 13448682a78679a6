//! Normalising names, suggesting corrections, and finding names that look alike.

use std::collections::HashMap;

use unicode_normalization::UnicodeNormalization;

/// The name in Unicode's composed form (NFC). `ë` has two encodings, and the ledger compares names byte by byte.
pub fn normalized(name: &str) -> String {
    name.nfc().collect()
}

/// The candidate of which `word` seems to be a misspelling.
pub fn closest<'a>(word: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let distance = |known: &str| strsim::damerau_levenshtein(&word.to_lowercase(), &known.to_lowercase());
    let scored = candidates.into_iter().map(|known| (distance(known), known));
    scored.filter(|(distance, known)| *distance <= known.len() / 3).min().map(|(_, known)| known)
}

/// "; did you mean ...?", to append to an error message. Empty if no candidate is close.
pub fn suggestion<'a>(word: &str, candidates: impl IntoIterator<Item = &'a str>) -> String {
    closest(word, candidates).map(|known| format!("; did you mean `{known}`?")).unwrap_or_default()
}

/// Adds a suggestion to serde's "unknown field `x`, expected one of `a`, `b`".
pub fn with_suggestion(error: impl ToString) -> String {
    let message = error.to_string();
    let unknown = ["unknown field `", "unknown variant `"].iter().find_map(|start| message.split_once(start));
    match unknown.and_then(|(_, rest)| rest.rsplit_once("`, expected")) {
        Some((word, known)) => format!("{message}{}", suggestion(word, known.split('`').skip(1).step_by(2))),
        None => message,
    }
}

/// Pairs that a reader could take for each other: by case, by letters of another script, or by invisible signs.
pub fn look_alikes<'a>(names: impl IntoIterator<Item = &'a str>) -> Vec<(&'a str, &'a str)> {
    let is_invisible = |sign: char| {
        matches!(sign, '\u{ad}' | '\u{200b}'..='\u{200f}' | '\u{202a}'..='\u{202e}' | '\u{2060}'..='\u{206f}')
            || matches!(sign, '\u{fe00}'..='\u{fe0f}' | '\u{feff}')
    };
    let (mut seen, mut pairs) = (HashMap::new(), Vec::new());
    for name in names {
        let visible = name.replace(is_invisible, "");
        let looks = [visible.to_lowercase(), visible].map(|text| unicode_security::skeleton(&text).collect());
        let earlier = looks.map(|look: String| *seen.entry(look).or_insert(name));
        pairs.extend(earlier.into_iter().find(|earlier| *earlier != name).map(|earlier| (earlier, name)));
    }
    pairs
}
