//! What the tasks that own a line need of tokio, at the least cost for each frame.

use std::future::poll_fn;
use std::pin::Pin;
use std::task::Poll;
use tokio::time::{Instant, Sleep};
use tokio_util::sync::CancellationToken;
use tokio_util::task::{AbortOnDropHandle, TaskTracker};

/// A timer for a deadline that moves with every frame. It is set again only when it has rung or
/// must ring sooner, so it may ring early: check the time after it.
#[derive(Default)]
pub struct Alarm {
    sleep: Option<Pin<Box<Sleep>>>,
}

impl Alarm {
    /// Completes at `deadline` or before. Cancel safe.
    pub async fn ring_by(&mut self, deadline: Instant) {
        let sleep = self.sleep.get_or_insert_with(|| Box::pin(tokio::time::sleep_until(deadline)));
        if deadline < sleep.deadline() || sleep.is_elapsed() {
            sleep.as_mut().reset(deadline);
        }
        sleep.await;
    }
}

/// Lets the tasks that are ready run first. `yield_now` would also turn the I/O driver, at the cost
/// of a system call.
pub async fn let_others_run() {
    let mut yielded = false;
    poll_fn(|cx| {
        if std::mem::replace(&mut yielded, true) {
            return Poll::Ready(());
        }
        cx.waker().wake_by_ref();
        Poll::Pending
    })
    .await;
}

/// The long-lived tasks of a master or station.
#[derive(Default)]
pub struct Tasks(TaskTracker);

impl Tasks {
    /// Runs `task` until `stop`. A second task does the watching, so that `task` pays nothing for it.
    pub fn spawn(&self, stop: &CancellationToken, task: impl Future<Output = ()> + Send + 'static) {
        let running = AbortOnDropHandle::new(self.0.spawn(task));
        tokio::spawn(stop.clone().run_until_cancelled_owned(running));
        self.0.close();
    }

    /// Waits until all have ended and dropped what they held.
    pub async fn wait(&self) {
        self.0.wait().await;
    }
}
