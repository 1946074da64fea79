//! A line that shows another line's traffic to a function.

use super::{Line, LineEvent, Role, Twins};
use crate::{Damaged, Frame, Timing};
use async_trait::async_trait;
use std::time::{Duration, SystemTime};
use tokio::time::Instant;

/// Something that passed a [`Tap`].
#[derive(Clone, Copy, Debug)]
pub enum Traffic<'a> {
    /// A frame from this end.
    Sent(&'a Frame),
    /// A frame from the line.
    Received(&'a Frame),
    /// Bytes from the line that are not a frame.
    Damaged(&'a Damaged),
}

/// Shows a line's traffic to a function, which must not block.
pub struct Tap<L, F> {
    line: L,
    watch: F,
}

impl<L: Line, F: FnMut(Traffic<'_>) + Send + 'static> Tap<L, F> {
    /// Wraps `line`.
    pub fn new(line: L, watch: F) -> Self {
        Self { line, watch }
    }
}

#[async_trait]
impl<L: Line, F: FnMut(Traffic<'_>) + Send + 'static> Line for Tap<L, F> {
    async fn send(&mut self, frames: &[Frame]) {
        for frame in frames {
            (self.watch)(Traffic::Sent(frame));
        }
        self.line.send(frames).await;
    }

    async fn receive(&mut self) -> LineEvent {
        let event = self.line.receive().await;
        match &event {
            LineEvent::Frame(frame) => (self.watch)(Traffic::Received(frame)),
            LineEvent::Damaged(damaged) => (self.watch)(Traffic::Damaged(damaged)),
            _ => {}
        }
        event
    }

    fn timing(&self) -> Timing {
        self.line.timing()
    }

    fn attach(&mut self, role: Role) {
        self.line.attach(role);
    }

    fn report_twins(&mut self, twins: Twins) {
        self.line.report_twins(twins);
    }

    fn unfit_for_stations(&self) -> Option<&'static str> {
        self.line.unfit_for_stations()
    }

    fn stamp(&self) -> Option<SystemTime> {
        self.line.stamp()
    }

    fn lag(&self, now: Instant) -> Duration {
        self.line.lag(now)
    }
}
