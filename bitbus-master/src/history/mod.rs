//! Samples and alarms in an SQLite file. Needs the feature `history`.
//!
//! What the recorder has gathered is committed once a second, so a crash loses at most that.

mod csv;
mod query;
mod schema;
mod writer;

pub use query::{AlarmRow, Query, SampleRow};
pub use writer::Recorder;

use crate::monitor::Monitor;
use bitbus_core::internal::lock;
use rusqlite::Connection;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

/// Why the history could not be used.
#[derive(Debug, thiserror::Error)]
#[error("the history {}: {problem}", path.display())]
pub struct HistoryError {
    path: PathBuf,
    problem: String,
}

/// How much is kept. The oldest goes first.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use]
pub struct Retention {
    age: Duration,
    rows: u64,
}

impl Default for Retention {
    /// 30 days, and 50 million samples.
    fn default() -> Self {
        Self { age: Duration::from_secs(30 * 86_400), rows: 50_000_000 }
    }
}

impl Retention {
    /// Sets the greatest age.
    pub fn age(self, age: Duration) -> Self {
        Self { age, ..self }
    }

    /// Sets the most samples, and likewise the most alarms.
    pub fn rows(self, rows: u64) -> Self {
        Self { rows, ..self }
    }
}

/// A history file. Clones are cheap. All work is done on tokio's blocking threads.
#[derive(Clone)]
pub struct History {
    path: Arc<Path>,
    /// Reading has a connection of its own, so that it never holds up recording.
    reader: Arc<Mutex<Connection>>,
    writer: Arc<Mutex<Connection>>,
}

impl History {
    /// Opens the file, and creates it if need be.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, HistoryError> {
        let path = path.as_ref();
        let open = || {
            let connection = schema::open(path)
                .map_err(|problem| HistoryError { path: path.to_owned(), problem })?;
            Ok(Arc::new(Mutex::new(connection)))
        };
        Ok(Self { writer: open()?, reader: open()?, path: path.into() })
    }

    /// Records all that `monitor` sees, under the name `line`, until the recorder is dropped or
    /// finished. Several monitors may share one history.
    pub fn record(&self, line: &str, monitor: &Monitor, retention: Retention) -> Recorder {
        Recorder::start(self.clone(), line, monitor, retention)
    }

    async fn run<T: Send + 'static>(
        &self,
        connection: &Arc<Mutex<Connection>>,
        work: impl FnOnce(&mut Connection) -> rusqlite::Result<T> + Send + 'static,
    ) -> Result<T, HistoryError> {
        let connection = connection.clone();
        let result = tokio::task::spawn_blocking(move || {
            work(&mut lock(&connection)).map_err(|error| error.to_string())
        })
        .await;
        result
            .unwrap_or_else(|error| Err(error.to_string()))
            .map_err(|problem| HistoryError { path: self.path.to_path_buf(), problem })
    }
}

fn to_micros(time: SystemTime) -> i64 {
    time.duration_since(UNIX_EPOCH)
        .map_or(0, |since| since.as_micros().try_into().unwrap_or(i64::MAX))
}

fn from_micros(micros: i64) -> SystemTime {
    const END_OF_9999: i64 = 253_402_300_799_000_000;
    UNIX_EPOCH + Duration::from_micros(micros.clamp(0, END_OF_9999).cast_unsigned())
}
