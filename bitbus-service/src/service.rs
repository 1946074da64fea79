use crate::error::Error;
use crate::reload::NO_FILE;
use crate::web::{AppState, Parts};
use bitbus::ConfigError;
use bitbus::alarms::AlarmBoard;
use bitbus::files::DirectoryLock;
use bitbus::monitor::Monitor;
use std::net::SocketAddr;
use std::sync::Arc;
use tokio::runtime::{Builder, Handle, Runtime};
use tokio::task::JoinHandle;
use tokio_util::sync::DropGuard;

/// A running service. HTTP, MQTT, notices and the history have a thread to themselves, so that none
/// of them can delay a poll.
///
/// Dropping it stops it too, but without waiting, so the last samples may be lost.
#[must_use = "a service stops when it is dropped"]
pub struct Service {
    /// Its reloader owns the masters that the service started.
    pub(crate) parts: Parts,
    /// Absent if it has nothing to run.
    pub(crate) runtime: Option<ServicesRuntime>,
    pub(crate) http: Option<Listening>,
    pub(crate) directory_lock: Option<DirectoryLock>,
    pub(crate) _keeps_running: DropGuard,
}

pub(crate) struct Listening {
    pub address: SocketAddr,
    /// It owns the port.
    pub server: JoinHandle<()>,
    pub state: Arc<AppState>,
}

pub(crate) struct ServicesRuntime(Option<Runtime>);

impl ServicesRuntime {
    pub fn start() -> std::io::Result<Self> {
        let runtime = Builder::new_multi_thread()
            .worker_threads(1)
            .thread_name("services")
            .enable_all()
            .build();
        runtime.map(Some).map(Self)
    }

    pub fn handle(&self) -> Option<Handle> {
        self.0.as_ref().map(|runtime| runtime.handle().clone())
    }
}

impl Drop for ServicesRuntime {
    fn drop(&mut self) {
        // Dropping a runtime would wait for its threads, which panics inside another runtime.
        self.0
            .take()
            .into_iter()
            .for_each(Runtime::shutdown_background);
    }
}

impl Service {
    /// Where the page and the API are, with the port that was chosen for port 0. `None` if the
    /// configuration has no `[http]` table.
    pub fn http_address(&self) -> Option<SocketAddr> {
        self.http.as_ref().map(|http| http.address)
    }

    /// The monitor, and through it the master, of the line with this name in either case. A line
    /// that was given no name is `main`.
    pub fn monitor(&self, line: &str) -> Option<Monitor> {
        self.parts
            .lab
            .line(Some(line))
            .ok()
            .map(|line| line.monitor.clone())
    }

    /// The alarms of all its lines, and its own troubles.
    pub fn alarms(&self) -> &AlarmBoard {
        &self.parts.lab.board
    }

    /// Reads its `lab.toml` again, and returns each change in words. After an error nothing has
    /// changed.
    pub async fn reload(&self) -> Result<Vec<String>, Error> {
        Ok(self
            .parts
            .reloader
            .as_ref()
            .ok_or(ConfigError::new(NO_FILE))?
            .reload()
            .await?
            .changes)
    }

    /// The API for this process, whether or not it is served.
    #[doc(hidden)]
    pub fn local_api(&self) -> Result<crate::web::LocalApi, Error> {
        let runtime = self
            .runtime
            .as_ref()
            .and_then(ServicesRuntime::handle)
            .unwrap_or_else(Handle::current);
        let _on_its_thread = runtime.enter();
        let state = match &self.http {
            Some(http) => http.state.clone(),
            None => self
                .parts
                .state(Default::default(), crate::web::Keys::open(&self.parts.dir)?)?,
        };
        Ok(crate::web::LocalApi::new(state, runtime.clone()))
    }

    /// Commits the history and the alarms, and frees the port. Then it shuts down the masters that
    /// it started from a [`Config`](crate::Config). Your own masters go on.
    pub async fn shutdown(mut self) {
        let in_force = match &self.parts.reloader {
            Some(reloader) => reloader.end().await,
            None => None,
        };
        self.parts.lab.finish().await;
        if let Some(Listening { server, .. }) = self.http.take() {
            server.abort();
            let _ = server.await;
        }
        // Before the masters, or their end would be published as a failure of every station.
        self.parts.lab.stop.cancel();
        self.runtime.take();
        for line in in_force.iter().flat_map(|it| &it.lines) {
            line.master.shutdown().await;
        }
    }
}
