//! `scripts/mutants`: plants each bug of `sim/mutants/*.toml`, and shows that the seeded runs catch it.
//!
//! The bugs go into a copy of the source, each behind a switch, so one build serves them all and
//! none can reach a released binary.
//!
//! Each edit replaces `find`, which must stand exactly once in `file`, with `with`; runs of white space
//! match each other. In `with`, FOUND is the text that was found, and PLANTED is true while this bug is
//! the one being tried.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode};

use anyhow::{Context, Result, ensure};
use clap::Parser;
use serde::Deserialize;

/// Stands where each edited file can reach it, in every crate.
const SWITCH: &str = r#"
#[allow(dead_code)]
fn is_planted(bug: &str) -> bool {
    static CHOSEN: std::sync::LazyLock<String> = std::sync::LazyLock::new(|| std::env::var("PLANTED_BUG").unwrap_or_default());
    *CHOSEN == bug
}
"#;
/// With no bug switched on, this many seeds must pass, or a catch would prove nothing.
const CONTROL_RUNS: u64 = 300;

/// Plants bugs one at a time, and counts the seeds that it takes to catch each.
#[derive(Parser)]
#[command(name = "scripts/mutants")]
struct Args {
    /// The bugs to plant [default: all]
    bugs: Vec<String>,
    /// A bug that outlasts this many seeds has survived
    #[arg(long, default_value_t = 5_000)]
    runs: u64,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Catalogue {
    bug: Vec<Bug>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Bug {
    name: String,
    edits: Vec<Edit>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Edit {
    file: PathBuf,
    find: String,
    with: String,
}

fn workspace() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..")
}

fn catalogue() -> Result<Vec<Bug>> {
    let entries = fs::read_dir(workspace().join("sim/mutants"))?;
    let mut files = entries.map(|entry| Ok(entry?.path())).collect::<Result<Vec<_>>>()?;
    files.sort();
    let mut bugs = Vec::new();
    for file in files {
        let catalogue = toml::from_str::<Catalogue>(&fs::read_to_string(&file)?);
        bugs.extend(catalogue.with_context(|| file.display().to_string())?.bug);
    }
    Ok(bugs)
}

fn main() -> Result<ExitCode> {
    let args = Args::parse();
    let bugs = catalogue()?;
    for name in &args.bugs {
        ensure!(bugs.iter().any(|bug| bug.name == *name), "sim/mutants has no bug {name:?}");
    }
    let simulator = build(&edited_files(&bugs)?)?;
    ensure!(first_failure(&simulator, "", CONTROL_RUNS)?.is_none(), "the seeds fail with no bug planted");
    let chosen: Vec<_> =
        bugs.iter().filter(|bug| args.bugs.is_empty() || args.bugs.contains(&bug.name)).collect();
    let mut survivors = 0;
    for bug in &chosen {
        match first_failure(&simulator, &bug.name, args.runs)? {
            Some((seed, cause)) => println!("{:<42} caught in {:>4} seeds: {cause}", bug.name, seed + 1),
            None => {
                println!("{:<42} SURVIVED {} seeds", bug.name, args.runs);
                survivors += 1;
            }
        }
    }
    println!("{} bugs planted, {survivors} survived", chosen.len());
    Ok(if survivors == 0 { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

fn edited_files(bugs: &[Bug]) -> Result<BTreeMap<PathBuf, String>> {
    let mut files: BTreeMap<PathBuf, String> = BTreeMap::new();
    for (bug, Edit { file, find, with }) in
        bugs.iter().flat_map(|bug| bug.edits.iter().map(move |edit| (bug, edit)))
    {
        let source =
            fs::read_to_string(workspace().join(file)).with_context(|| file.display().to_string())?;
        let text = files.entry(file.clone()).or_insert(source + SWITCH);
        let pattern = regex_lite::Regex::new(
            &find.split_whitespace().map(regex_lite::escape).collect::<Vec<_>>().join(r"\s+"),
        )?;
        let found: Vec<_> = pattern.find_iter(text).map(|found| found.range()).collect();
        ensure!(
            found.len() == 1,
            "{}: {find:?} stands {} times in {}",
            bug.name,
            found.len(),
            file.display()
        );
        let planted = with
            .replace("PLANTED", &format!("is_planted({:?})", bug.name))
            .replace("FOUND", &text[found[0].clone()]);
        text.replace_range(found[0].clone(), &planted);
    }
    Ok(files)
}

fn build(edited: &BTreeMap<PathBuf, String>) -> Result<PathBuf> {
    let copy = workspace().join("target/mutants");
    copy_sources(Path::new(""), &copy, edited)?;
    let mut cargo = Command::new("cargo");
    cargo.args([
        "build",
        "--quiet",
        "--release",
        "--locked",
        "--package",
        "paxledger-sim",
        "--bin",
        "paxledger-sim",
    ]);
    ensure!(
        cargo.current_dir(&copy).env("CARGO_TARGET_DIR", "target").status()?.success(),
        "the planted bugs do not compile"
    );
    Ok(copy.join("target/release/paxledger-sim"))
}

/// Writes only what differs, so that cargo builds only that again.
fn copy_sources(folder: &Path, copy: &Path, edited: &BTreeMap<PathBuf, String>) -> Result<()> {
    for entry in fs::read_dir(workspace().join(folder))? {
        let entry = entry?;
        let path = folder.join(entry.file_name());
        if entry.file_type()?.is_dir() && entry.file_name() != "target" && entry.file_name() != ".git" {
            copy_sources(&path, copy, edited)?;
        } else if path
            .extension()
            .is_some_and(|ending| ending == "rs" || ending == "toml" || ending == "lock")
        {
            let text = edited.get(&path).cloned().map_or_else(|| fs::read_to_string(entry.path()), Ok)?;
            if fs::read_to_string(copy.join(&path)).ok().as_ref() != Some(&text) {
                fs::create_dir_all(copy.join(folder))?;
                fs::write(copy.join(&path), text)?;
            }
        }
    }
    Ok(())
}

fn first_failure(simulator: &Path, bug: &str, runs: u64) -> Result<Option<(u64, String)>> {
    let output =
        Command::new(simulator).args(["--runs", &runs.to_string()]).env("PLANTED_BUG", bug).output()?;
    let stdout = String::from_utf8_lossy(&output.stdout);
    let failure = stdout.strip_prefix("seed ").and_then(|rest| rest.lines().next()?.split_once(" failed: "));
    ensure!(failure.is_some() || stdout.contains("seeds 0 to"), "the simulator ended with {}", output.status);
    let Some((seed, cause)) = failure else { return Ok(None) };
    // Past the checker's own words, a failure lists the values that differ.
    Ok(Some((seed.parse()?, cause.rsplit("failed: ").next().unwrap_or(cause).chars().take(110).collect())))
}

#[test]
fn every_bug_still_fits_the_source() {
    let bugs = catalogue().unwrap();
    let edited: String = edited_files(&bugs).unwrap().into_values().collect();
    assert!(
        !bugs.is_empty() && bugs.iter().all(|bug| edited.contains(&format!("is_planted({:?})", bug.name)))
    );
}
