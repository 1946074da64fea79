use bitbus::line::{Line, Tap, Traffic};
use bitbus::wire::describe_frame;
use serde::Serialize;
use std::fmt::Display;
use std::io::{self, Write};
use tokio::time::Instant;
use tracing::Level;

/// How results and logs are shown.
#[derive(Clone, Copy)]
pub struct Output {
    pub json: bool,
    pub verbose: bool,
}

impl Output {
    /// A service logs what happens; other commands only what is wrong.
    pub fn start_logging(self, is_service: bool) {
        let level = match (self.verbose, is_service) {
            (true, _) => Level::DEBUG,
            (false, true) => Level::INFO,
            (false, false) => Level::WARN,
        };
        // A closed standard error is no reason to stop the laboratory.
        tracing_subscriber::fmt()
            .with_max_level(level)
            .with_target(false)
            .with_writer(io::stderr)
            .log_internal_errors(false)
            .init();
    }

    /// Prints a result on standard output, as text or as one line of JSON.
    pub fn print(self, result: &(impl Serialize + Display)) -> io::Result<()> {
        let text = if self.json { serde_json::to_string(result)? } else { result.to_string() };
        writeln!(io::stdout(), "{text}")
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
                    format!("<   ? damaged ({}) {}", bytes.damage(), hex::encode(bytes.bytes()))
                }
            };
            note(format_args!("{:11.6} {text}", start.elapsed().as_secs_f64()));
        }))
    }
}

/// Tells the user something on standard error, if that is still open.
pub fn note(text: impl Display) {
    let _ = io::stderr().write_all(format!("{text}\n").as_bytes());
}
