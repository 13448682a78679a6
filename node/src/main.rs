//! The `paxledger` binary: the command line, and the shell of threads and sockets around the replica.

mod address;
mod allocator;
mod cli;
mod files;
mod progress;
mod random;
mod scratch;
mod shell;
mod spelling;
mod table;
mod trust;

use std::process::ExitCode;

fn main() -> ExitCode {
    cli::main()
}
