//! Answers that may still come, after their turns have timed out.

use crate::instant::Instant;
use crate::master::by_address::ByAddress;
use bitbus_link::Address;

/// Late answers that are expected of one station: as many as a link has tries by default.
const MAX_OWED: u8 = 8;

#[derive(Default)]
struct Owed {
    /// When the frames of the station's last unanswered turn had left.
    since: Instant,
    /// How many turns in a row went unanswered then, less the late answers that have come since.
    answers: u8,
}

/// Tells a late answer, which means a slow line, from a frame that nobody asked for.
#[derive(Default)]
pub(super) struct LateAnswers(ByAddress<Owed>);

impl LateAnswers {
    /// A turn whose frames had left by `sent_by` has timed out.
    pub fn expect(&mut self, address: Address, sent_by: Instant) {
        let owed = self.0.get_mut(address);
        owed.since = sent_by;
        owed.answers = MAX_OWED.min(owed.answers + 1);
    }

    pub fn forget(&mut self, address: Address) {
        self.0.get_mut(address).answers = 0;
    }

    /// Since when an answer has been owed, if one is.
    pub fn owed_since(&self, address: Address) -> Option<Instant> {
        let owed = self.0.get(address)?;
        (owed.answers > 0).then_some(owed.since)
    }

    pub fn note_arrival(&mut self, address: Address) {
        let owed = self.0.get_mut(address);
        owed.answers = owed.answers.saturating_sub(1);
    }
}
