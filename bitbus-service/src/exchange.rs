//! Any request to the API and its answer, for a client that has its own idea of the routes.

use crate::problem::{Outcome, Problem};
use std::io::{ErrorKind, Read};
use std::path::PathBuf;
use tokio::sync::mpsc;
use ureq::http::StatusCode;

/// Pieces that are fetched ahead of their reader.
const AHEAD: usize = 8;

/// The API takes no more seconds than a year's.
const MAX_TIMEOUT: f64 = 365.0 * 86_400.0;

/// The most bytes that are read for one piece.
const MAX_PIECE: usize = 64 << 10;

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
        let (sender, receiver) = mpsc::channel(AHEAD);
        (sender, Self(receiver))
    }

    /// Reads `body` on a blocking thread, until it ends or the pieces are dropped.
    pub fn from_reader(mut body: impl Read + Send + 'static) -> Self {
        let (sender, pieces) = Self::channel();
        tokio::task::spawn_blocking(move || {
            let mut buffer = vec![0; MAX_PIECE];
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
        });
        pieces
    }

    /// The next piece, or `None` once at the end. Cancel safe.
    pub async fn next(&mut self) -> Result<Option<Vec<u8>>, Problem> {
        self.0
            .recv()
            .await
            .unwrap_or_else(|| Err(broke_off("the master has stopped")))
    }

    /// All that is left.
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
pub fn parse_method(name: &str) -> Result<ureq::http::Method, Problem> {
    name.parse()
        .map_err(|error| Problem::rejected(StatusCode::BAD_REQUEST, error))
}

/// The path and query of a request for `path`, which is below `/api/`.
pub fn request_target(path: &str, timeout: Option<std::time::Duration>) -> String {
    let joint = if path.contains('?') { '&' } else { '?' };
    let query =
        timeout.map(|timeout| format!("{joint}timeout={}", timeout.as_secs_f64().min(MAX_TIMEOUT)));
    format!("/api/{path}{}", query.unwrap_or_default())
}
