//! Any request to the API and its answer, as plain bytes.
//!
//! The Python package has its own list of the routes. It sends such requests either over HTTP or to
//! a service in its own process, and both ways use these types.

use crate::problem::{Outcome, Problem};
use bitbus_common::task;
use std::io::{ErrorKind, Read};
use std::path::PathBuf;
use std::time::Duration;
use tokio::sync::mpsc;
use ureq::http::Method;

/// Pieces that are fetched ahead of their reader.
const MAX_PIECES_AHEAD: usize = 8;

/// A longer timeout is cut to this, since the API takes none of over a year.
const MAX_TIMEOUT: Duration = Duration::from_secs(365 * 24 * 3600);

/// The most bytes that are read for one piece.
const MAX_PIECE_BYTES: usize = 64 << 10;

/// A request's body.
pub enum Payload {
    /// JSON, or nothing.
    Text(String),
    /// A local file.
    File(PathBuf),
}

/// `None` is the end, so that an answer whose sender has died cannot pass for a whole one.
pub(crate) type Piece = Result<Option<Vec<u8>>, Problem>;

/// The body of a successful answer.
pub struct Pieces(mpsc::Receiver<Piece>);

impl Pieces {
    pub(crate) fn channel() -> (mpsc::Sender<Piece>, Self) {
        let (sender, receiver) = mpsc::channel(MAX_PIECES_AHEAD);
        (sender, Self(receiver))
    }

    /// Reads `body` on a blocking thread, until it ends or the pieces are dropped.
    pub fn from_reader(mut body: impl Read + Send + 'static) -> Self {
        let (sender, pieces) = Self::channel();
        let read = move || {
            let mut buffer = vec![0; MAX_PIECE_BYTES];
            loop {
                let piece = match body.read(&mut buffer) {
                    Ok(0) => Ok(None),
                    Ok(size) => Ok(Some(buffer[..size].to_vec())),
                    Err(error) if error.kind() == ErrorKind::Interrupted => continue,
                    Err(error) => Err(broke_off(error)),
                };
                let is_last = !matches!(piece, Ok(Some(_)));
                if sender.blocking_send(piece).is_err() || is_last {
                    return;
                }
            }
        };
        // It runs whether or not its result is awaited.
        drop(task::spawn_blocking(read));
        pieces
    }

    /// The next piece, or `None` once at the end. Cancel safe.
    ///
    /// # Errors
    ///
    /// With the outcome unknown, if the answer broke off or the master has stopped.
    pub async fn next(&mut self) -> Result<Option<Vec<u8>>, Problem> {
        match self.0.recv().await {
            Some(piece) => piece,
            None => Err(broke_off("the master has stopped")),
        }
    }

    /// All that is left.
    ///
    /// # Errors
    ///
    /// As for [`next`](Self::next).
    pub async fn collect(mut self) -> Result<Vec<u8>, Problem> {
        let mut whole = Vec::new();
        while let Some(piece) = self.next().await? {
            whole.extend(piece);
        }
        Ok(whole)
    }
}

pub(crate) fn broke_off(cause: impl std::fmt::Display) -> Problem {
    Problem::new(
        Outcome::Unknown,
        format!("outcome unknown: the answer broke off ({cause})"),
    )
}

/// The HTTP method with this name.
///
/// # Errors
///
/// A bad request, if no method can have that name.
pub fn parse_method(name: &str) -> Result<Method, Problem> {
    name.parse().map_err(Problem::bad_request)
}

/// The path and query of a request for `path`, which is below `/api/`.
pub fn request_target(path: &str, timeout: Option<Duration>) -> String {
    let Some(timeout) = timeout else {
        return format!("/api/{path}");
    };
    let separator = if path.contains('?') { '&' } else { '?' };
    let seconds = timeout.min(MAX_TIMEOUT).as_secs_f64();
    format!("/api/{path}{separator}timeout={seconds}")
}
