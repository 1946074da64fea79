use super::{Line, LineEvent, Role};
use crate::link::EchoFilter;
use crate::{Frame, Timing};
use std::time::Duration;
use tokio::time::Instant;

/// A line as masters and stations use it: echoes are removed, the turnaround pause is kept, and an
/// outage is logged once when it begins and once when it ends.
pub struct Transceiver {
    line: Box<dyn Line>,
    timing: Timing,
    echo: EchoFilter,
    last_heard: Option<Instant>,
    down_since: Option<Instant>,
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
            last_heard: None,
            down_since: None,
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
        frames.iter().for_each(|frame| self.echo.sent(frame));
        self.line.send(frames).await;
    }

    /// Waits for the next event. An echo is reported as [`LineEvent::Partial`]. Cancel safe.
    pub async fn receive(&mut self) -> LineEvent {
        let event = self.line.receive().await;
        match &event {
            LineEvent::Frame(frame) if self.echo.is_echo(frame) => return LineEvent::Partial(None),
            LineEvent::Damaged(bytes) if self.echo.is_damaged_echo(bytes) => {
                return LineEvent::Partial(None);
            }
            LineEvent::Frame(_) | LineEvent::Damaged(_) if !self.timing.turnaround().is_zero() => {
                self.last_heard = Some(Instant::now());
            }
            LineEvent::Down(reason) if self.down_since.is_none() => {
                self.down_since = Some(Instant::now());
                tracing::info!("the line is down: {reason}");
            }
            LineEvent::Up | LineEvent::PowerRestored => {
                self.echo = EchoFilter::new(self.timing.echo());
                if let Some(since) = self.down_since.take() {
                    tracing::info!("the line is up after {:.1} s", since.elapsed().as_secs_f64());
                }
            }
            _ => {}
        }
        event
    }
}
