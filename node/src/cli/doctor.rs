//! `doctor`: what stands between a node's set-up and a running network.

mod local;
mod peers;

use anyhow::{Result, ensure};
use serde::Serialize;
use serde_json::json;

use super::output::{print, print_json, printable, word};
use super::{WrongCall, node};

#[derive(clap::Args)]
#[group(id = "doctor")]
pub struct Args {
    #[command(flatten)]
    node: node::Args,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Finding {
    check: &'static str,
    level: Level,
    /// With what to do, unless all is well.
    message: String,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
enum Level {
    Ok,
    /// It may pass by itself, or be meant so.
    Warning,
    Problem,
}

impl Level {
    fn of(self, check: &'static str, message: impl ToString) -> Finding {
        Finding { check, level: self, message: message.to_string() }
    }
}

pub fn run(Args { node, json }: Args) -> Result<()> {
    let key_file = node.key_file().unwrap_or_default();
    let findings = match node.settings() {
        Err(cause) if cause.is::<WrongCall>() => return Err(cause),
        Err(cause) => vec![Level::Problem.of("files", format!("{cause:#}"))],
        Ok(settings) => {
            let (mut findings, running) = local::examine(&settings, &key_file);
            findings.extend(peers::examine(&settings, running.as_ref())?);
            findings
        }
    };
    let problems = findings.iter().filter(|finding| finding.level == Level::Problem).count();
    if json {
        print_json(&json!({ "problems": problems, "findings": findings }))?;
    } else {
        for Finding { check, level, message } in &findings {
            print(format!("{:8} {check:8} {}", word(level), printable(message)))?;
        }
    }
    ensure!(problems == 0, "mend what is marked `problem` ({problems}), and run this again");
    Ok(())
}
