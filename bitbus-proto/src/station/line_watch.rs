//! Notices a wrong baud rate, and a *twin*: a second station with this address.

use super::action::Warning;
use crate::instant::Instant;
use crate::message::Header;
use bitbus_link::{Frame, FrameKind};
use core::time::Duration;

/// Damaged frames in a row after which noise is no longer the likely cause.
const GARBAGE_RUN: u8 = 10;
/// For this long after another station's answer, an RR is more likely its next answer than a poll.
const WARY_FOR: Duration = Duration::from_secs(1);

/// Who sent a frame that has this station's address.
pub(super) enum Origin {
    Master,
    /// Another station with this address. Taking its answer for a poll would set the two answering
    /// each other for ever.
    Twin(Option<Warning>),
    /// An RR, which could be either's, soon after the twin was heard.
    PerhapsTwin,
}

/// What the line has shown so far. Each warning is given once.
#[derive(Default)]
pub(super) struct LineWatch {
    damaged_in_a_row: u8,
    warned_of_garbage: bool,
    twin_last_heard: Option<Instant>,
}

impl LineWatch {
    pub fn heard_frame(&mut self) {
        self.damaged_in_a_row = 0;
    }

    pub fn heard_damage(&mut self) -> Option<Warning> {
        self.damaged_in_a_row = self.damaged_in_a_row.saturating_add(1);
        if self.damaged_in_a_row != GARBAGE_RUN || self.warned_of_garbage {
            return None;
        }
        self.warned_of_garbage = true;
        Some(Warning::Garbage)
    }

    /// `is_next` says that the frame has the number which the link expects.
    pub fn origin(&mut self, frame: &Frame, is_next: bool, now: Instant) -> Origin {
        match frame.kind() {
            // Only stations send these.
            FrameKind::Ua | FrameKind::Frmr => self.heard_twin(now),
            FrameKind::Information { .. } if !is_next && is_reply(frame) => self.heard_twin(now),
            FrameKind::Rr { .. } | FrameKind::Rnr { .. } if self.is_wary(now) => {
                Origin::PerhapsTwin
            }
            _ => Origin::Master,
        }
    }

    fn heard_twin(&mut self, now: Instant) -> Origin {
        let is_first_time = self.twin_last_heard.is_none();
        self.twin_last_heard = Some(now);
        Origin::Twin(is_first_time.then_some(Warning::SharedAddress))
    }

    fn is_wary(&self, now: Instant) -> bool {
        self.twin_last_heard
            .is_some_and(|last| now < last + WARY_FOR)
    }
}

fn is_reply(frame: &Frame) -> bool {
    Header::parse(frame.info()).is_ok_and(|(header, _)| header.is_reply())
}
