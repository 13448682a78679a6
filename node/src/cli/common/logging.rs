//! The log, on standard error.

use std::io::IsTerminal;

use tracing_appender::non_blocking::{NonBlockingBuilder, WorkerGuard};
use tracing_subscriber::EnvFilter;
use tracing_subscriber::fmt::writer::BoxMakeWriter;

/// Lines that wait for a slow reader of a node's log. More are dropped.
const MAX_QUEUED_LINES: usize = 4_096;

#[derive(Clone, Copy, Default, PartialEq, Eq, clap::ValueEnum, serde::Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum LogFormat {
    #[default]
    Text,
    /// One object on each line
    Json,
}

/// Starts the log. With `is_queued`, a thread of its own writes the lines: a write to a full pipe blocks, and
/// a slow reader of a node's log must not hold up a vote. Dropping the result flushes the queue.
pub fn start(format: LogFormat, is_queued: bool) -> Option<WorkerGuard> {
    let (writer, queue) = if is_queued {
        let queue = NonBlockingBuilder::default().buffered_lines_limit(MAX_QUEUED_LINES).thread_name("log");
        let (writer, queue) = queue.finish(std::io::stderr());
        (BoxMakeWriter::new(writer), Some(queue))
    } else {
        (BoxMakeWriter::new(std::io::stderr), None)
    };
    let filter =
        EnvFilter::try_from_env("PAXLEDGER_LOG").unwrap_or_else(|_| EnvFilter::new("error,paxledger=info"));
    let log = tracing_subscriber::fmt().with_env_filter(filter).with_target(false).with_writer(writer);
    // A closed stderr must not take the node down with it.
    let log = log.log_internal_errors(false);
    match format {
        LogFormat::Text => log.with_ansi(std::io::stderr().is_terminal()).init(),
        LogFormat::Json => log.json().flatten_event(true).init(),
    }
    queue
}
