//! `doctor`: checks a node's set-up and its peers, and says what to fix.

mod finding;
mod local;
mod peers;

use anyhow::{Result, ensure};
use serde_json::json;

use self::finding::{Finding, Level};
use super::node;
use crate::cli::common::output::{api_name, print, print_json, printable};
use crate::cli::common::usage_error::UsageError;

#[derive(clap::Args)]
#[group(id = "doctor")]
pub struct Args {
    #[command(flatten)]
    node: node::Args,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub fn run(Args { node, json }: Args) -> Result<()> {
    let key_file = node.key_file().unwrap_or_default();
    let findings = match node.setup() {
        Err(cause) if cause.is::<UsageError>() => return Err(cause),
        Err(cause) => vec![Level::Problem.of("files", format!("{cause:#}"))],
        Ok(setup) => {
            let (mut findings, running) = local::examine(&setup, &key_file);
            findings.extend(peers::examine(&setup.node, running.as_ref())?);
            findings
        }
    };
    let problems = findings.iter().filter(|finding| finding.level == Level::Problem).count();
    if json {
        print_json(&json!({ "problems": problems, "findings": findings }))?;
    } else {
        for Finding { check, level, message } in &findings {
            print(format!("{:8} {check:8} {}", api_name(level), printable(message)))?;
        }
    }
    ensure!(problems == 0, "mend what is marked `problem` ({problems}), and run this again");
    Ok(())
}
