//! What the drivers have in common.

use bitbus::Failure;
use bitbus_common::task;
use futures_util::FutureExt;
use std::io;
use std::sync::{Arc, MutexGuard, PoisonError};
use std::time::Duration;
use tokio::sync::{Mutex, OwnedMutexGuard, oneshot};

/// How long a port may hold up what is sent before it counts as failed.
pub(crate) const SEND_TIMEOUT: Duration = Duration::from_secs(2);
const MAX_SETTING: Duration = Duration::from_secs(3600);

/// Waits for the bus, then runs `work` to its end even if the caller stops waiting, since half a
/// message would spoil the next one. It fails only as the runtime shuts down.
pub(crate) async fn exclusively<B, F>(
    bus: &Arc<Mutex<B>>,
    work: impl FnOnce(OwnedMutexGuard<B>) -> F,
) -> io::Result<F::Output>
where
    F: Future<Output: Send + 'static> + Send + 'static,
{
    let work = work(bus.clone().lock_owned().await);
    let (sender, outcome) = oneshot::channel();
    task::spawn(async move {
        // The caller may have stopped waiting.
        let _ = sender.send(work.await);
    });
    outcome.await.map_err(|_| io::ErrorKind::Interrupted.into())
}

/// `time`, cut to a length that can safely be multiplied and added to an instant.
pub(crate) fn bounded(time: Duration) -> Duration {
    time.min(MAX_SETTING)
}

pub(crate) fn hex(bytes: &[u8]) -> String {
    let pairs: Vec<String> = bytes.iter().map(|byte| format!("{byte:02x}")).collect();
    pairs.join(" ")
}

pub(crate) fn lock<T>(mutex: &std::sync::Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// For a read, or a write that certainly had no effect.
pub(crate) fn failed(error: impl ToString) -> Failure {
    Failure::new(Failure::FAILED, error.to_string())
}

/// A write that may have been carried out must reach the master as an unknown outcome.
pub(crate) fn unfinished(error: impl ToString) -> Failure {
    Failure::new(Failure::UNFINISHED, error.to_string())
}

/// Like a timeout, but with no time it looks once and does not wait for the timer's next tick.
pub(crate) async fn within<F: Future>(time: Duration, work: F) -> Option<F::Output> {
    if time.is_zero() {
        // tokio's budget for a task could otherwise hide bytes that have come.
        return tokio::task::unconstrained(work).now_or_never();
    }
    tokio::time::timeout(time, work).await.ok()
}
