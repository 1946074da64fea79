//! How the history fails.

use bitbus_common::task;
use bitbus_core::internal::Malformed;
use rusqlite::ErrorCode;
use std::path::{Path, PathBuf};

/// Why the history could not be used.
#[derive(Debug, thiserror::Error)]
#[error("the history {}: {problem}", path.display())]
pub struct HistoryError {
    path: PathBuf,
    problem: String,
}

/// The same, before the path is added.
#[derive(Debug, thiserror::Error)]
pub(super) enum StoreError {
    /// The file as a whole is past use.
    #[error("{0}: check the path, or move the file away")]
    Damaged(String),
    #[error("{0}")]
    Other(String),
}

impl StoreError {
    pub fn at(self, path: &Path) -> HistoryError {
        HistoryError {
            path: path.to_owned(),
            problem: self.to_string(),
        }
    }
}

impl From<rusqlite::Error> for StoreError {
    fn from(error: rusqlite::Error) -> Self {
        match error.sqlite_error_code() {
            Some(ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase) => {
                Self::Damaged(error.to_string())
            }
            Some(ErrorCode::DatabaseBusy) => {
                Self::Other("another program has locked it: close that one".to_owned())
            }
            _ => Self::Other(error.to_string()),
        }
    }
}

impl From<Malformed> for StoreError {
    fn from(_: Malformed) -> Self {
        Self::Other(
            "some of these samples are damaged on the disk: ask for another range".to_owned(),
        )
    }
}

impl From<std::io::Error> for StoreError {
    fn from(error: std::io::Error) -> Self {
        Self::Other(error.to_string())
    }
}

/// Runs `work` on a blocking thread.
pub(super) async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> Result<T, StoreError> + Send + 'static,
) -> Result<T, StoreError> {
    match task::spawn_blocking(work).await {
        Ok(result) => result,
        Err(error) => Err(StoreError::Other(error.to_string())),
    }
}
