//! The service's own thread, and two ways to run a task.

use bitbus_common::task::{self, BoxTask};
use std::sync::mpsc;
use std::{io, thread};
use tokio::runtime::{Builder, Handle};
use tokio::sync::oneshot;
use tokio_util::sync::{CancellationToken, DropGuard};

const THREAD_NAME: &str = "services";

/// A thread with a runtime of its own. Dropping this ends all its tasks, without waiting for that.
pub struct ServiceThread {
    runtime: Handle,
    _stop: DropGuard,
}

impl ServiceThread {
    pub fn start() -> io::Result<Self> {
        let stop = CancellationToken::new();
        let thread_stop = stop.clone();
        let (started, outcome) = mpsc::sync_channel(1);
        thread::Builder::new()
            .name(THREAD_NAME.to_owned())
            .spawn(move || run_thread(&started, &thread_stop))?;

        let runtime = outcome.recv().map_err(io::Error::other)??;
        Ok(Self {
            runtime,
            _stop: stop.drop_guard(),
        })
    }

    /// A service that has nothing to run starts no thread, and uses its caller's runtime.
    pub fn runtime_or_current(thread: Option<&Self>) -> Handle {
        match thread {
            Some(thread) => thread.runtime.clone(),
            None => Handle::current(),
        }
    }
}

/// The runtime is built and dropped here, since dropping one inside another panics.
fn run_thread(started: &mpsc::SyncSender<io::Result<Handle>>, stop: &CancellationToken) {
    let built = Builder::new_current_thread()
        .thread_name(THREAD_NAME)
        .enable_all()
        .build();
    match built {
        Ok(runtime) => {
            let _ = started.send(Ok(runtime.handle().clone()));
            runtime.block_on(stop.cancelled());
            // A stalled disk may hold a blocking thread for ever.
            runtime.shutdown_background();
        }
        Err(error) => {
            let _ = started.send(Err(error));
        }
    }
}

/// Spawns a task on the caller's runtime, which is dropped when `stop` is cancelled.
pub fn spawn_until(stop: &CancellationToken, work: BoxTask) {
    let stop = stop.clone();
    task::spawn(async move {
        stop.run_until_cancelled(work).await;
    });
}

/// Runs `work` as a task on `runtime`, so that it goes on to its end even if the caller leaves.
///
/// It fails if the work panics or the runtime stops.
pub async fn run_to_end<T: Send + 'static>(
    runtime: &Handle,
    work: impl Future<Output = T> + Send + 'static,
) -> io::Result<T> {
    let (sender, result) = oneshot::channel();
    let running = task::spawn_on(runtime, async move {
        let _ = sender.send(work.await);
    });
    running.await.map_err(io::Error::other)?;
    result.await.map_err(io::Error::other)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn tasks_run_on_the_thread_until_it_is_dropped() {
        let service_thread = ServiceThread::start().unwrap();
        let own_name = async { thread::current().name().map(str::to_owned) };
        let name = run_to_end(&service_thread.runtime, own_name).await;
        assert_eq!(name.unwrap().as_deref(), Some(THREAD_NAME));

        let endless = task::spawn_on(&service_thread.runtime, std::future::pending());
        drop(service_thread);
        assert!(endless.await.unwrap_err().is_cancelled());
    }
}
