//! Running the command line, and reading what it prints.

use std::path::Path;
use std::process::{Command, Output};

use serde_json::Value;

use super::Network;

pub const BINARY: &str = env!("CARGO_BIN_EXE_paxledger");

pub fn paxledger(args: &[&str]) -> Output {
    Command::new(BINARY).args(args).output().unwrap()
}

pub fn text(bytes: &[u8]) -> &str {
    std::str::from_utf8(bytes).unwrap()
}

pub fn path(path: &Path) -> &str {
    path.to_str().unwrap()
}

#[track_caller]
pub fn assert_fails(output: &Output, code: i32, cause: &str) {
    assert_eq!(output.status.code(), Some(code), "{}", text(&output.stderr));
    assert!(text(&output.stderr).contains(cause), "{}", text(&output.stderr));
}

/// What a command that must succeed has printed.
#[track_caller]
pub fn printed(output: Output) -> String {
    assert!(output.status.success(), "{}", text(&output.stderr));
    text(&output.stdout).to_owned()
}

#[track_caller]
pub fn printed_json(output: Output) -> Value {
    serde_json::from_str(&printed(output)).unwrap()
}

impl Network {
    /// A command that asks the nodes at `urls`. Its words are split at spaces, and its files are in the network's folder.
    pub fn cli(&self, urls: &str, words: &str) -> Command {
        let mut command = Command::new(BINARY);
        command.args(words.split(' ')).current_dir(&self.dir).env("PAXLEDGER_URL", urls);
        command
    }

    pub fn run_at(&self, urls: &str, words: &str) -> Output {
        self.cli(urls, words).output().unwrap()
    }

    /// At `v0`.
    pub fn run(&self, words: &str) -> Output {
        self.run_at(&self.url(0), words)
    }

    pub fn verify(&self, node: usize) -> Output {
        paxledger(&[
            "verify",
            "--genesis",
            path(&self.file("genesis.json")),
            "--data",
            path(&self.file(&format!("v{node}"))),
        ])
    }
}
