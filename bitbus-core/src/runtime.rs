//! What the tasks that own a line need of tokio, at the least cost for each frame.

use bitbus_common::task::{self, BoxTask};
use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::task::{Poll, ready};
use std::time::Duration;
use tokio::task::unconstrained;
use tokio::time::{Instant, Sleep};
use tokio_util::sync::CancellationToken;
use tokio_util::task::{AbortOnDropHandle, TaskTracker};

/// Converts between tokio's clock and the protocol's, which starts at zero.
#[derive(Clone, Copy)]
pub struct Timebase {
    started: Instant,
    /// 1, unless a bad crystal is being simulated.
    crystal: f64,
}

impl Timebase {
    /// A clock that starts now, and gains `simulated_ppm`.
    pub fn new(simulated_ppm: f64) -> Self {
        Self {
            started: Instant::now(),
            crystal: 1.0 + simulated_ppm / 1e6,
        }
    }

    /// The time now.
    #[inline]
    pub fn now(&self) -> bitbus_proto::Instant {
        self.at(Instant::now())
    }

    /// What it reads at `instant`.
    #[inline]
    pub fn at(&self, instant: Instant) -> bitbus_proto::Instant {
        let passed = instant.saturating_duration_since(self.started);
        let passed = if self.crystal == 1.0 {
            passed
        } else {
            passed.mul_f64(self.crystal)
        };
        bitbus_proto::Instant::START + passed
    }

    /// Rounded up, so that [`now`](Self::now) has reached `time` by then.
    fn when(&self, time: bitbus_proto::Instant) -> Instant {
        let passed = time - bitbus_proto::Instant::START;
        if self.crystal == 1.0 {
            return self.started + passed;
        }
        self.started + passed.div_f64(self.crystal) + Duration::from_micros(1)
    }
}

/// A timer for a deadline that moves with every frame. It is set again only when it has rung or
/// must ring sooner, so it may ring early: check the time after it.
pub struct DeadlineTimer {
    timebase: Timebase,
    sleep: Pin<Box<Sleep>>,
    /// `None` once it has rung.
    set_for: Option<bitbus_proto::Instant>,
}

impl DeadlineTimer {
    /// A timer that is not set.
    pub fn new(timebase: Timebase) -> Self {
        let sleep = Box::pin(tokio::time::sleep_until(timebase.started));
        Self {
            timebase,
            sleep,
            set_for: None,
        }
    }

    /// Completes at `deadline` or before. Cancel safe. Only one task may ever await it.
    pub fn ring_by(&mut self, deadline: bitbus_proto::Instant) -> impl Future<Output = ()> {
        poll_fn(move |cx| {
            if self.set_for.is_none_or(|set_for| deadline < set_for) {
                self.sleep.as_mut().reset(self.timebase.when(deadline));
                self.set_for = Some(deadline);
            } else if !self.sleep.is_elapsed() {
                // It has the task's waker already.
                return Poll::Pending;
            }
            // Out of budget, it would return without taking the waker.
            ready!(pin!(unconstrained(self.sleep.as_mut())).poll(cx));
            self.set_for = None;
            Poll::Ready(())
        })
    }
}

/// Lets the tasks that are ready run first. `yield_now` would also turn the I/O driver, at the cost
/// of a system call.
pub async fn let_others_run() {
    let mut yielded = false;
    poll_fn(|cx| {
        if yielded {
            return Poll::Ready(());
        }
        yielded = true;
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
        self.spawn_boxed(stop.clone(), task::boxed(task));
    }

    #[inline(never)]
    fn spawn_boxed(&self, stop: CancellationToken, task: BoxTask) {
        let running = AbortOnDropHandle::new(task::spawn(self.0.track_future(task)));
        task::spawn(async move {
            stop.run_until_cancelled(running).await;
        });
        // A tracker that is closed still takes tasks. It only lets `wait` return when none is left.
        self.0.close();
    }

    /// Waits until all have ended and dropped what they held.
    pub async fn wait(&self) {
        self.0.wait().await;
    }
}
