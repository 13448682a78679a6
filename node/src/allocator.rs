//! The allocator, and how soon it gives freed memory back.

use std::os::unix::process::CommandExt;
use std::process::Command;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

pub const PURGE_DELAY_VARIABLE: &str = "MIMALLOC_PURGE_DELAY";
/// With mimalloc's own delay of a second, a node under full load holds about 120 MB more.
const PURGE_DELAY_MS: &str = "20";

/// Re-executes this process with the delay set, unless the operator has set one. mimalloc reads the variable
/// before `main`, and has no safe call to change it. If the `exec` fails, the process goes on as it is.
pub fn restart_with_short_purge_delay() {
    if let (None, Ok(program)) = (std::env::var_os(PURGE_DELAY_VARIABLE), std::env::current_exe()) {
        let (mut arguments, mut command) = (std::env::args_os(), Command::new(program));
        let name = arguments.next().unwrap_or_default();
        let _ = command.arg0(name).args(arguments).env(PURGE_DELAY_VARIABLE, PURGE_DELAY_MS).exec();
    }
}
