//! Why a capture could not be read or written.

use std::fmt::Write;
use std::io;

/// Why a capture could not be read or written.
///
/// The message gives the cause and the remedy. It calls the capture "it", so put the file's name
/// before it, and it calls each of the [`Hints`](crate::Hints) by its option of `bitbus decode`.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The system refused.
    #[error(transparent)]
    Io(#[from] io::Error),
    /// It is no capture, or is too damaged to be read as one.
    #[error("{0}")]
    Malformed(String),
    /// It was read to its end, and holds no frame.
    #[error("{0}")]
    NoFrames(String),
    /// A hint cannot be right for it.
    #[error("{0}")]
    BadHint(String),
}

impl Error {
    pub(crate) fn malformed(text: &str, cause: &dyn std::error::Error) -> Self {
        Self::Malformed(format!("{text}: {}", with_sources(cause)))
    }
}

/// Other crates' errors are kept as words, so that their types stay out of the API.
pub(crate) fn with_sources(error: &dyn std::error::Error) -> String {
    let mut text = error.to_string();
    for source in std::iter::successors(error.source(), |error| error.source()) {
        let _ = write!(text, ": {source}");
    }
    text
}
