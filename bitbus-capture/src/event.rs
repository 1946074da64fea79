//! What reading a capture gives.

use bitbus::wire::Decoded;
use std::ops::ControlFlow;

/// A frame, or something that began like one.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct CapturedFrame {
    /// When it began, in seconds: since 1970 if the capture has dates, or else from its own zero.
    pub time: f64,
    /// The seconds for which it kept the line, if that is known.
    pub duration: Option<f64>,
    /// The frame, or its bytes if it is damaged.
    pub decoded: Decoded,
}

impl CapturedFrame {
    /// A frame from another source, such as a live line, for an [`Analyser`](crate::Analyser).
    pub fn new(time: f64, duration: Option<f64>, decoded: Decoded) -> Self {
        Self {
            time,
            duration,
            decoded,
        }
    }

    /// When it ended, or else began if that is all that is known.
    pub(crate) fn end(&self) -> f64 {
        self.time + self.duration.unwrap_or(0.0)
    }
}

/// Something found in a capture.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Event {
    /// The next frame, good or damaged.
    Frame(CapturedFrame),
    /// What the capture was taken to be, or something odd about it, in words.
    Remark(String),
    /// The capture has no times, so those of its frames are made up. It comes before any frame.
    /// See [`Analyser::ignore_times`](crate::Analyser::ignore_times).
    Untimed,
}

/// Where the readers put their events. After one break it takes no more and keeps breaking, so a
/// reader need only heed its answer to frames.
pub(crate) struct Sink<'a> {
    visit: &'a mut dyn FnMut(Event) -> ControlFlow<()>,
    flow: ControlFlow<()>,
}

impl<'a> Sink<'a> {
    pub fn new(visit: &'a mut dyn FnMut(Event) -> ControlFlow<()>) -> Self {
        Self {
            visit,
            flow: ControlFlow::Continue(()),
        }
    }

    pub fn frame(&mut self, frame: CapturedFrame) -> ControlFlow<()> {
        self.send(Event::Frame(frame));
        self.flow
    }

    pub fn remark(&mut self, text: String) {
        self.send(Event::Remark(text));
    }

    pub fn send(&mut self, event: Event) {
        if self.flow.is_continue() {
            self.flow = (self.visit)(event);
        }
    }
}
