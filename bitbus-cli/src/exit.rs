//! How the program ends after a failure: its message and its exit code.

use crate::output::text::Text;
use crate::output::{Output, note};
use bitbus_service::internal::Problem;
use std::{fmt, io};

pub const EXIT_CODES: &str = "Exit codes:
  0 success    1 failure here    2 bad usage
  3 never sent: safe to repeat
  4 refused by the station
  5 outcome unknown: it ran once or not at all";

/// A failure that the printed result shows too. A script expects one JSON value, so none follows.
#[derive(Debug)]
pub struct AfterResult(pub Problem);

impl fmt::Display for AfterResult {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl std::error::Error for AfterResult {}

pub fn report(error: &anyhow::Error, output: Output) -> u8 {
    if error
        .downcast_ref::<io::Error>()
        .is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe)
    {
        // Whoever reads the output, such as `head`, has seen enough.
        return 0;
    }
    let after_result = error.downcast_ref::<AfterResult>();
    let problem = after_result.map_or_else(|| Problem::of(error.as_ref()), |it| it.0.clone());
    note(format_args!("bitbus: {}", problem.text()));
    if output.json && after_result.is_none() {
        output.announce(&problem);
    }
    if problem.is_usage {
        2
    } else {
        problem.outcome as u8
    }
}
