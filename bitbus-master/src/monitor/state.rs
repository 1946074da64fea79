//! A point as readers of the image see it.

use bitbus_core::points::{Class, PointInfo, Value};
use bitbus_sdlc::Address;
use std::fmt;
use std::sync::Arc;
use std::time::SystemTime;

/// Names a point within one master's laboratory. It displays as `7/voltage`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PointId {
    /// The station that holds it.
    pub station: Address,
    /// Its name there.
    pub name: String,
}

impl fmt::Display for PointId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.station, self.name)
    }
}

/// How far a value in the image can be trusted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Quality {
    /// The last scan brought it.
    Fresh,
    /// The station has not answered for three periods, or has not been read yet.
    Stale,
    /// The station answers, but has no value for this point.
    Failed,
}

impl fmt::Display for Quality {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Fresh => "fresh",
            Self::Stale => "stale",
            Self::Failed => "failed",
        })
    }
}

/// Which flags have been seen in each state. A flag in both has changed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Latches {
    /// The flags that were 1 in any sample.
    pub ever_set: u32,
    /// The flags that were 0 in any sample.
    pub ever_clear: u32,
}

/// One point in the image.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct PointState {
    /// The station that holds it.
    pub station: Address,
    /// How it was declared.
    pub info: Arc<PointInfo>,
    /// The last good value, and when it arrived by the master's clock.
    pub sample: Option<(Value, SystemTime)>,
    /// A text point's last good text, or the reason why an interlock is tripped.
    pub text: Option<Arc<str>>,
    /// Whether that value is current.
    pub quality: Quality,
    /// The station's reason, while the quality is failed.
    pub reason: Option<Arc<str>>,
    /// The lowest and highest value, if a rule asks for peaks.
    pub peaks: Option<(f64, f64)>,
    /// The value after the rule's time constants.
    pub smoothed: Option<f64>,
    /// The latches, if a rule asks for them.
    pub latches: Option<Latches>,
    /// The word as flags and value, if a rule splits it.
    pub split: Option<(u32, u32)>,
    /// The alarm's low and high limit.
    pub limits: (Option<f64>, Option<f64>),
    /// The warning's.
    pub warning_limits: (Option<f64>, Option<f64>),
}

impl PointState {
    /// Its station and name.
    pub fn id(&self) -> PointId {
        PointId {
            station: self.station,
            name: self.info.name.clone(),
        }
    }

    /// The value, but only while it is fresh.
    pub fn value(&self) -> Option<Value> {
        let (value, _time) = self.sample?;
        (self.quality == Quality::Fresh).then_some(value)
    }

    /// The fresh value, unless it only stands for a text.
    pub fn measurement(&self) -> Option<Value> {
        if self.info.class == Class::Text {
            return None;
        }
        self.value()
    }

    /// What peaks, time constants and limits work on: the value, or that part of a split word.
    pub(crate) fn number(&self) -> Option<f64> {
        let value = self.measurement()?;
        Some(match self.split {
            Some((_flags, number)) => number.into(),
            None => value.as_f64(),
        })
    }

    /// What latches and flag alarms work on.
    pub(super) fn flags(&self, value_bits: Option<u32>) -> Option<Flags> {
        let shift = value_bits.unwrap_or(0);
        match self.measurement()? {
            Value::Boolean(on) => Some(Flags {
                set: on.into(),
                existing: 1,
            }),
            Value::Bits(word) => Some(Flags {
                set: word >> shift,
                existing: u32::MAX >> shift,
            }),
            Value::Float(_) | Value::Integer(_) => None,
        }
    }
}

/// The flags of one sample, as masks.
pub(super) struct Flags {
    pub set: u32,
    pub existing: u32,
}
