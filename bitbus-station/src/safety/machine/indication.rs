//! What the machine shows of its trips, and what it knows of their saving.

use bitbus_core::points::TripState;

/// What the point of an interlock, or of the safe state, shows.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Indication {
    /// `None` while it is armed.
    pub cause: Option<String>,
    /// What keeps it from having its full effect.
    pub problem: Option<String>,
}

impl Indication {
    pub const ARMED: Self = Self {
        cause: None,
        problem: None,
    };

    pub fn state(&self) -> TripState {
        match (&self.cause, &self.problem) {
            (None, _) => TripState::Armed,
            (Some(_), None) => TripState::Tripped,
            (Some(_), Some(_)) => TripState::Unconfirmed,
        }
    }
}

/// How saving is going.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Disk {
    /// The latest revision that is on it.
    pub revision: u64,
    /// Why the last save failed.
    pub problem: Option<String>,
}
