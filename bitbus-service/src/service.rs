//! The running service, and how it stops.

use crate::builder::ServiceBuilder;
use crate::config::{Config, HttpConfig};
use crate::error::Error;
use crate::launch::start_hooked;
use crate::reload::NO_FILE;
use crate::runtime::ServiceThread;
use crate::web::{AppState, Backend, Keys, LocalApi};
use bitbus::ConfigError;
use bitbus::alarms::AlarmBoard;
use bitbus::files::DirectoryLock;
use bitbus::monitor::Monitor;
use futures_util::future::BoxFuture;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use tokio::task::JoinHandle;
use tokio_util::sync::DropGuard;

/// A running service. HTTP, MQTT, notices and the history have a thread to themselves, so that none
/// of them can delay a poll.
///
/// Dropping it stops it too, but without waiting, so the last samples may be lost.
#[must_use = "a service stops when it is dropped"]
pub struct Service {
    /// Its reloader owns the masters that the service started.
    pub(crate) backend: Backend,
    /// `None` if it has nothing to run.
    pub(crate) thread: Option<ServiceThread>,
    pub(crate) http: Option<Listening>,
    /// Taken only if the service started its masters. Otherwise that is its caller's business.
    pub(crate) directory_lock: Option<DirectoryLock>,
    /// Ends the tasks that run beside the masters.
    pub(crate) _stop_on_drop: DropGuard,
}

/// The HTTP server.
pub(crate) struct Listening {
    pub address: SocketAddr,
    /// The task that owns the port.
    pub server: JoinHandle<()>,
    pub state: Arc<AppState>,
}

impl Service {
    /// Begins to set up the page, the API and the metrics for masters of your own.
    ///
    /// `dir` is created if need be. It holds `history.sqlite`, the alarms in `.bitbus/`, and
    /// `.spool/` for files on their way between HTTP and a station.
    pub fn builder(dir: impl Into<PathBuf>) -> ServiceBuilder {
        ServiceBuilder::new(dir.into())
    }

    /// Runs a laboratory: its lines and their masters, and its HTTP, MQTT, history and notices. The
    /// masters run on the caller's tokio runtime.
    ///
    /// Everything is opened before the first frame is sent. A serial port that is not plugged in
    /// is no error: its line is down until it is.
    ///
    /// ```no_run
    /// use bitbus_service::{Config, Service};
    ///
    /// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// let config = Config::read("lab.toml")?;
    /// let service = Service::start(config).await?;
    /// tokio::signal::ctrl_c().await?;
    /// service.shutdown().await;
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// - [`Error::Config`] if another master has the directory, or a newer bitbus has stored its
    ///   alarms there.
    /// - [`Error::Listen`] if the address for HTTP is taken, or is not this computer's.
    /// - [`Error::Directory`], [`Error::Store`] or [`Error::History`] if the directory, an archive,
    ///   the library or the history cannot be opened.
    /// - [`Error::Line`] if a line cannot be opened.
    /// - [`Error::Io`] if the system refuses something else, such as a thread.
    pub async fn start(config: Config) -> Result<Self, Error> {
        start_hooked(config, Box::new(())).await
    }

    /// Where the page and the API are, with the port that was chosen for port 0. `None` if the
    /// configuration has no `[http]` table.
    pub fn http_address(&self) -> Option<SocketAddr> {
        self.http.as_ref().map(|http| http.address)
    }

    /// The monitor, and through it the master, of the line with this name in either case. A line
    /// that was given no name is `main`.
    pub fn monitor(&self, line: &str) -> Option<Monitor> {
        let line = self.backend.lab.line(Some(line)).ok()?;
        Some(line.monitor.clone())
    }

    /// The alarms of all its lines, and those of the service itself.
    pub fn alarms(&self) -> &AlarmBoard {
        &self.backend.lab.board
    }

    /// Reads its `lab.toml` again, and returns each change in words.
    ///
    /// # Errors
    ///
    /// - [`Error::Config`] if the service was not started from a file, or the file has a mistake.
    /// - [`Error::Read`] if the file cannot be read.
    /// - [`Error::Line`] or [`Error::Store`] if a new line or its archive cannot be opened.
    ///
    /// The old settings then stay in force. Only if a line was closed to free its port, and cannot
    /// be opened again, is it lost: the error is then an [`Error::Config`] that says so.
    pub async fn reload(&self) -> Result<Vec<String>, Error> {
        let Some(reloader) = &self.backend.reloader else {
            return Err(ConfigError::new(NO_FILE).into());
        };
        let reloaded = reloader.reload().await?;
        Ok(reloaded.changes)
    }

    /// The API for this process, whether or not it is served. The Python package's masters are
    /// clients of it.
    ///
    /// # Errors
    ///
    /// Only if no HTTP is served: [`Error::Io`] if the directory cannot be opened, and
    /// [`Error::Config`] for idempotency keys that a newer bitbus wrote.
    #[doc(hidden)]
    pub fn local_api(&self) -> Result<LocalApi, Error> {
        let runtime = ServiceThread::runtime_or_current(self.thread.as_ref());
        let _in_its_runtime = runtime.enter();
        let state = match &self.http {
            Some(http) => http.state.clone(),
            None => {
                let keys = Keys::open(&self.backend.dir)?;
                self.backend.start_state(HttpConfig::default(), keys)?
            }
        };
        Ok(LocalApi::new(state, runtime.clone()))
    }

    /// Commits the history and the alarms, and frees the port. Then it shuts down the masters that
    /// it started from a [`Config`]. Your own masters go on.
    pub async fn shutdown(self) {
        self.stop_in_order().await;
    }

    /// It is boxed so that it is not compiled again in each crate that awaits it.
    #[inline(never)]
    fn stop_in_order(mut self) -> BoxFuture<'static, ()> {
        Box::pin(async move {
            let in_force = match &self.backend.reloader {
                Some(reloader) => reloader.end().await,
                None => None,
            };
            self.backend.lab.finish().await;
            if let Some(Listening { server, .. }) = self.http.take() {
                server.abort();
                let _ = server.await;
            }

            // These go before the masters, whose end they would publish as every station's failure.
            self.backend.lab.stop.cancel();
            self.thread = None;
            if let Some(in_force) = in_force {
                for line in &in_force.masters.running {
                    line.master.shutdown().await;
                }
            }
            // Only now may another master take the directory.
            drop(self);
        })
    }
}
