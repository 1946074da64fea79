//! The service's own thread, and the spawning of tasks.
//!
//! tokio compiles its task machinery anew for each type of future or closure that is spawned. The
//! functions here box the work first, so that it is compiled once. Nothing that the service spawns
//! is frequent enough for the allocation to matter.

use futures_util::future::BoxFuture;
use std::sync::mpsc;
use std::{io, thread};
use tokio::runtime::{Builder, Handle};
use tokio::sync::oneshot;
use tokio::task::JoinHandle;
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

    pub fn runtime(&self) -> &Handle {
        &self.runtime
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

/// Spawns a task on `runtime`.
pub fn spawn_on(
    runtime: &Handle,
    task: impl Future<Output = ()> + Send + 'static,
) -> JoinHandle<()> {
    let task: BoxFuture<'static, ()> = Box::pin(task);
    runtime.spawn(task)
}

/// Spawns a task on the caller's runtime.
pub fn spawn(task: impl Future<Output = ()> + Send + 'static) -> JoinHandle<()> {
    spawn_on(&Handle::current(), task)
}

/// Spawns a task on the caller's runtime, which is dropped when `stop` is cancelled.
pub fn spawn_until(stop: &CancellationToken, task: BoxFuture<'static, ()>) {
    let stop = stop.clone();
    spawn(async move {
        stop.run_until_cancelled(task).await;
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
    let task = spawn_on(runtime, async move {
        let _ = sender.send(work.await);
    });
    task.await.map_err(io::Error::other)?;
    result.await.map_err(io::Error::other)
}

/// Starts `work` on a thread that may block.
pub fn spawn_blocking(work: impl FnOnce() + Send + 'static) -> JoinHandle<()> {
    let work: Box<dyn FnOnce() + Send> = Box::new(work);
    tokio::task::spawn_blocking(work)
}

/// Runs `work` on a thread that may block. It fails if the work panics or the runtime stops.
pub async fn run_blocking<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
) -> io::Result<T> {
    let (sender, result) = oneshot::channel();
    let task = spawn_blocking(move || {
        let _ = sender.send(work());
    });
    task.await.map_err(io::Error::other)?;
    result.await.map_err(io::Error::other)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn tasks_run_on_the_thread_until_it_is_dropped() {
        let service_thread = ServiceThread::start().unwrap();
        let own_name = async { thread::current().name().map(str::to_owned) };
        let name = run_to_end(service_thread.runtime(), own_name).await;
        assert_eq!(name.unwrap().as_deref(), Some(THREAD_NAME));

        let endless = spawn_on(service_thread.runtime(), std::future::pending());
        drop(service_thread);
        assert!(endless.await.unwrap_err().is_cancelled());
    }
}
