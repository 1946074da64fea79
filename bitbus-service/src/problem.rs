//! Failures as programs see them: an exit code, or a word in JSON.

use crate::output::{Output, note};
use bitbus::Failure;
use bitbus::files::FileError;
use serde::{Deserialize, Serialize};
use std::process::ExitCode;
use std::{fmt, io};
use ureq::http::StatusCode;
use utoipa::ToSchema;

pub const EXIT_CODES: &str = "Exit codes:
  0 success    1 failure here    2 bad usage
  3 never sent: safe to repeat
  4 refused by the station
  5 outcome unknown: it ran once or not at all";

/// What became of the work.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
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
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Problem {
    pub outcome: Outcome,
    /// The cause and the mend, in words.
    pub error: String,
    /// The result byte, if a handler refused.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub result: Option<u8>,
    /// The HTTP status, where the outcome alone does not give it.
    #[serde(skip)]
    pub status: Option<StatusCode>,
    #[serde(skip)]
    pub is_usage: bool,
    /// A result has been printed that says it too, so no JSON follows.
    #[serde(skip)]
    pub follows_a_result: bool,
}

impl Problem {
    pub fn new(outcome: Outcome, error: impl fmt::Display) -> Self {
        let error = error.to_string();
        Self {
            outcome,
            error,
            result: None,
            status: None,
            is_usage: false,
            follows_a_result: false,
        }
    }

    /// Something that was turned down before it reached the bus.
    pub fn rejected(status: StatusCode, error: impl fmt::Display) -> Self {
        Self { status: Some(status), ..Self::new(Outcome::NeverSent, error) }
    }

    pub fn bad_request(error: impl fmt::Display) -> Self {
        Self::rejected(StatusCode::BAD_REQUEST, error)
    }

    pub fn not_found(error: impl fmt::Display) -> Self {
        Self::rejected(StatusCode::NOT_FOUND, error)
    }

    pub fn busy(error: impl fmt::Display) -> Self {
        Self::rejected(StatusCode::SERVICE_UNAVAILABLE, error)
    }

    /// A mistake on the command line that its parser could not see.
    pub fn usage(error: impl fmt::Display) -> Self {
        Self { is_usage: true, ..Self::bad_request(error) }
    }

    pub fn of(error: &anyhow::Error) -> Self {
        let text = format!("{error:#}");
        let refused = |code: u8| Self { result: Some(code), ..Self::new(Outcome::Refused, &text) };
        let on_bus = match (error.downcast_ref::<FileError>(), error.downcast_ref::<Self>()) {
            (_, Some(problem)) => return Self { error: text, ..problem.clone() },
            (Some(FileError::Remote(error)), _) => Some(error),
            (Some(FileError::NotFound(_)), _) => return refused(Failure::NOT_FOUND),
            (Some(FileError::BadName(_)), _) => return refused(Failure::BAD_NAME),
            (Some(FileError::Changed(_)), _) => return refused(Failure::CHANGED),
            _ => error.downcast_ref::<bitbus::Error>(),
        };
        let outcome = match on_bus {
            Some(bitbus::Error::NeverSent(_)) => Outcome::NeverSent,
            Some(bitbus::Error::Refused(_)) => Outcome::Refused,
            Some(bitbus::Error::Unknown(_)) => Outcome::Unknown,
            None => Outcome::Failed,
        };
        Self {
            result: on_bus.and_then(bitbus::Error::failure).map(Failure::code),
            ..Self::new(outcome, text)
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
    if output.json && !problem.follows_a_result {
        let _ = output.print(&problem);
    }
    ExitCode::from(if problem.is_usage { 2 } else { problem.outcome as u8 })
}
