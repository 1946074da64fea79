//! What the program prints and logs.
//!
//! *Results* go to standard output, as text or, with `--json`, as one line of JSON each. The log,
//! notes to the user and the frames of `-v` go to standard error.
//!
//! A station must guard its bench even while nobody reads its log, as when a terminal is held by
//! Ctrl-S. So a command that runs unattended writes both streams through queues, which drop lines
//! when they are full and later say how many. Every other command writes directly, and loses
//! nothing.
//!
//! - `text`: results as text.
//! - `streams`: the two streams, direct or queued.
//! - `queue`: the queue, and the thread that empties it.

mod queue;
mod streams;
pub mod text;

pub use streams::FlushAtExit;

use bitbus::line::{Line, Tap, Traffic};
use bitbus::wire::describe_frame;
use serde::Serialize;
use std::fmt::Display;
use std::io::{self, Write};
use std::sync::atomic::{AtomicUsize, Ordering};
use text::Text;
use tokio::time::Instant;
use tracing::Level;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

/// What is logged without `-v`.
pub enum LogLevel {
    /// For a command that runs unattended, and so must not wait for its log to be read.
    Everything,
    /// What the program and its service say, such as changes through the API, but nothing of the
    /// masters and stations.
    ProgramOnly,
    Warnings,
}

/// The log's targets for [`LogLevel::ProgramOnly`].
const PROGRAM_TARGETS: [&str; 3] = ["bitbus_cli::", "bitbus_capture::", "bitbus_service::"];
/// The target under which a line that listens on port 0 tells which port it got.
const BOUND_PORT_TARGET: &str = "bitbus_sdlc::bound";

static LINES_LOGGED: AtomicUsize = AtomicUsize::new(0);

/// Lets a live table know that something was printed below it.
pub fn lines_logged() -> usize {
    LINES_LOGGED.load(Ordering::Relaxed)
}

/// Takes the log to standard error. Each write is one whole line.
struct LogWriter;

impl Write for LogWriter {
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
    pub fn start_logging(self, level: LogLevel) {
        if matches!(level, LogLevel::Everything)
            && let Err(error) = streams::start_queues()
        {
            note(format_args!(
                "bitbus: warning: the log has no thread ({error}), so keep reading it"
            ));
        }

        let targets = Targets::new().with_target(BOUND_PORT_TARGET, Level::INFO);
        let targets = match level {
            _ if self.verbose => targets.with_target("bitbus", Level::DEBUG),
            LogLevel::Everything => targets.with_target("bitbus", Level::INFO),
            LogLevel::ProgramOnly => {
                targets.with_targets(PROGRAM_TARGETS.map(|target| (target, Level::INFO)))
            }
            LogLevel::Warnings => targets.with_target("bitbus", Level::WARN),
        };
        let subscriber = tracing_subscriber::fmt()
            .with_max_level(Level::DEBUG)
            .with_target(false)
            .with_writer(|| LogWriter)
            // A closed standard error is no reason to stop the laboratory.
            .log_internal_errors(false)
            .finish();
        subscriber.with(targets).init();
    }

    /// Prints a result on standard output, and waits for the reader to take it.
    pub fn print(self, result: &dyn Printable) -> io::Result<()> {
        // Warnings that came first are shown first.
        streams::flush();
        io::stdout().write_all(self.render(result)?.as_bytes())
    }

    /// Prints a list. If it is empty, a person gets the note `if_empty`, and a program gets `[]`.
    #[allow(clippy::ptr_arg, reason = "a slice cannot become a trait object")]
    pub fn print_list<T: Serialize + Text>(self, items: &Vec<T>, if_empty: &str) -> io::Result<()> {
        if items.is_empty() && !self.json {
            note(if_empty);
            return Ok(());
        }
        self.print(items)
    }

    /// Like [`print`](Self::print), but a station or a master does not wait for the reader.
    pub fn announce(self, event: &dyn Printable) {
        if let Ok(line) = self.render(event) {
            streams::write_out(line.as_bytes());
        }
    }

    fn render(self, result: &dyn Printable) -> io::Result<String> {
        let text = if self.json {
            result.json()?
        } else {
            result.text()
        };
        Ok(text + "\n")
    }

    /// Under `-v`, shows the line's frames: `>` for those sent and `<` for those received.
    pub fn trace(self, line: Box<dyn Line>) -> Box<dyn Line> {
        if !self.verbose {
            return line;
        }
        let start = Instant::now();
        Box::new(Tap::new(line, move |traffic| {
            let seconds = start.elapsed().as_secs_f64();
            note(format_args!("{seconds:11.6} {}", describe_traffic(traffic)));
        }))
    }
}

fn describe_traffic(traffic: Traffic<'_>) -> String {
    match traffic {
        Traffic::Sent(frame) => format!("> {:3} {}", frame.address(), describe_frame(frame)),
        Traffic::Received(frame) => format!("< {:3} {}", frame.address(), describe_frame(frame)),
        Traffic::Damaged(damaged) => {
            let bytes = hex::encode(damaged.bytes());
            format!("<   ? damaged ({}) {bytes}", damaged.damage())
        }
    }
}

/// A result that can be shown both as text and as JSON.
pub trait Printable: Text {
    fn json(&self) -> serde_json::Result<String>;
}

impl<T: Serialize + Text> Printable for T {
    fn json(&self) -> serde_json::Result<String> {
        serde_json::to_string(self)
    }
}

/// Tells the user something on standard error, if that is still open.
pub fn note(text: impl Display) {
    streams::write_error(format!("{text}\n").as_bytes());
}
