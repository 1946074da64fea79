//! What a master and a station both do with their line, whatever its kind.

use super::{Line, LineEvent, Role};
use crate::link::EchoFilter;
use crate::{Frame, Timing};
use bitbus_link::beacon::Beacon;
use std::future::poll_fn;
use std::task::Poll;
use std::time::Duration;
use tokio::time::Instant;

/// An adapter's losses are logged once in this time.
const WARNING_PERIOD: Duration = Duration::from_secs(60);

/// A line as `bitbus-master` and `bitbus-station` use it: echoes are removed, the turnaround pause is
/// observed, and an outage is logged when it begins, when its cause changes and when it ends.
pub struct Transceiver {
    line: Box<dyn Line>,
    timing: Timing,
    echo: EchoFilter,
    /// The last one. Frames are decoded straight into it.
    event: LineEvent,
    /// Set only on a line with a turnaround, and until that has been waited for.
    last_heard: Option<Instant>,
    log: LineLog,
}

/// Logs a line's faults without repeating itself.
#[derive(Default)]
struct LineLog {
    outage: Option<Outage>,
    last_loss_warning: Option<Instant>,
}

struct Outage {
    since: Instant,
    reason: String,
}

impl LineLog {
    fn went_down(&mut self, reason: &str) {
        match &mut self.outage {
            None => {
                tracing::info!("the line is down: {reason}");
                self.outage = Some(Outage {
                    since: Instant::now(),
                    reason: reason.to_owned(),
                });
            }
            Some(outage) if outage.reason != reason => {
                tracing::info!("the line is still down: {reason}");
                reason.clone_into(&mut outage.reason);
            }
            Some(_) => {}
        }
    }

    fn came_up(&mut self) {
        if let Some(outage) = self.outage.take() {
            let seconds = outage.since.elapsed().as_secs_f64();
            tracing::info!("the line is up after {seconds:.1} s");
        }
    }

    fn lost_frames(&mut self, reason: &str) {
        let last = self.last_loss_warning;
        if last.is_none_or(|last| last.elapsed() >= WARNING_PERIOD) {
            self.last_loss_warning = Some(Instant::now());
            tracing::warn!("{reason}");
        }
    }
}

impl Transceiver {
    /// Takes over `line`.
    pub fn new(mut line: impl Line, role: Role) -> Self {
        line.attach(role);
        let timing = line.timing();
        Self {
            line: Box::new(line),
            timing,
            echo: EchoFilter::new(timing.echo()),
            event: LineEvent::Partial(None),
            last_heard: None,
            log: LineLog::default(),
        }
    }

    /// The line's rate and delays.
    pub fn timing(&self) -> Timing {
        self.timing
    }

    /// How long before `now` the last event really happened.
    pub fn lag(&self, now: Instant) -> Duration {
        self.line.lag(now)
    }

    /// Waits until the other end can hear again.
    pub async fn wait_for_turnaround(&mut self) {
        if let Some(heard) = self.last_heard.take() {
            tokio::time::sleep_until(heard + self.timing.turnaround()).await;
        }
    }

    /// Sends one turn's frames.
    pub async fn send(&mut self, frames: &[Frame]) {
        self.wait_for_turnaround().await;
        for frame in frames {
            // All masters' beacons begin alike, and each master knows its own by its id.
            if Beacon::parse(frame).is_none() {
                self.echo.sent(frame);
            }
        }
        let is_sent = self.line.try_send_in_place(frames);
        if !is_sent {
            self.line.send(frames).await;
        }
    }

    /// What [`receive`](Self::receive) last brought.
    pub fn event(&self) -> &LineEvent {
        &self.event
    }

    /// Waits for the next event. An echo is reported as [`LineEvent::Partial`]. Cancel safe.
    pub async fn receive(&mut self) {
        let in_place = poll_fn(|cx| {
            let Some(poll) = self.line.poll_receive_in_place(cx, &mut self.event) else {
                return Poll::Ready(false);
            };
            poll.map(|()| true)
        });
        if !in_place.await {
            self.event = self.line.receive().await;
        }

        match &self.event {
            LineEvent::Frame(frame) if self.echo.is_echo(frame) => {
                self.event = LineEvent::Partial(None);
            }
            LineEvent::Damaged(bytes) if self.echo.is_damaged_echo(bytes) => {
                self.event = LineEvent::Partial(None);
            }
            LineEvent::Frame(_) | LineEvent::Damaged(_) if !self.timing.turnaround().is_zero() => {
                self.last_heard = Some(Instant::now());
            }
            LineEvent::Down(reason) => self.log.went_down(reason),
            LineEvent::Missed(reason) => self.log.lost_frames(reason),
            LineEvent::Up | LineEvent::PowerRestored => {
                self.echo = EchoFilter::new(self.timing.echo());
                self.log.came_up();
            }
            _ => {}
        }
    }
}
