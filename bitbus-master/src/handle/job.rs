//! Work of several orders runs in a task of its own, so that it can tidy up after a caller who
//! stopped waiting.

use crate::engine::{Gate, MOST_QUEUED, PATIENCE};
use crate::session::Session;
use bitbus_core::{Cause, Error};
use std::sync::Arc;
use tokio::sync::{Semaphore, oneshot};
use tokio::time::{Instant, timeout_at};

/// Urgent, normal and bulk jobs that may run on one station at once.
const MOST_RUNNING: [usize; 3] = [8, 48, 8];

pub(crate) struct JobSlots {
    running: [Arc<Semaphore>; 3],
    waiting: [Semaphore; 3],
}

impl Default for JobSlots {
    fn default() -> Self {
        Self {
            running: MOST_RUNNING.map(|most| Arc::new(Semaphore::new(most))),
            waiting: [(); 3].map(|()| Semaphore::new(MOST_QUEUED)),
        }
    }
}

/// A job's line to its caller.
pub(super) struct Job<T> {
    pub gate: Arc<Gate>,
    done: Option<oneshot::Sender<Result<T, Error>>>,
}

impl<T> Job<T> {
    /// Only the first result counts.
    pub fn finish(&mut self, result: Result<T, Error>) {
        if let Some(done) = self.done.take() {
            let _ = done.send(result);
        }
    }

    pub fn is_awaited(&self) -> bool {
        self.done.as_ref().is_some_and(|done| !done.is_closed())
    }
}

struct AbandonOnDrop(Arc<Gate>);

impl Drop for AbandonOnDrop {
    fn drop(&mut self) {
        self.0.abandon();
    }
}

pub(super) async fn run<T, F>(
    session: Session,
    work: impl FnOnce(Session, Job<T>) -> F,
) -> Result<T, Error>
where
    F: Future<Output = ()> + Send + 'static,
{
    let (desk, deadline, index) = (
        session.bus.desk(session.address),
        session.terms.deadline,
        session.terms.priority as usize,
    );
    let waiting =
        desk.jobs.waiting[index].try_acquire().map_err(|_| Error::NeverSent(Cause::QueueFull))?;
    let slot = timeout_at(
        deadline.unwrap_or_else(|| Instant::now() + PATIENCE),
        desk.jobs.running[index].clone().acquire_owned(),
    );
    let slot = slot.await.map_err(|_| Error::NeverSent(Cause::TimedOut))?;
    drop(waiting);
    if deadline.is_some_and(|deadline| deadline <= Instant::now()) {
        return Err(Error::NeverSent(Cause::TimedOut));
    }

    let (gate, (done, result)) = (AbandonOnDrop(Arc::default()), oneshot::channel());
    let task = work(session, Job { gate: gate.0.clone(), done: Some(done) });
    tokio::spawn(async move {
        task.await;
        drop(slot);
    });
    let result = match deadline {
        Some(deadline) => timeout_at(deadline, result).await.map_err(|_| Cause::TimedOut),
        None => Ok(result.await),
    };
    result.and_then(|result| result.map_err(|_| Cause::Stopped)).unwrap_or_else(|cause| {
        Err(if gate.0.abandon() { Error::NeverSent(cause) } else { Error::Unknown(cause) })
    })
}
