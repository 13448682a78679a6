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

/// serde_json escapes only the controls below U+0020, and a terminal obeys more than those.
pub fn print_json(value: &impl Serialize) -> Result<()> {
    let escape = |character: char| match character {
        '\n' => "\n".to_owned(),
        _ if steers_a_terminal(character) => format!("\\u{:04x}", u32::from(character)),
        _ => character.to_string(),
    };
    print(serde_json::to_string_pretty(value)?.chars().map(escape).collect::<String>())
}

/// Labels and their values.
pub type Fields = Vec<(&'static str, String)>;

/// The fields of each item, with an empty line between items.
pub fn paragraphs<T>(of: &'static str, items: &[T], fields: impl Fn(&T) -> Fields) -> Fields {
    match items {
        [] => vec![(of, "none".to_owned())],
        _ => items.iter().map(fields).collect::<Vec<_>>().join(&("", String::new())),
    }
}

pub fn print_fields(fields: &[(&str, String)]) -> Result<()> {
    lines(fields).try_for_each(print)
}

/// A line for a person, on stderr.
pub fn tell(line: &str) {
    let _ = writeln!(std::io::stderr(), "{}", printable(line));
}

pub fn tell_fields(fields: &[(&str, String)]) {
    lines(fields).for_each(|line| tell(&line));
}

fn lines(fields: &[(&str, String)]) -> impl Iterator<Item = String> {
    let width = fields.iter().map(|(label, _)| label.len()).max().unwrap_or(0);
    fields
        .iter()
        .map(move |(label, value)| format!("{label:width$}  {}", printable(value)).trim_end().to_owned())
}

/// Users' text, with all that could steer a terminal written out as escapes.
pub fn printable(text: &str) -> String {
    text.chars()
        .map(|character| {
            if steers_a_terminal(character) {
                character.escape_default().to_string()
            } else {
                character.into()
            }
        })
        .collect()
}

fn steers_a_terminal(character: char) -> bool {
    character.is_control() || matches!(character, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// The word by which the API names a value, such as `succeeded`.
pub fn word(value: &impl Serialize) -> String {
    serde_json::to_value(value).ok().and_then(|value| value.as_str().map(str::to_owned)).unwrap_or_default()
}
