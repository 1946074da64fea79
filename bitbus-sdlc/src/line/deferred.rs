//! A line that exists before it is open, so that nothing else need wait for it.

use super::interface::BoxFuture;
use super::{Line, LineError, LineEvent, Role, Twins};
use crate::{Frame, Timing};
use async_trait::async_trait;
use bitbus_common::task::boxed;
use std::future::{pending, poll_fn};
use std::task::{Context, Poll};
use std::time::{Duration, SystemTime};
use tokio::sync::{mpsc, oneshot};
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep, timeout};

const PAUSE_BETWEEN_TRIES: Duration = Duration::from_millis(500);
/// A first try that ends within this time is no outage.
const FIRST_TRY_GRACE: Duration = Duration::from_secs(1);

type Opened = Result<Box<dyn Line>, LineError>;

/// What the task that opens the line reports.
enum Progress {
    Failed(String),
    Opened(Box<dyn Line>),
}

/// Drops what is sent until a task of its own has opened the real line, and then stands for that.
pub(super) struct Deferred {
    line: Option<Box<dyn Line>>,
    progress: mpsc::Receiver<Progress>,
    /// These two are passed on to the real line when it comes.
    role: Option<Role>,
    twins: Twins,
    timing: Timing,
    unfit_for_stations: Option<&'static str>,
    has_reported_down: bool,
    /// Dropping it ends the tries.
    _opener: JoinSet<()>,
}

impl Deferred {
    /// Calls `open` until it succeeds. The receiver gets the outcome of the first call.
    pub fn new(
        timing: Timing,
        unfit_for_stations: Option<&'static str>,
        open: impl Fn() -> BoxFuture<'static, Opened> + Send + 'static,
    ) -> (Self, oneshot::Receiver<Result<(), LineError>>) {
        let (progress_sender, progress) = mpsc::channel(1);
        let (first_sender, first_outcome) = oneshot::channel();
        let mut opener = JoinSet::new();
        opener.spawn(boxed(keep_trying(open, first_sender, progress_sender)));
        let line = Self {
            line: None,
            progress,
            role: None,
            twins: Twins::default(),
            timing,
            unfit_for_stations,
            has_reported_down: false,
            _opener: opener,
        };
        (line, first_outcome)
    }
}

/// Reports a failure only when its cause differs from the last one's.
async fn keep_trying(
    open: impl Fn() -> BoxFuture<'static, Opened>,
    first_outcome: oneshot::Sender<Result<(), LineError>>,
    progress: mpsc::Sender<Progress>,
) {
    let mut first_try = open();
    let opened = match timeout(FIRST_TRY_GRACE, &mut first_try).await {
        Ok(opened) => opened,
        Err(_) => {
            let cause = "opening it takes long: look at its device, its host and its key's disk";
            let _ = progress.try_send(Progress::Failed(cause.to_owned()));
            first_try.await
        }
    };
    let mut cause = match opened {
        Ok(line) => {
            let _ = first_outcome.send(Ok(()));
            let _ = progress.send(Progress::Opened(line)).await;
            return;
        }
        Err(error) => {
            let cause = error.to_string();
            let _ = first_outcome.send(Err(error));
            cause
        }
    };
    let _ = progress.send(Progress::Failed(cause.clone())).await;

    loop {
        sleep(PAUSE_BETWEEN_TRIES).await;
        match open().await.map_err(|error| error.to_string()) {
            Ok(line) => {
                tracing::info!("the line has been opened");
                let _ = progress.send(Progress::Opened(line)).await;
                return;
            }
            Err(latest) if latest != cause => {
                cause = latest;
                let _ = progress.send(Progress::Failed(cause.clone())).await;
            }
            Err(_) => {}
        }
    }
}

/// A line that starts out down says so at once. One that says nothing works.
async fn first_event(line: &mut dyn Line) -> LineEvent {
    let mut receive = line.receive();
    match poll_fn(|cx| Poll::Ready(receive.as_mut().poll(cx))).await {
        Poll::Ready(down @ LineEvent::Down(_)) => down,
        // A frame is dropped, as all are while a line is down.
        _ => LineEvent::Up,
    }
}

#[async_trait]
impl Line for Deferred {
    async fn send(&mut self, frames: &[Frame]) {
        if let Some(line) = &mut self.line {
            line.send(frames).await;
        }
    }

    async fn receive(&mut self) -> LineEvent {
        if let Some(line) = &mut self.line {
            return line.receive().await;
        }
        match self.progress.recv().await {
            Some(Progress::Failed(cause)) => {
                self.has_reported_down = true;
                LineEvent::Down(cause)
            }
            Some(Progress::Opened(line)) => {
                let line = self.line.insert(line);
                line.report_twins(self.twins.clone());
                if let Some(role) = self.role {
                    line.attach(role);
                }
                if self.has_reported_down {
                    first_event(line.as_mut()).await
                } else {
                    line.receive().await
                }
            }
            // The runtime is shutting down.
            None => pending().await,
        }
    }

    fn timing(&self) -> Timing {
        self.timing
    }

    fn attach(&mut self, role: Role) {
        self.role = Some(role);
        if let Some(line) = &mut self.line {
            line.attach(role);
        }
    }

    fn report_twins(&mut self, twins: Twins) {
        self.twins = twins.clone();
        if let Some(line) = &mut self.line {
            line.report_twins(twins);
        }
    }

    fn unfit_for_stations(&self) -> Option<&'static str> {
        self.unfit_for_stations
    }

    fn stamp(&self) -> Option<SystemTime> {
        self.line.as_ref()?.stamp()
    }

    fn lag(&self, now: Instant) -> Duration {
        self.line
            .as_ref()
            .map_or(Duration::ZERO, |line| line.lag(now))
    }

    fn try_send_in_place(&mut self, frames: &[Frame]) -> bool {
        self.line
            .as_mut()
            .is_none_or(|line| line.try_send_in_place(frames))
    }

    fn poll_receive_in_place(
        &mut self,
        cx: &mut Context<'_>,
        event: &mut LineEvent,
    ) -> Option<Poll<()>> {
        self.line.as_mut()?.poll_receive_in_place(cx, event)
    }
}
