//! What has happened on the board, and how far each reader has got.

use super::listed::{Act, ListedAlarm};
use std::fmt;
use std::time::SystemTime;

/// What happened to an alarm.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Change {
    /// Its cause began, or began again.
    Raised,
    /// It went from warning to alarm, and needs to be acknowledged anew.
    Worsened,
    /// It went from alarm to warning.
    Eased,
    /// Its cause ended.
    Cleared,
    /// A person acknowledged it.
    Acknowledged,
    /// A person shelved it.
    Shelved,
    /// A person took it off the shelf, or its time there ran out.
    Unshelved,
}

impl Change {
    pub(super) const ALL: [Self; 7] = [
        Self::Raised,
        Self::Worsened,
        Self::Eased,
        Self::Cleared,
        Self::Acknowledged,
        Self::Shelved,
        Self::Unshelved,
    ];
}

impl fmt::Display for Change {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Raised => "raised",
            Self::Worsened => "worsened",
            Self::Eased => "eased",
            Self::Cleared => "cleared",
            Self::Acknowledged => "acknowledged",
            Self::Shelved => "shelved",
            Self::Unshelved => "unshelved",
        })
    }
}

/// One line of the board's log.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct LogEntry {
    /// Counts from 1, with no gaps.
    pub number: u64,
    /// When it was logged.
    pub time: SystemTime,
    /// What happened.
    pub change: Change,
    /// Who did it, if a person did.
    pub act: Option<Act>,
    /// The alarm just after.
    pub alarm: ListedAlarm,
}

/// How far a reader of the log has got. The board stores it, so that it outlasts a restart.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Bookmark {
    /// The number of the last entry that it has dealt with.
    pub number: u64,
    /// When it last reminded anyone of the alarms that stand.
    pub reminded: SystemTime,
}
