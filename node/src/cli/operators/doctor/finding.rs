//! The result of one of `doctor`'s checks.

use serde::Serialize;

#[derive(Serialize)]
pub struct Finding {
    pub check: &'static str,
    pub level: Level,
    /// What was found and, unless the level is `Ok`, what to do about it.
    pub message: String,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Level {
    Ok,
    /// It may clear up by itself, or be intended.
    Warning,
    Problem,
}

impl Level {
    pub fn of(self, check: &'static str, message: impl ToString) -> Finding {
        Finding { check, level: self, message: message.to_string() }
    }
}
