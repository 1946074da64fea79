//! What the program prints and logs.

mod queue;
mod streams;
pub mod text;

pub use streams::{FlushAtExit, is_queued};

use crate::output::text::Text;
use bitbus::line::{Line, Tap, Traffic};
use bitbus::wire::describe_frame;
use serde::Serialize;
use std::fmt::Display;
use std::io::{self, Write};
use std::sync::atomic::{AtomicUsize, Ordering};
use tokio::time::Instant;
use tracing::Level;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

/// What is logged.
pub enum Log {
    /// For a program that runs unattended, and so must not wait for its log to be read.
    Everything,
    /// Only the program's own lines, such as the API's changes, and none of the library's.
    OwnOnly,
    Warnings,
}

/// The program, and the libraries that it is made of.
const OWN_TARGETS: [&str; 3] = ["bitbus_cli::", "bitbus_capture::", "bitbus_service::"];

static LINES_LOGGED: AtomicUsize = AtomicUsize::new(0);

/// Lets a live table know that something was printed below it.
pub fn lines_logged() -> usize {
    LINES_LOGGED.load(Ordering::Relaxed)
}

struct Counted;

impl Write for Counted {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        LINES_LOGGED.fetch_add(1, Ordering::Relaxed);
        streams::write_error(bytes);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// How results and logs are shown.
#[derive(Clone, Copy)]
pub struct Output {
    pub json: bool,
    pub verbose: bool,
}

impl Output {
    pub fn start_logging(self, log: Log) {
        if matches!(log, Log::Everything)
            && let Err(error) = streams::start_queues()
        {
            note(format_args!(
                "bitbus: warning: the log has no thread ({error}), so keep reading it"
            ));
        }
        let filter = match log {
            _ if self.verbose => Targets::new().with_target("bitbus", Level::DEBUG),
            Log::Everything => Targets::new().with_target("bitbus", Level::INFO),
            Log::OwnOnly => Targets::new().with_targets(OWN_TARGETS.map(|it| (it, Level::INFO))),
            Log::Warnings => Targets::new().with_target("bitbus", Level::WARN),
        };
        // A closed standard error is no reason to stop the laboratory.
        let lines = tracing_subscriber::fmt()
            .with_max_level(Level::DEBUG)
            .with_target(false)
            .with_writer(|| Counted)
            .log_internal_errors(false);
        lines.finish().with(filter).init();
    }

    /// Prints a result on standard output, as text or as one line of JSON. It waits for the reader.
    pub fn print(self, result: &(impl Serialize + Text)) -> io::Result<()> {
        // Warnings that came first are shown first.
        streams::flush();
        io::stdout().write_all(self.line(result)?.as_bytes())
    }

    /// Like [`print`](Self::print), but a station or a master does not wait.
    pub fn announce(self, event: &(impl Serialize + Text)) {
        if let Ok(line) = self.line(event) {
            streams::write_out(line.as_bytes());
        }
    }

    fn line(self, result: &(impl Serialize + Text)) -> io::Result<String> {
        let text = if self.json {
            serde_json::to_string(result)?
        } else {
            result.text()
        };
        Ok(text + "\n")
    }

    /// Under `-v`, shows the line's frames: `>` for those sent and `<` for those received.
    pub fn trace(self, line: impl Line) -> Box<dyn Line> {
        if !self.verbose {
            return Box::new(line);
        }
        let start = Instant::now();
        Box::new(Tap::new(line, move |traffic| {
            let text = match traffic {
                Traffic::Sent(frame) => {
                    format!("> {:3} {}", frame.address(), describe_frame(frame))
                }
                Traffic::Received(frame) => {
                    format!("< {:3} {}", frame.address(), describe_frame(frame))
                }
                Traffic::Damaged(bytes) => {
                    format!(
                        "<   ? damaged ({}) {}",
                        bytes.damage(),
                        hex::encode(bytes.bytes())
                    )
                }
            };
            note(format_args!(
                "{:11.6} {text}",
                start.elapsed().as_secs_f64()
            ));
        }))
    }
}

/// Tells the user something on standard error, if that is still open.
pub fn note(text: impl Display) {
    streams::write_error(format!("{text}\n").as_bytes());
}
