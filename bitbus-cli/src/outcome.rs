//! Failures as programs see them: an exit code, or a word in JSON.

use crate::output::{Output, note};
use bitbus::files::FileError;
use serde::{Deserialize, Serialize};
use std::process::ExitCode;
use std::{fmt, io};

pub const EXIT_CODES: &str = "Exit codes:
  0 success    1 failure here    2 bad usage
  3 never sent: safe to repeat
  4 refused by the station
  5 outcome unknown: it ran once or not at all";

/// What became of the work.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Outcome {
    /// Something went wrong at this end.
    Failed = 1,
    /// It did not run, and is safe to repeat.
    NeverSent = 3,
    /// The station said no.
    Refused = 4,
    /// It ran once or not at all.
    Unknown = 5,
}

/// A failure in a form that can be printed or sent.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Problem {
    pub outcome: Outcome,
    /// The cause and the mend, in words.
    pub error: String,
    /// The result byte, if a handler refused.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub result: Option<u8>,
}

impl Problem {
    pub fn new(outcome: Outcome, error: impl Into<String>) -> Self {
        Self { outcome, error: error.into(), result: None }
    }

    pub fn of(error: &anyhow::Error) -> Self {
        let text = format!("{error:#}");
        let on_bus = match (error.downcast_ref::<FileError>(), error.downcast_ref::<Self>()) {
            (_, Some(problem)) => return Self { error: text, ..problem.clone() },
            (Some(FileError::Remote(error)), _) => Some(error),
            (Some(FileError::NotFound(_)), _) => {
                return Self {
                    outcome: Outcome::Refused,
                    error: text,
                    result: Some(bitbus::Failure::NOT_FOUND),
                };
            }
            (Some(FileError::BadName(_)), _) => {
                return Self {
                    outcome: Outcome::Refused,
                    error: text,
                    result: Some(bitbus::Failure::BAD_NAME),
                };
            }
            _ => error.downcast_ref::<bitbus::Error>(),
        };
        let outcome = match on_bus {
            Some(bitbus::Error::NeverSent(_)) => Outcome::NeverSent,
            Some(bitbus::Error::Refused(_)) => Outcome::Refused,
            Some(bitbus::Error::Unknown(_)) => Outcome::Unknown,
            None => Outcome::Failed,
        };
        Self {
            outcome,
            error: text,
            result: on_bus.and_then(bitbus::Error::failure).map(bitbus::Failure::code),
        }
    }
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.error)
    }
}

impl std::error::Error for Problem {}

pub fn report(error: &anyhow::Error, output: Output) -> ExitCode {
    if error
        .downcast_ref::<io::Error>()
        .is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe)
    {
        // Whoever reads the output, such as `head`, has seen enough.
        return ExitCode::SUCCESS;
    }
    let problem = Problem::of(error);
    let lines: Vec<String> = problem.error.lines().map(bitbus::printable).collect();
    note(format_args!("bitbus: {}", lines.join("\n")));
    if output.json {
        let _ = output.print(&problem);
    }
    ExitCode::from(problem.outcome as u8)
}
