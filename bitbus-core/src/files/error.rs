//! Why a file operation failed, here and as the other end is told.

use crate::{Error, Failure, Refusal, printable};
use std::io;

/// Why a file operation failed. Nothing is half-written: a transfer can simply be tried again.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum FileError {
    /// There is no such file, at this end or the other.
    #[error("{0}")]
    NotFound(String),
    /// The name is not allowed.
    #[error("{0}")]
    BadName(String),
    /// The content does not match its hash.
    #[error("{0}")]
    Changed(String),
    /// The disk at this end failed.
    #[error("{}: {error}", printable(name))]
    Storage {
        /// The file concerned.
        name: String,
        /// What the system said.
        error: io::Error,
    },
    /// The bus failed, or the other end refused for another reason, such as its disk.
    #[error(transparent)]
    Remote(Error),
}

impl FileError {
    /// The error for what the disk said about `name`. `bitbus-master` and `bitbus-station` use it for
    /// the records that they read and write themselves.
    #[doc(hidden)]
    pub fn storage(name: &str, error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::NotFound => Self::NotFound(format!(
                "there is no file {name:?}: check the name against a listing"
            )),
            io::ErrorKind::InvalidFilename if error.raw_os_error().is_none() => {
                Self::BadName(format!("{name:?} cannot name a file: {error}"))
            }
            _ => Self::Storage {
                name: name.to_owned(),
                error,
            },
        }
    }

    /// The error for content that does not match its hash. `bitbus-master` uses it for records.
    #[doc(hidden)]
    pub fn changed(name: &str) -> Self {
        Self::Changed(format!(
            "{name:?} changed or was damaged on the way: try again once nothing writes to it"
        ))
    }

    pub(super) fn into_failure(self) -> Failure {
        let code = match self {
            Self::NotFound(_) => Failure::NOT_FOUND,
            Self::BadName(_) => Failure::BAD_NAME,
            Self::Changed(_) => Failure::CHANGED,
            Self::Storage { .. } => Failure::STORAGE,
            Self::Remote(Error::Refused(Refusal::Failure(failure))) => return failure,
            Self::Remote(_) => {
                return Failure::new(Failure::BAD_ARGUMENTS, "the arguments are cut short");
            }
        };
        Failure::new(code, self.to_string())
    }
}

/// [`FileError::storage`] for `map_err`.
pub(super) fn storage_error(name: &str) -> impl Fn(io::Error) -> FileError {
    move |error| FileError::storage(name, error)
}

impl From<Error> for FileError {
    fn from(error: Error) -> Self {
        let Some(failure) = error.failure() else {
            return Self::Remote(error);
        };
        match failure.code() {
            Failure::NOT_FOUND => Self::NotFound(failure.text()),
            Failure::BAD_NAME => Self::BadName(failure.text()),
            Failure::CHANGED => Self::Changed(failure.text()),
            _ => Self::Remote(error),
        }
    }
}

impl From<crate::fields::Malformed> for FileError {
    fn from(malformed: crate::fields::Malformed) -> Self {
        Self::Remote(malformed.into())
    }
}
