//! One alarm on the board.

use crate::monitor::{AlarmKind, Level, PointId};
use bitbus_core::printable;
use bitbus_sdlc::Address;
use std::fmt;
use std::time::{Duration, SystemTime};

/// Characters of any text that the board stores.
const MAX_TEXT: usize = 500;
/// By how much the clock may be set back before that ends a shelf.
const CLOCK_TOLERANCE: Duration = Duration::from_secs(60);

/// Text as the board stores it: short, and on one line.
pub(super) fn sanitise(text: &str) -> String {
    printable(text).chars().take(MAX_TEXT).collect()
}

/// What an alarm is about. A subject has at most one alarm at a time.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub struct Subject {
    /// The line's name. Empty for a fault of the whole master.
    pub line: String,
    /// The station, if it concerns one.
    pub station: Option<Address>,
    /// The point, `*` for a whole station, or else the thing that is at fault.
    pub name: String,
    /// What is wrong.
    pub kind: AlarmKind,
}

impl Subject {
    /// Something of the whole master, for [`AlarmBoard::raise`](super::AlarmBoard::raise).
    pub fn new(kind: AlarmKind, name: &str) -> Self {
        Self {
            line: String::new(),
            station: None,
            name: sanitise(name),
            kind,
        }
    }

    /// Confines it to a line.
    pub fn on(self, line: &str) -> Self {
        Self {
            line: sanitise(line),
            ..self
        }
    }

    pub(super) fn at(self, station: Option<Address>) -> Self {
        Self { station, ..self }
    }

    pub(super) fn of_point(line: &str, point: &PointId, kind: AlarmKind) -> Self {
        Self::new(kind, &point.name)
            .on(line)
            .at(Some(point.station))
    }
}

impl fmt::Display for Subject {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if !self.line.is_empty() {
            write!(f, "{}:", self.line)?;
        }
        if let Some(station) = self.station {
            write!(f, "{station}/")?;
        }
        write!(f, "{} {}", self.name, self.kind)
    }
}

/// Where an alarm is in its life.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stage {
    /// It is so now, and nobody has acknowledged it.
    Raised,
    /// It is still so, and somebody knows.
    Acknowledged,
    /// It is over, but nobody has acknowledged it.
    Cleared,
    /// It is over and acknowledged. It stays listed only while it is shelved.
    Closed,
}

impl Stage {
    pub(super) const ALL: [Self; 4] = [
        Self::Raised,
        Self::Acknowledged,
        Self::Cleared,
        Self::Closed,
    ];

    /// Whether its cause stands.
    pub fn is_raised(self) -> bool {
        matches!(self, Self::Raised | Self::Acknowledged)
    }

    /// Whether it still waits for a person.
    pub fn is_unacknowledged(self) -> bool {
        matches!(self, Self::Raised | Self::Cleared)
    }
}

impl fmt::Display for Stage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Raised => "raised",
            Self::Acknowledged => "acknowledged",
            Self::Cleared => "cleared",
            Self::Closed => "closed",
        })
    }
}

/// Something that a person did.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Act {
    /// Who.
    pub by: String,
    /// When.
    pub time: SystemTime,
    /// Their words, if any.
    pub note: String,
}

/// A time for which an alarm is listed, but nobody is told of it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Shelf {
    /// Who shelved it.
    pub act: Act,
    /// When that ends. It also ends if a warning turns into an alarm.
    pub until: SystemTime,
    /// The alarm's level when it was shelved.
    pub level: Level,
}

impl Shelf {
    pub(super) fn is_over(&self, now: SystemTime) -> bool {
        let left = self.until.duration_since(now).unwrap_or_default();
        let whole = self.until.duration_since(self.act.time).unwrap_or_default();
        // A clock that is set back must not make a shelf last longer.
        left.is_zero() || left > whole + CLOCK_TOLERANCE
    }
}

/// An alarm, from when it is first raised until it has cleared and been acknowledged.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct ListedAlarm {
    /// No other alarm of this board has had it.
    pub id: u64,
    /// What it is about.
    pub subject: Subject,
    /// Where it is in its life.
    pub stage: Stage,
    /// Its level now. Once it has cleared, that is its worst.
    pub level: Level,
    /// The highest level that it has had.
    pub worst_level: Level,
    /// When it was first raised.
    pub since: SystemTime,
    /// When it was last raised or cleared, or changed its level.
    pub changed: SystemTime,
    /// How often it has been raised.
    pub count: u32,
    /// The value at that last change.
    pub value: Option<f64>,
    /// The value furthest past a low or high limit.
    pub worst: Option<f64>,
    /// The unit of both.
    pub unit: String,
    /// The cause in words, where the kind and the value do not tell it.
    pub reason: Option<String>,
    /// Who acknowledged it.
    pub acknowledged: Option<Act>,
    /// Who shelved it, and until when.
    pub shelved: Option<Shelf>,
}

impl ListedAlarm {
    pub(super) fn is_listed(&self) -> bool {
        self.stage != Stage::Closed || self.shelved.is_some()
    }

    /// Its level, while its cause stands.
    pub(super) fn severity(&self) -> Option<Level> {
        self.stage.is_raised().then_some(self.level)
    }

    /// Returns whether `value` is the new worst.
    pub(super) fn take_value(&mut self, value: f64) -> bool {
        let is_worse = match self.subject.kind {
            AlarmKind::Low => self.worst.is_none_or(|worst| value < worst),
            AlarmKind::High => self.worst.is_none_or(|worst| value > worst),
            _ => false,
        };
        if is_worse {
            self.worst = Some(value);
        }
        is_worse
    }
}
