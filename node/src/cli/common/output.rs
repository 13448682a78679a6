//! Printing results to stdout and notices to stderr, with users' text escaped so that it cannot control a terminal.

use std::fmt::Display;
use std::io::{ErrorKind, Write};

use anyhow::Result;
use serde::Serialize;

/// Prints a line of the result. A reader that has had enough, such as `head`, is no failure.
pub fn print(line: impl Display) -> Result<()> {
    match writeln!(std::io::stdout(), "{line}") {
        Err(cause) if cause.kind() != ErrorKind::BrokenPipe => Err(cause.into()),
        _ => Ok(()),
    }
}

/// Prints a value as JSON. serde_json escapes only the controls below U+0020, so the other characters that a
/// terminal obeys are escaped here.
pub fn print_json(value: &impl Serialize) -> Result<()> {
    let escape = |character: char| match character {
        '\n' => "\n".to_owned(),
        _ if is_terminal_control(character) => format!("\\u{:04x}", u32::from(character)),
        _ => character.to_string(),
    };
    print(serde_json::to_string_pretty(value)?.chars().map(escape).collect::<String>())
}

/// Labels and their values.
pub type Fields = Vec<(&'static str, String)>;

/// The fields of each item, with an empty line between items. With no items, it is `of` and "none".
pub fn paragraphs<T>(of: &'static str, items: &[T], fields: impl Fn(&T) -> Fields) -> Fields {
    match items {
        [] => vec![(of, "none".to_owned())],
        _ => items.iter().map(fields).collect::<Vec<_>>().join(&("", String::new())),
    }
}

pub fn print_fields(fields: &[(&str, String)]) -> Result<()> {
    lines(fields).try_for_each(print)
}

/// Prints a notice that is no part of the result.
pub fn print_stderr(line: &str) {
    let _ = writeln!(std::io::stderr(), "{}", printable(line));
}

pub fn print_fields_stderr(fields: &[(&str, String)]) {
    lines(fields).for_each(|line| print_stderr(&line));
}

fn lines(fields: &[(&str, String)]) -> impl Iterator<Item = String> {
    let width = fields.iter().map(|(label, _)| label.len()).max().unwrap_or(0);
    fields
        .iter()
        .map(move |(label, value)| format!("{label:width$}  {}", printable(value)).trim_end().to_owned())
}

/// Escapes every character that could control a terminal.
pub fn printable(text: &str) -> String {
    text.chars()
        .map(|character| {
            if is_terminal_control(character) {
                character.escape_default().to_string()
            } else {
                character.into()
            }
        })
        .collect()
}

fn is_terminal_control(character: char) -> bool {
    character.is_control() || matches!(character, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// The string by which the API names an enum's value, such as `succeeded`.
pub fn api_name(value: &impl Serialize) -> String {
    serde_json::to_value(value).ok().and_then(|value| value.as_str().map(str::to_owned)).unwrap_or_default()
}
