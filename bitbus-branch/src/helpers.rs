//! What the drivers have in common.

use std::sync::Arc;
use std::time::Duration;
use tokio::sync::{Mutex, OwnedMutexGuard};

/// How long a port may hold up what is sent before it counts as failed.
pub(crate) const SEND_TIMEOUT: Duration = Duration::from_secs(2);

/// Waits for the bus, then runs `work` to its end even if the caller stops waiting, since half a
/// message would spoil the next one. `None` means that the runtime is shutting down.
pub(crate) async fn exclusively<B, F>(
    bus: &Arc<Mutex<B>>,
    work: impl FnOnce(OwnedMutexGuard<B>) -> F,
) -> Option<F::Output>
where
    F: Future<Output: Send + 'static> + Send + 'static,
{
    tokio::spawn(work(bus.clone().lock_owned().await))
        .await
        .ok()
}

/// `time`, cut to a length that can safely be multiplied and added to an instant.
pub(crate) fn bounded(time: Duration) -> Duration {
    time.min(Duration::from_secs(3600))
}

pub(crate) fn hex(bytes: &[u8]) -> String {
    bytes
        .iter()
        .map(|byte| format!("{byte:02x}"))
        .collect::<Vec<_>>()
        .join(" ")
}

pub(crate) fn lock<T>(mutex: &std::sync::Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex
        .lock()
        .unwrap_or_else(std::sync::PoisonError::into_inner)
}

/// A write that may have been carried out must reach the master as an unknown outcome.
pub(crate) fn failure(may_have_run: bool, error: impl ToString) -> bitbus::Failure {
    use bitbus::Failure;
    Failure::new(
        if may_have_run {
            Failure::UNFINISHED
        } else {
            Failure::FAILED
        },
        error.to_string(),
    )
}

/// Like a timeout, but with no time it looks once and does not wait for the timer's next tick.
pub(crate) async fn within<F: Future>(time: Duration, work: F) -> Option<F::Output> {
    if time.is_zero() {
        futures_util::FutureExt::now_or_never(tokio::task::unconstrained(work))
    } else {
        tokio::time::timeout(time, work).await.ok()
    }
}
