//! Who is polled when.
//!
//! A station cannot speak unasked, so the master *polls* each listed station for its requests. One
//! that answered its last poll is *awake*, and any other is *asleep*. A poll of an asleep station
//! costs a whole timeout, so both schedules try those seldom.
//!
//! A schedule only chooses. The primary asks [`Schedule::next`] for a station, has it polled, and
//! reports back with [`Schedule::note_outcome`].
//!
//! With stations 1 and 2 awake, and 3 and 4 asleep:
//!
//! - `fixed.rs`, the paper's schedule, polls one each period: 1, 2, 3, 1, 2, 4, 1, 2, 3 and so on.
//! - `adaptive.rs` polls 1 and 2 in turn whenever the line is idle, and ahead of other work when
//!   one has waited too long. It tries 3 and 4 after 0.1 s, 0.2 s, 0.4 s and so on, up to 5 s.
//!
//! `polling.rs` has the setting that chooses between them.

mod adaptive;
mod fixed;
mod polling;

pub use polling::Polling;

use crate::instant::Instant;
use bitbus_link::Address;

/// What came of a poll.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Outcome {
    /// The station did not answer.
    Silent,
    /// It answered, and had no request.
    Empty,
    /// It gave a request.
    Request,
}

/// Whether anything but polls wants the line.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum LineUse {
    Idle,
    Busy,
}

pub(super) trait Schedule: Send {
    /// Lists a station that is not listed, as asleep.
    fn add(&mut self, address: Address);

    /// Forgets a station, if it is listed.
    fn remove(&mut self, address: Address);

    /// A station that is due for a poll.
    fn next(&mut self, now: Instant, line: LineUse) -> Option<Address>;

    /// A listed station was polled, or was found silent by other traffic.
    fn note_outcome(&mut self, address: Address, outcome: Outcome, now: Instant);

    /// When `next` will have a station.
    fn deadline(&self, line: LineUse) -> Option<Instant>;
}
