//! What goes into the machine and what comes out.

use bitbus_core::internal::since_1970;
use bitbus_core::points::Datum;
use std::time::{Duration, SystemTime, UNIX_EPOCH};
use tokio::time::Instant;
use tracing::Level;

const END_OF_9999: Duration = Duration::from_secs(253_402_300_799);

/// The time by both clocks. Only `instant` measures; `date` is for people and for the next start.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Now {
    pub instant: Instant,
    pub date: SystemTime,
}

impl Now {
    /// A master that was away learns of an event late, so its text says when it was.
    pub fn with_date(self, text: &str) -> String {
        let date = UNIX_EPOCH + since_1970(self.date).min(END_OF_9999);
        format!("at {}, {text}", humantime::format_rfc3339_seconds(date))
    }
}

/// Who wants a value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Author {
    /// Anyone who writes the point over the line.
    Operator,
    /// The station's own code, which includes its commands.
    Application,
    /// The restoring of kept values after a start.
    Keep,
    SafeState,
    Interlock,
}

impl Author {
    /// Whether its writes go ahead of others, and are repeated until they are confirmed.
    pub fn is_safety(self) -> bool {
        matches!(self, Self::SafeState | Self::Interlock)
    }
}

/// Names a write while it is under way. Its number may be used again once it has ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct WriteId {
    /// The point's place among those that were declared.
    pub point: usize,
    pub number: usize,
}

/// What became of a write.
#[derive(Clone, Debug)]
pub(crate) enum Outcome {
    /// The instrument now holds this.
    Held(Datum),
    NeverSent(String),
    Refused(String),
    Unknown(String),
}

/// What the driver must do.
#[derive(Clone, Debug)]
pub(crate) enum Action {
    /// Pass the value to the point's hook, and report the outcome.
    Write {
        id: WriteId,
        value: Datum,
        is_urgent: bool,
    },
    /// Keep this write from being sent, if it has not been. Its outcome is still reported.
    Withdraw(WriteId),
    Log(Level, String),
}
