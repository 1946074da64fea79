//! Starting tasks without compiling tokio's task machinery again for each.
//!
//! `tokio::spawn` and `spawn_blocking` are generic, and each call with a new type compiles about
//! 3,000 lines of intermediate code. These functions box their work first, so that all callers
//! share one copy. That costs an allocation, which matters only for a task for each frame.

use std::any::Any;
use std::pin::Pin;
use tokio::runtime::Handle;
use tokio::task::{JoinError, JoinHandle};

/// The one type of task. Give it to a `JoinSet` or a `TaskTracker` too.
pub type BoxTask = Pin<Box<dyn Future<Output = ()> + Send>>;

type AnyResult = Box<dyn Any + Send>;

/// Erases a future's type.
pub fn boxed(future: impl Future<Output = ()> + Send + 'static) -> BoxTask {
    Box::pin(future)
}

/// Like `tokio::spawn`.
pub fn spawn(future: impl Future<Output = ()> + Send + 'static) -> JoinHandle<()> {
    spawn_on(&Handle::current(), future)
}

/// Like [`Handle::spawn`].
pub fn spawn_on(
    runtime: &Handle,
    future: impl Future<Output = ()> + Send + 'static,
) -> JoinHandle<()> {
    spawn_erased(runtime, boxed(future))
}

/// Like `spawn_blocking`: `work` starts at once, and goes on if the future is dropped.
///
/// # Errors
///
/// If `work` panics, or the runtime shuts down before it starts.
#[expect(
    clippy::missing_panics_doc,
    reason = "the box holds what was put in it"
)]
pub fn spawn_blocking<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
) -> impl Future<Output = Result<T, JoinError>> + Send + 'static {
    let thread = spawn_blocking_erased(Box::new(move || Box::new(work())));
    async move {
        let result = thread.await?;
        Ok(*result.downcast().expect("`work` returns a `T`"))
    }
}

// These two are never inlined, since each calling crate would then compile its own copy.

#[inline(never)]
fn spawn_erased(runtime: &Handle, task: BoxTask) -> JoinHandle<()> {
    runtime.spawn(task)
}

#[inline(never)]
fn spawn_blocking_erased(work: Box<dyn FnOnce() -> AnyResult + Send>) -> JoinHandle<AnyResult> {
    tokio::task::spawn_blocking(work)
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::sync::mpsc;

    #[tokio::test]
    async fn blocking_work_gives_its_result_or_its_panic() {
        assert_eq!(spawn_blocking(|| "done").await.unwrap(), "done");
        let error = spawn_blocking(|| -> u8 { panic!("broken") })
            .await
            .unwrap_err();
        assert!(error.is_panic());
    }

    #[tokio::test]
    async fn blocking_work_runs_though_nobody_waits_for_it() {
        let (sender, receiver) = mpsc::channel();
        drop(spawn_blocking(move || sender.send(7)));
        assert_eq!(receiver.recv(), Ok(7));
    }
}
