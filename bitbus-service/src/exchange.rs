//! Any request to the API and its answer, for a client that has its own idea of the routes.

use crate::problem::{Outcome, Problem};
use std::path::PathBuf;
use tokio::sync::mpsc;
use ureq::http::StatusCode;

/// Pieces that are fetched ahead of their reader.
const AHEAD: usize = 8;

/// The API takes no more seconds than a year's.
const MAX_TIMEOUT: f64 = 365.0 * 86_400.0;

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

pub(crate) fn method(name: &str) -> Result<ureq::http::Method, Problem> {
    name.parse()
        .map_err(|error| Problem::rejected(StatusCode::BAD_REQUEST, error))
}

pub(crate) fn with_timeout(path: &str, timeout: Option<std::time::Duration>) -> String {
    let joint = if path.contains('?') { '&' } else { '?' };
    let query =
        timeout.map(|timeout| format!("{joint}timeout={}", timeout.as_secs_f64().min(MAX_TIMEOUT)));
    format!("/api/{path}{}", query.unwrap_or_default())
}
