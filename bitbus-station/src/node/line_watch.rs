use crate::Station;
use bitbus_core::internal::lock;
use bitbus_core::message::Header;
use bitbus_sdlc::link::StationLink;
use bitbus_sdlc::{Frame, FrameKind};
use std::time::Duration;
use tokio::time::Instant;

/// Damaged frames in a row after which noise is no longer the likely cause.
const GARBAGE_RUN: u64 = 10;
/// For this long after another station's answer, an RR is more likely its next answer than a poll.
const WARY_FOR: Duration = Duration::from_secs(1);

/// Notices a wrong baud rate and a second station with this address.
#[derive(Default)]
pub(super) struct LineWatch {
    damaged_in_a_row: u64,
    last_foreign_answer: Option<Instant>,
    warned_of_garbage: bool,
}

impl LineWatch {
    pub fn heard_frame(&mut self) {
        self.damaged_in_a_row = 0;
    }

    pub fn heard_damage(&mut self, station: &Station) {
        lock(&station.shared.counters).damaged += 1;
        self.damaged_in_a_row += 1;
        if self.damaged_in_a_row == GARBAGE_RUN
            && !std::mem::replace(&mut self.warned_of_garbage, true)
        {
            tracing::warn!(
                "station {} hears only garbage: check the baud rate, and that A and B are not swapped",
                station.address()
            );
        }
    }

    /// Whether a frame with this station's address comes from another station. Taking it for a
    /// poll would set the two answering each other for ever.
    pub fn is_foreign_answer(
        &mut self,
        station: &Station,
        frame: &Frame,
        link: &StationLink,
        now: Instant,
    ) -> bool {
        match frame.kind() {
            FrameKind::Ua | FrameKind::Frmr => {}
            FrameKind::Information { .. }
                if !link.is_next(frame)
                    && Header::parse(frame.info()).is_ok_and(|(header, _)| header.is_reply()) => {}
            FrameKind::Rr { .. } | FrameKind::Rnr { .. } => {
                return self.last_foreign_answer.is_some_and(|last| now < last + WARY_FOR);
            }
            _ => return false,
        }
        lock(&station.shared.counters).foreign_answers += 1;
        if self.last_foreign_answer.replace(now).is_none() {
            tracing::warn!(
                "another station seems to share address {}: give each its own",
                station.address()
            );
        }
        true
    }
}
