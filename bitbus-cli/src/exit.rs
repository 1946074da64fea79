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

const BAD_USAGE: u8 = 2;

/// A failure that comes after a result has been printed, and that the result shows too.
///
/// With `--json` it is not printed as JSON, since a script expects just one value.
#[derive(Debug)]
pub struct AfterResult(pub Problem);

impl fmt::Display for AfterResult {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl std::error::Error for AfterResult {}

/// Tells the user of `error`, and returns the exit code.
pub fn report(error: &anyhow::Error, output: Output) -> u8 {
    if let Some(error) = error.downcast_ref::<io::Error>()
        && error.kind() == io::ErrorKind::BrokenPipe
    {
        // Whoever reads the output, such as `head`, has seen enough.
        return 0;
    }

    let after_result = error.downcast_ref::<AfterResult>();
    let problem = match after_result {
        Some(AfterResult(problem)) => problem.clone(),
        None => Problem::of(error.as_ref()),
    };
    note(format_args!("bitbus: {}", problem.text()));
    if output.json && after_result.is_none() {
        output.announce(&problem);
    }

    if problem.is_usage {
        BAD_USAGE
    } else {
        // An outcome's number is its exit code.
        problem.outcome as u8
    }
}
