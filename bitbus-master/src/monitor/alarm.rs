use super::PointId;
use std::fmt;
use std::time::SystemTime;

/// What is wrong with a point.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum AlarmKind {
    /// Below its low limit.
    Low,
    /// Above its high limit.
    High,
    /// A watched flag is set.
    Flags,
    /// No news of it.
    Stale,
    /// Its station has no value for it.
    Failed,
    /// A rule names it, but no station has declared it. The name `*` stands for all the points of
    /// a station that has never answered.
    Missing,
    /// An interlock has tripped, or the station went to its safe state. This needs no rule.
    Tripped,
    /// After a trip, an instrument has not confirmed the value that it was given.
    Unconfirmed,
}

impl AlarmKind {
    pub(crate) const ALL: [Self; 8] = [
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
        })
    }
}

/// An alarm being raised or cleared.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Alarm {
    /// The point concerned.
    pub point: PointId,
    /// What is, or was, wrong.
    pub kind: AlarmKind,
    /// False when it clears.
    pub raised: bool,
    /// When, by the master's clock.
    pub time: SystemTime,
    /// The value that raised or cleared it, if one did.
    pub value: Option<f64>,
    /// The station's words, if it raised the alarm itself.
    pub reason: Option<String>,
}

impl fmt::Display for Alarm {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{} {} alarm {}",
            self.point,
            self.kind,
            if self.raised { "raised" } else { "cleared" }
        )?;
        self.value.map_or(Ok(()), |value| write!(f, " at {}", value as f32))?;
        self.reason.iter().try_for_each(|reason| write!(f, ": {reason}"))
    }
}
