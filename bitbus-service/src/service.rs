use crate::lab::Lab;
use bitbus::Master;
use bitbus::files::DirectoryLock;
use bitbus::history::Recorder;
use bitbus::monitor::Monitor;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;
use tokio::runtime::Runtime;
use tokio::task::{JoinHandle, JoinSet};

/// How long stopping waits for the history's last commit, since a disk may stall.
const LAST_COMMIT: Duration = Duration::from_secs(5);

/// A running service. HTTP, MQTT and the history have a thread to themselves, so that none of them
/// can delay a poll.
///
/// Dropping it stops it too, but without waiting, so the last samples may be lost.
#[must_use = "a service stops when it is dropped"]
pub struct Service {
    pub(crate) lab: Arc<Lab>,
    /// Absent if there is no HTTP, MQTT or history.
    pub(crate) runtime: Option<Runtime>,
    /// The task that accepts connections owns the port.
    pub(crate) http: Option<(SocketAddr, JoinHandle<()>)>,
    pub(crate) recorders: Vec<Recorder>,
    /// These run on the caller's runtime, beside the masters and on their clock.
    pub(crate) line_tasks: JoinSet<()>,
    /// Only the masters that the service started, by their lines' names.
    pub(crate) masters: Vec<(String, Master)>,
    pub(crate) directory_lock: Option<DirectoryLock>,
}

impl Service {
    /// Where the page and the API are, with the port that was chosen for port 0. `None` if the
    /// configuration has no `[http]` table.
    pub fn http_address(&self) -> Option<SocketAddr> {
        self.http.as_ref().map(|(address, _)| *address)
    }

    /// The monitor, and through it the master, of the line with this name in either case. A line
    /// that was given no name is `main`.
    pub fn monitor(&self, line: &str) -> Option<Monitor> {
        self.lab.line(Some(line)).ok().map(|line| line.monitor.clone())
    }

    /// Commits the history and frees the port, waiting up to 5 s for that. Then it shuts down the
    /// masters that it started from a [`Config`](crate::Config). Your own masters go on.
    pub async fn shutdown(mut self) {
        let recorders = std::mem::take(&mut self.recorders).into_iter().map(Recorder::finish);
        let server = self.http.take().map(|(_, server)| server);
        let finish = async {
            futures_util::future::join_all(recorders).await;
            if let Some(server) = server {
                server.abort();
                let _ = server.await;
            }
        };
        let _ = tokio::time::timeout(LAST_COMMIT, finish).await;
        // Before the masters, or their end would be published as a failure of every station.
        self.stop_tasks();
        for (_, master) in &self.masters {
            master.shutdown().await;
        }
    }

    fn stop_tasks(&mut self) {
        self.line_tasks.abort_all();
        // Dropping a runtime would wait for its threads, which panics inside another runtime.
        self.runtime.take().into_iter().for_each(Runtime::shutdown_background);
    }
}

impl Drop for Service {
    fn drop(&mut self) {
        self.stop_tasks();
    }
}

/// The masters that the service started, by their lines' names. They need not have monitors.
pub fn masters(service: &Service) -> &[(String, Master)] {
    &service.masters
}
