use std::path::PathBuf;

/// Why the history could not be used.
#[derive(Debug, thiserror::Error)]
#[error("the history {}: {problem}", path.display())]
pub struct HistoryError {
    pub(super) path: PathBuf,
    pub(super) problem: String,
}
