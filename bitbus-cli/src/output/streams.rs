//! Standard output and standard error.
//!
//! A command that ends by itself writes to them directly, and so loses nothing. A station or a
//! master must go on whether or not anybody reads, so it writes through queues.

use super::queue::{LineQueue, write_or_drop};
use std::io::{self, Write};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

/// How long the program's end waits for a reader.
const FLUSH_TIMEOUT: Duration = Duration::from_secs(1);

/// One for each stream, so that events which nobody reads do not hold up the log.
struct Queues {
    out: Arc<LineQueue>,
    error: Arc<LineQueue>,
}

static QUEUES: OnceLock<Queues> = OnceLock::new();

/// From now on, nothing here waits for a reader.
pub fn start_queues() -> io::Result<()> {
    let out = LineQueue::start(Box::new(io::stdout()), report_missing_events)?;
    let error = LineQueue::start(Box::new(io::stderr()), report_missing_lines)?;
    let _ = QUEUES.set(Queues { out, error });
    // The usual hook would wait for standard error, on whichever thread has panicked.
    std::panic::set_hook(Box::new(|panic| {
        let backtrace = std::backtrace::Backtrace::capture();
        write_error(format!("bitbus: {panic}\n{backtrace}\n").as_bytes());
    }));
    Ok(())
}

fn report_missing_events(_: &mut dyn Write, count: u64) {
    tracing::warn!("{count} events were dropped, since standard output was not being read");
}

fn report_missing_lines(stream: &mut dyn Write, count: u64) {
    let text =
        format!("bitbus: {count} lines are missing here, since this log was not being read\n");
    write_or_drop(stream, text.as_bytes());
}

pub fn write_error(line: &[u8]) {
    match QUEUES.get() {
        Some(queues) => queues.error.push(line),
        // If the stream is closed, there is nobody to tell.
        None => drop(io::stderr().write_all(line)),
    }
}

pub fn write_out(line: &[u8]) {
    match QUEUES.get() {
        Some(queues) => queues.out.push(line),
        None => drop(io::stdout().write_all(line)),
    }
}

/// Waits until what is queued has been written, but no longer than [`FLUSH_TIMEOUT`].
pub fn flush() {
    if let Some(queues) = QUEUES.get() {
        let deadline = Instant::now() + FLUSH_TIMEOUT;
        queues.out.flush(deadline);
        queues.error.flush(deadline);
    }
}

/// Flushes however the program ends, even by a panic.
pub struct FlushAtExit;

impl Drop for FlushAtExit {
    fn drop(&mut self) {
        flush();
    }
}
