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

/// Notices a wrong baud rate and a second station with this address.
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
        let is_news = self.damaged_in_a_row == GARBAGE_RUN
            && !core::mem::replace(&mut self.warned_of_garbage, true);
        is_news.then_some(Warning::Garbage)
    }

    /// `is_next` says that the frame has the number which the link expects.
    pub fn origin(&mut self, frame: &Frame, is_next: bool, now: Instant) -> Origin {
        match frame.kind() {
            FrameKind::Ua | FrameKind::Frmr => {}
            FrameKind::Information { .. }
                if !is_next
                    && Header::parse(frame.info()).is_ok_and(|(header, _)| header.is_reply()) => {}
            FrameKind::Rr { .. } | FrameKind::Rnr { .. }
                if self
                    .twin_last_heard
                    .is_some_and(|last| now < last + WARY_FOR) =>
            {
                return Origin::PerhapsTwin;
            }
            _ => return Origin::Master,
        }
        let is_news = self.twin_last_heard.replace(now).is_none();
        Origin::Twin(is_news.then_some(Warning::SharedAddress))
    }
}
