//! The open file, and the connections to it.

use super::{HistoryError, schema};
use bitbus_core::internal::lock;
use rusqlite::Connection;
use std::path::Path;
use std::sync::{Arc, Mutex};

/// A history file. Clones are cheap. All work is done on tokio's blocking threads.
#[derive(Clone)]
pub struct History {
    pub(super) path: Arc<Path>,
    /// Reading has a connection of its own, so that it never holds up recording.
    pub(super) reader: Arc<Mutex<Connection>>,
    pub(super) writer: Arc<Mutex<Connection>>,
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

    pub(super) async fn run<T: Send + 'static>(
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
