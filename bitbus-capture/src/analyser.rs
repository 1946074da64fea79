//! What a line's frames say when they are taken together.

use crate::direction::{Annotation, TurnTracker};
use crate::event::CapturedFrame;
use crate::summary::{Counters, Summary};

/// Follows one line's frames, to tell who sent each and to keep each station's figures.
///
/// Both directions carry the station's address, so the sender is inferred from the order and the
/// numbering of frames. Give it all of them, damaged ones too, in order.
pub struct Analyser {
    turns: TurnTracker,
    counters: Counters,
    has_times: bool,
}

impl Default for Analyser {
    fn default() -> Self {
        Self::new()
    }
}

impl Analyser {
    /// One that has seen no frame.
    pub fn new() -> Self {
        Self {
            turns: TurnTracker::new(),
            counters: Counters::default(),
            has_times: true,
        }
    }

    /// Measures no response times from here on. Call it at [`Event::Untimed`](crate::Event::Untimed).
    pub fn ignore_times(&mut self) {
        self.has_times = false;
    }

    /// Takes the next frame.
    pub fn push(&mut self, frame: &CapturedFrame) -> Annotation {
        let mut annotation = self.turns.annotate(frame);
        if !self.has_times {
            annotation.response_time = None;
        }
        self.counters.add(frame, &annotation);
        annotation
    }

    /// The figures of all frames so far.
    pub fn summary(&self) -> Summary {
        self.counters.summary()
    }
}
