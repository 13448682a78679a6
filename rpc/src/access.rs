//! Who may use the API, and how they reach it.

#[derive(Default)]
pub struct Access {}
