//! The values of `--backup`: files, and `-` for standard input.

use std::io::IsTerminal;
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use paxledger_runtime::recovery::BackupInput;

use crate::cli::common::usage_error::UsageError;

pub fn is_standard_stream(path: &Path) -> bool {
    path.as_os_str() == "-"
}

pub fn backup_inputs(paths: &[PathBuf]) -> Result<Vec<BackupInput>> {
    let from_standard_input = paths.iter().filter(|path| is_standard_stream(path)).count();
    ensure!(from_standard_input <= 1, UsageError("--backup can name standard input only once".to_owned()));
    ensure!(
        from_standard_input == 0 || !std::io::stdin().is_terminal(),
        UsageError(
            "standard input is a terminal; pipe the backups in, or give --backup their files".to_owned()
        )
    );
    let input = |path: &PathBuf| match is_standard_stream(path) {
        true => BackupInput::Stream { name: "standard input".to_owned(), bytes: Box::new(std::io::stdin()) },
        false => BackupInput::File(path.clone()),
    };
    Ok(paths.iter().map(input).collect())
}
