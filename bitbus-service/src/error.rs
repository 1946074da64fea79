//! Why a service did not start or reload.

use bitbus::ConfigError;
use bitbus::files::FileError;
use bitbus::history::HistoryError;
use bitbus::line::LineError;
use std::io;
use std::net::SocketAddr;
use std::path::PathBuf;

/// Why a service did not start or reload. The message gives the cause and any remedy.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A setting cannot work, or another master has the directory. For a mistake in a file, the
    /// message names the file and the line.
    #[error(transparent)]
    Config(#[from] ConfigError),
    /// The configuration's file cannot be read.
    #[error("cannot read {}: {error}", path.display())]
    #[non_exhaustive]
    Read {
        /// The file.
        path: PathBuf,
        /// What the system said.
        error: io::Error,
    },
    /// The service's directory cannot be made.
    #[error("cannot create {}: {error}", path.display())]
    #[non_exhaustive]
    Directory {
        /// The directory.
        path: PathBuf,
        /// What the system said.
        error: io::Error,
    },
    /// The address for HTTP is taken, or is not this computer's.
    #[error("cannot serve HTTP on {address}: choose another address or port: {error}")]
    #[non_exhaustive]
    Listen {
        /// The address.
        address: SocketAddr,
        /// What the system said.
        error: io::Error,
    },
    /// A line cannot be opened.
    #[error(transparent)]
    Line(#[from] LineError),
    /// An archive or the library cannot be opened.
    #[error(transparent)]
    Store(#[from] FileError),
    /// The history cannot be opened.
    #[error(transparent)]
    History(#[from] HistoryError),
    /// The system refused something else, such as a thread.
    #[error(transparent)]
    Io(#[from] io::Error),
}
