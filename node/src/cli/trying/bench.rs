//! `bench`: runs the load generator of `paxledger-bench`, and prints its report.

use anyhow::Result;
pub use paxledger_bench::Args;
use paxledger_bench::Host;

use crate::allocator::PURGE_DELAY_VARIABLE;
use crate::cli::common::output::{print, print_json};
use crate::cli::common::usage_error::UsageError;
use crate::files::{create_key, read_key};
use crate::progress;

pub fn run(args: &Args) -> Result<()> {
    args.check().map_err(|cause| UsageError(cause.to_owned()))?;
    let host = Host {
        read_key,
        create_key,
        progress_bar: progress::bar,
        inherited_variables: &[PURGE_DELAY_VARIABLE],
    };
    let report = paxledger_bench::run(args, &host)?;
    if args.json { print_json(&report) } else { print(report.table()) }
}
