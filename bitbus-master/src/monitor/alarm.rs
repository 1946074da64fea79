//! An alarm as a monitor knows it: a condition of one point.

use super::PointId;
use std::fmt;
use std::time::SystemTime;

/// How much an alarm matters.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Level {
    /// Someone should look when they can.
    Warning,
    /// Someone should act now.
    Alarm,
}

impl Level {
    pub(crate) const ALL: [Self; 2] = [Self::Warning, Self::Alarm];
}

impl fmt::Display for Level {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Warning => "warning",
            Self::Alarm => "alarm",
        })
    }
}

/// What is wrong. The kinds that end in `Trouble` are faults of the master's own, which only an
/// [`AlarmBoard`](crate::alarms::AlarmBoard) lists.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum AlarmKind {
    /// Below its low limit.
    Low,
    /// Above its high limit.
    High,
    /// A watched flag is set.
    Flags,
    /// Its station has not reported it for three periods.
    Stale,
    /// Its station has no value for it. Without a rule, this is a warning after 2 s.
    Failed,
    /// A rule names it, but no station has declared it. The name `*` stands for all the points of
    /// a station that has never answered.
    Missing,
    /// An interlock has tripped, or the station went to its safe state. This needs no rule.
    Tripped,
    /// After a trip, an instrument has not confirmed the value that it was given.
    Unconfirmed,
    /// A line is down, or shows signs of a fault.
    LineTrouble,
    /// A station's records are not being collected.
    RecordTrouble,
    /// A rule matches no point, or cannot work.
    RuleTrouble,
    /// A clock is not set, or has jumped.
    ClockTrouble,
    /// The disk is nearly full, or cannot be written.
    DiskTrouble,
    /// Samples are not reaching the history.
    HistoryTrouble,
    /// Notices, heartbeats or MQTT messages are not getting out.
    DeliveryTrouble,
    /// The configuration in force is not the one in the file.
    ConfigTrouble,
    /// The master itself died, or a line has changed hands.
    MasterTrouble,
    /// A station tells of a fault of its own, or another bench has its address.
    StationTrouble,
}

impl AlarmKind {
    pub(crate) const OF_THE_MASTER: [Self; 10] = [
        Self::LineTrouble,
        Self::RecordTrouble,
        Self::RuleTrouble,
        Self::ClockTrouble,
        Self::DiskTrouble,
        Self::HistoryTrouble,
        Self::DeliveryTrouble,
        Self::ConfigTrouble,
        Self::MasterTrouble,
        Self::StationTrouble,
    ];

    /// Each is at the place of its discriminant.
    pub(crate) const OF_A_POINT: [Self; 8] = [
        Self::Low,
        Self::High,
        Self::Flags,
        Self::Stale,
        Self::Failed,
        Self::Missing,
        Self::Tripped,
        Self::Unconfirmed,
    ];
}

impl fmt::Display for AlarmKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Low => "low",
            Self::High => "high",
            Self::Flags => "flags",
            Self::Stale => "stale",
            Self::Failed => "failed",
            Self::Missing => "missing",
            Self::Tripped => "tripped",
            Self::Unconfirmed => "unconfirmed",
            Self::LineTrouble => "line",
            Self::RecordTrouble => "records",
            Self::RuleTrouble => "rule",
            Self::ClockTrouble => "clock",
            Self::DiskTrouble => "disk",
            Self::HistoryTrouble => "history",
            Self::DeliveryTrouble => "delivery",
            Self::ConfigTrouble => "configuration",
            Self::MasterTrouble => "master",
            Self::StationTrouble => "station",
        })
    }
}

/// An alarm being raised or cleared. One that changes its level is raised again.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Alarm {
    /// The point concerned.
    pub point: PointId,
    /// What is, or was, wrong.
    pub kind: AlarmKind,
    /// How much it matters, or mattered.
    pub level: Level,
    /// False when it clears.
    pub raised: bool,
    /// When, by the master's clock.
    pub time: SystemTime,
    /// The value that raised or cleared it, if one did.
    pub value: Option<f64>,
    /// The cause in words, where the kind and the value do not tell it.
    pub reason: Option<String>,
    /// An earlier run raised it, and this one carries it on.
    pub(crate) is_resumed: bool,
}

impl fmt::Display for Alarm {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let change = if self.raised { "raised" } else { "cleared" };
        write!(f, "{} {} {} {change}", self.point, self.kind, self.level)?;
        if let Some(value) = self.value {
            // Fewer digits than an f64 has are easier to read.
            write!(f, " at {}", value as f32)?;
        }
        if let Some(reason) = &self.reason {
            write!(f, ": {reason}")?;
        }
        Ok(())
    }
}
