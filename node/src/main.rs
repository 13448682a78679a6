//! The `paxledger` binary: it parses arguments, calls the libraries, and prints.

mod address;
mod allocator;
mod cli;
mod files;
mod progress;
mod random;
mod spelling;

use std::process::ExitCode;

fn main() -> ExitCode {
    cli::main()
}
