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

/// A line as masters and stations use it: echoes are removed, the turnaround pause is kept, and an
/// outage is logged when it begins, when its cause changes and when it ends.
pub struct Transceiver {
    line: Box<dyn Line>,
    timing: Timing,
    echo: EchoFilter,
    /// The last one. Frames are decoded straight into it.
    event: LineEvent,
    last_heard: Option<Instant>,
    /// Since when, and why.
    down: Option<(Instant, String)>,
    last_warning: Option<Instant>,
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
            down: None,
            last_warning: None,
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
    pub async fn turn_round(&mut self) {
        if let Some(heard) = self.last_heard.take() {
            tokio::time::sleep_until(heard + self.timing.turnaround()).await;
        }
    }

    /// Sends one turn's frames.
    pub async fn send(&mut self, frames: &[Frame]) {
        self.turn_round().await;
        // All masters' beacons begin alike, and each knows its own by its id.
        frames
            .iter()
            .filter(|it| Beacon::parse(it).is_none())
            .for_each(|frame| self.echo.sent(frame));
        if !self.line.try_send_in_place(frames) {
            self.line.send(frames).await;
        }
    }

    /// What [`receive`](Self::receive) last brought.
    pub fn event(&self) -> &LineEvent {
        &self.event
    }

    /// Waits for the next event. An echo is reported as [`LineEvent::Partial`]. Cancel safe.
    pub async fn receive(&mut self) {
        let in_place = poll_fn(
            |cx| match self.line.poll_receive_in_place(cx, &mut self.event) {
                Some(poll) => poll.map(|()| true),
                None => Poll::Ready(false),
            },
        );
        if !in_place.await {
            self.event = self.line.receive().await;
        }
        match &self.event {
            LineEvent::Frame(frame) if self.echo.is_echo(frame) => {
                self.event = LineEvent::Partial(None)
            }
            LineEvent::Damaged(bytes) if self.echo.is_damaged_echo(bytes) => {
                self.event = LineEvent::Partial(None);
            }
            LineEvent::Frame(_) | LineEvent::Damaged(_) if !self.timing.turnaround().is_zero() => {
                self.last_heard = Some(Instant::now());
            }
            LineEvent::Down(reason) => match &mut self.down {
                None => {
                    self.down = Some((Instant::now(), reason.clone()));
                    tracing::info!("the line is down: {reason}");
                }
                Some((_, known)) if known != reason => {
                    known.clone_from(reason);
                    tracing::info!("the line is still down: {reason}");
                }
                Some(_) => {}
            },
            LineEvent::Missed(reason)
                if self
                    .last_warning
                    .is_none_or(|it| it.elapsed() >= WARNING_PERIOD) =>
            {
                self.last_warning = Some(Instant::now());
                tracing::warn!("{reason}");
            }
            LineEvent::Up | LineEvent::PowerRestored => {
                self.echo = EchoFilter::new(self.timing.echo());
                if let Some((since, _)) = self.down.take() {
                    tracing::info!(
                        "the line is up after {:.1} s",
                        since.elapsed().as_secs_f64()
                    );
                }
            }
            _ => {}
        }
    }
}
