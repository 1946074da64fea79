//! Failures as other programs see them: a word in JSON, an HTTP status, or an exit code.
//!
//! The numbers of [`Outcome`] are the `bitbus` program's exit codes. 2 is bad usage.

use axum::http::StatusCode;
use bitbus::Failure;
use bitbus::files::FileError;
use bitbus::history::HistoryError;
use serde::{Deserialize, Serialize};
use std::error::Error;
use std::{fmt, io};

/// What became of the work.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(test, derive(utoipa::ToSchema))]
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
#[cfg_attr(test, derive(utoipa::ToSchema))]
pub struct Problem {
    pub outcome: Outcome,
    /// The cause and the remedy, in words.
    pub error: String,
    /// The result byte, if a handler refused.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub result: Option<u8>,
    /// The HTTP status, where the outcome alone does not give it.
    #[serde(skip)]
    pub status: Option<StatusCode>,
    /// The program exits as for bad usage, whatever the outcome.
    #[serde(skip)]
    pub is_usage: bool,
}

impl Problem {
    /// One whose HTTP status follows from its outcome.
    pub fn new(outcome: Outcome, error: impl fmt::Display) -> Self {
        Self {
            outcome,
            error: error.to_string(),
            result: None,
            status: None,
            is_usage: false,
        }
    }

    /// Something that was turned down before it reached the bus.
    pub fn rejected(status: StatusCode, error: impl fmt::Display) -> Self {
        Self {
            status: Some(status),
            ..Self::new(Outcome::NeverSent, error)
        }
    }

    /// A request that cannot be right.
    pub fn bad_request(error: impl fmt::Display) -> Self {
        Self::rejected(StatusCode::BAD_REQUEST, error)
    }

    /// A request for something that the master does not know.
    pub fn not_found(error: impl fmt::Display) -> Self {
        Self::rejected(StatusCode::NOT_FOUND, error)
    }

    /// A request that is over one of the service's limits for now.
    pub fn busy(error: impl fmt::Display) -> Self {
        Self::rejected(StatusCode::SERVICE_UNAVAILABLE, error)
    }

    /// A mistake on the command line that its parser could not see.
    pub fn usage(error: impl fmt::Display) -> Self {
        Self {
            is_usage: true,
            ..Self::bad_request(error)
        }
    }

    /// Classifies any error. One that is not the bus's or a station's is a failure at this end.
    pub fn of(error: &(dyn Error + 'static)) -> Self {
        let text = with_causes(error);
        if let Some(problem) = error.downcast_ref::<Self>() {
            return Self {
                error: text,
                ..problem.clone()
            };
        }
        if let Some(on_bus) = error.downcast_ref::<bitbus::Error>() {
            return Self::of_bus(on_bus, text);
        }
        match error.downcast_ref::<FileError>() {
            Some(FileError::Remote(on_bus)) => Self::of_bus(on_bus, text),
            Some(FileError::NotFound(_)) => Self::refused(Failure::NOT_FOUND, text),
            Some(FileError::BadName(_)) => Self::refused(Failure::BAD_NAME, text),
            Some(FileError::Changed(_)) => Self::refused(Failure::CHANGED, text),
            _ => Self::new(Outcome::Failed, text),
        }
    }

    fn of_bus(error: &bitbus::Error, text: String) -> Self {
        let outcome = match error {
            bitbus::Error::NeverSent(_) => Outcome::NeverSent,
            bitbus::Error::Refused(_) => Outcome::Refused,
            bitbus::Error::Unknown(_) => Outcome::Unknown,
        };
        Self {
            result: error.failure().map(Failure::code),
            ..Self::new(outcome, text)
        }
    }

    fn refused(result: u8, text: String) -> Self {
        Self {
            result: Some(result),
            ..Self::new(Outcome::Refused, text)
        }
    }

    /// Adds a sentence to its text.
    pub(crate) fn followed_by(self, sentence: &str) -> Self {
        Self {
            error: format!("{}. {sentence}", self.error),
            ..self
        }
    }
}

/// An error's text, and then that of each of its sources.
fn with_causes(error: &dyn Error) -> String {
    let mut text = error.to_string();
    let mut source = error.source();
    while let Some(cause) = source {
        text += &format!(": {cause}");
        source = cause.source();
    }
    text
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.error)
    }
}

impl Error for Problem {}

macro_rules! problem_from {
    ($($error:ty),*) => {$(
        impl From<$error> for Problem {
            fn from(error: $error) -> Self {
                Self::of(&error)
            }
        }
    )*};
}

problem_from!(
    bitbus::Error,
    bitbus::ConfigError,
    FileError,
    HistoryError,
    io::Error
);
