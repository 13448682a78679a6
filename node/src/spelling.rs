//! Normalising names, suggesting corrections, and finding names that look alike.

use std::collections::HashMap;

use paxledger_ledger::name_forms;
use unicode_normalization::UnicodeNormalization;

/// The name in Unicode's composed form (NFC). `ë` has two encodings, and the ledger compares names byte by byte.
pub fn normalized(name: &str) -> String {
    name.nfc().collect()
}

/// The name as it would be typed: [`normalized`], with one plain space for each run of spaces of any kind.
pub fn as_typed(name: &str) -> String {
    let is_space = |character: char| character.is_whitespace() && !character.is_control();
    normalized(name).split(is_space).filter(|word| !word.is_empty()).collect::<Vec<_>>().join(" ")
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

/// Pairs that a reader could take for each other, by the ledger's own rule. Each has the earlier name first.
pub fn look_alikes<'a>(names: impl IntoIterator<Item = &'a str>) -> Vec<(&'a str, &'a str)> {
    let (mut seen, mut pairs) = (HashMap::new(), Vec::new());
    for name in names {
        let earlier = name_forms(name).map(|form| *seen.entry(form).or_insert(name));
        // Not `find`, which would leave the second form unrecorded.
        let earlier = earlier.fold(None, |found, earlier| found.or((earlier != name).then_some(earlier)));
        pairs.extend(earlier.map(|earlier| (earlier, name)));
    }
    pairs
}
