//! Failures as programs see them: an exit code, or a word in JSON.

use axum::http::StatusCode;
use bitbus::Failure;
use bitbus::files::FileError;
use bitbus::history::HistoryError;
use serde::{Deserialize, Serialize};
use std::error::Error;
use std::{fmt, io};
use utoipa::ToSchema;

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
    /// The program exits as for bad usage, whatever the outcome.
    #[serde(skip)]
    pub is_usage: bool,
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
        }
    }

    /// Something that was turned down before it reached the bus.
    pub fn rejected(status: StatusCode, error: impl fmt::Display) -> Self {
        Self {
            status: Some(status),
            ..Self::new(Outcome::NeverSent, error)
        }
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
        Self {
            is_usage: true,
            ..Self::bad_request(error)
        }
    }

    /// An error that is not the bus's or a station's is a failure at this end.
    pub fn of(error: &(dyn Error + 'static)) -> Self {
        let causes = std::iter::successors(Some(error), |&error| error.source());
        let text = causes
            .map(ToString::to_string)
            .collect::<Vec<_>>()
            .join(": ");
        let refused = |code: u8| Self {
            result: Some(code),
            ..Self::new(Outcome::Refused, &text)
        };
        let on_bus = match (
            error.downcast_ref::<FileError>(),
            error.downcast_ref::<Self>(),
        ) {
            (_, Some(problem)) => {
                return Self {
                    error: text,
                    ..problem.clone()
                };
            }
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
