//! Runs the `console` blocks of the worked examples against a devnet.
//!
//! Each line below a command must turn up in its output, in order, where `...` stands for anything.
//! A command must succeed, unless one of those lines is an error.

use std::fs;
use std::io::{BufRead, BufReader};
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, Command, Stdio};

use rustix::process::{Pid, Signal, kill_process_group};

use crate::harness::{BINARY, Ports, eventually};

const END_OF_COMMAND: &str = "\u{1}exit ";

/// A process and all that it has started.
pub struct Group(pub Child);

impl Drop for Group {
    fn drop(&mut self) {
        let _ = kill_process_group(Pid::from_child(&self.0), Signal::KILL);
        let _ = self.0.wait();
    }
}

fn steps(page: &str) -> Vec<(&str, Vec<&str>)> {
    let mut steps: Vec<(&str, Vec<&str>)> = Vec::new();
    for line in
        page.split("```console\n").skip(1).flat_map(|block| block.split("```").next().unwrap().lines())
    {
        match line.strip_prefix("$ ") {
            Some(command) => steps.push((command, Vec::new())),
            None => steps.last_mut().unwrap().1.push(line),
        }
    }
    steps
}

pub fn matches(expected: &str, line: &str) -> bool {
    let squeezed = |text: &str| text.split_whitespace().collect::<Vec<_>>().join(" ");
    let (expected, line) = (squeezed(expected), squeezed(line));
    let mut parts = expected.split("...").collect::<Vec<_>>().into_iter();
    let (first, last) = (parts.next().unwrap(), parts.next_back());
    let rest = line
        .strip_prefix(first)
        .and_then(|rest| parts.try_fold(rest, |rest, part| Some(rest.split_once(part)?.1)));
    rest.is_some_and(|rest| last.map_or(rest.is_empty(), |last| rest.ends_with(last)))
}

fn follow(page: &str) {
    let (dir, ports) = (tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap(), Ports::reserve());
    let mut page = page.to_owned();
    for offset in (0..20).chain(100..120) {
        page = page
            .replace(&format!("127.0.0.1:{}", 7100 + offset), &format!("127.0.0.1:{}", ports.base + offset));
    }
    let mut devnet = Command::new(BINARY);
    devnet.args(["devnet", "--base-port", &ports.base.to_string()]).current_dir(&dir).process_group(0);
    let mut devnet = Group(devnet.stdout(Stdio::piped()).spawn().unwrap());
    let mut welcome = BufReader::new(devnet.0.stdout.take().unwrap()).lines();
    assert!(welcome.any(|line| line.unwrap().contains("Ctrl-C")));

    let steps = steps(&page);
    let script: String =
        steps.iter().map(|(command, _)| format!("{command}\necho \"{END_OF_COMMAND}$?\"\n")).collect();
    let search_path =
        format!("{}:{}", Path::new(BINARY).parent().unwrap().display(), std::env::var("PATH").unwrap());
    let mut shell = Command::new("bash");
    shell
        .args(["-o", "pipefail", "-c", &format!("exec > output 2>&1\n{script}")])
        .current_dir(&dir)
        .process_group(0);
    shell.env("PATH", search_path).env("PAXLEDGER_URL", format!("127.0.0.1:{}", ports.base + 100));
    let mut shell = Group(shell.spawn().unwrap());
    eventually("the page has been followed", || shell.0.try_wait().unwrap().is_some());

    let output = fs::read_to_string(dir.path().join("output")).unwrap();
    let mut lines = output.lines();
    assert!(!steps.is_empty());
    for (command, expected) in steps {
        let printed: Vec<_> = lines.clone().take_while(|line| !line.starts_with(END_OF_COMMAND)).collect();
        let code = lines.nth(printed.len()).unwrap().trim_start_matches(END_OF_COMMAND);
        let shown = format!("$ {command}\n{}", printed.join("\n"));
        assert_eq!(code != "0", expected.iter().any(|line| line.starts_with("error:")), "{shown}");
        let mut printed = printed.iter();
        for line in expected {
            assert!(printed.any(|printed| matches(line, printed)), "no line like {line:?} in\n{shown}");
        }
    }
}

#[test]
fn the_readme_holds() {
    follow(&include_str!("../../../README.md").replace("target/release/paxledger", "paxledger"));
}

/// The workspace has several programs, and cargo runs the one that is marked as a default.
#[test]
fn the_readmes_cargo_run_means_the_node() {
    let output =
        Command::new(env!("CARGO")).args(["metadata", "--no-deps", "--format-version", "1"]).output();
    let workspace: serde_json::Value = serde_json::from_slice(&output.unwrap().stdout).unwrap();
    let packages = workspace["packages"].as_array().unwrap().iter();
    let defaults: Vec<_> = packages.filter_map(|package| package["default_run"].as_str()).collect();
    assert_eq!(defaults, ["paxledger"]);
}

#[test]
fn the_payments_page_holds() {
    follow(include_str!("../../../docs/payments.md"));
}

#[test]
fn the_accounts_page_holds() {
    follow(include_str!("../../../docs/accounts.md"));
}

#[test]
fn the_books_page_holds() {
    follow(include_str!("../../../docs/books.md"));
}

#[test]
fn the_governance_page_holds() {
    follow(include_str!("../../../docs/governance.md"));
}

#[test]
fn the_upgrading_page_holds() {
    follow(include_str!("../../../docs/upgrading.md"));
}

#[test]
fn the_proofs_page_holds() {
    follow(include_str!("../../../docs/proofs.md"));
}

#[test]
fn the_clients_page_holds() {
    follow(include_str!("../../../docs/clients.md"));
}
