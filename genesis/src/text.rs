//! From a file's bytes to its text.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::{GenesisError, Result};

/// Signs in Windows-1252 whose bytes are letters in other code pages, such as Polish `ł` for `³`.
const SIGNS_THAT_MAY_BE_LETTERS: &str = "¢£¤¥¦¨¬¯±³¸¹¼½¾÷ˆ˜ƒ†‡‰";

/// Decodes a file as editors save it: UTF-8 or UTF-16, with or without a byte-order mark, or else Windows-1252.
pub fn decode_text(bytes: &[u8]) -> String {
    decoded(bytes).into_owned()
}

/// [`decode_text`], with no copy of what is UTF-8 already.
pub(crate) fn decoded(bytes: &[u8]) -> Cow<'_, str> {
    unmarked_encoding(bytes).decode(bytes).0
}

/// Refuses a file that [`decode_text`] seems to misread, since a name or a memo stays on the ledger for good.
///
/// No rule can tell every code page from Windows-1252. So if the file is read as Windows-1252, this returns its
/// words with letters outside ASCII, and the caller should show them to a person. Otherwise the list is empty.
pub fn check_encoding(bytes: &[u8]) -> Result<Vec<String>> {
    let (text, encoding, is_damaged) = unmarked_encoding(bytes).decode(bytes);
    let is_guessed = encoding == WINDOWS_1252;
    let is_mixed = is_guessed && is_partly_utf8(bytes);
    let is_doubtful = |line: &str| match is_guessed {
        true => (is_mixed && !line.is_ascii()) || is_unlike_windows_1252(line),
        false => is_damaged && line.contains(char::REPLACEMENT_CHARACTER),
    };
    if let Some(line) = text.lines().position(is_doubtful) {
        let cause = "its letters are in an unknown or mixed encoding; save the file as UTF-8";
        return Err(GenesisError::at(format!("line {}", line + 1), cause));
    }
    let guessed = if is_guessed { &*text } else { "" };
    let words = guessed.split(|letter: char| letter.is_ascii() && !letter.is_ascii_alphanumeric());
    Ok(words.filter(|word| !word.is_ascii()).map(str::to_owned).collect())
}

fn unmarked_encoding(bytes: &[u8]) -> &'static Encoding {
    // Every file that we read starts with an ASCII character, which shows UTF-16 by its zero byte.
    match bytes {
        [0, _, ..] => UTF_16BE,
        [_, 0, ..] => UTF_16LE,
        _ if std::str::from_utf8(bytes).is_ok() => UTF_8,
        _ => WINDOWS_1252,
    }
}

fn is_partly_utf8(bytes: &[u8]) -> bool {
    bytes.utf8_chunks().any(|chunk| !chunk.valid().is_ascii())
}

fn is_unlike_windows_1252(line: &str) -> bool {
    // In the languages that it serves, four letters past ASCII do not follow each other.
    let has_long_run = line.split(|letter: char| letter.is_ascii()).any(|run| run.chars().count() >= 4);
    let is_sign = |letter| SIGNS_THAT_MAY_BE_LETTERS.contains(letter);
    let has_sign_in_a_word = line.chars().zip(line.chars().skip(1)).any(|(first, second)| {
        (is_sign(first) && second.is_alphabetic()) || (first.is_alphabetic() && is_sign(second))
    });
    has_long_run || has_sign_in_a_word || line.contains(|letter| matches!(letter, '\u{80}'..='\u{9f}'))
}
