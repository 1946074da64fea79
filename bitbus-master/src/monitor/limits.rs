//! Limits, and where a value stands against them.

use super::AlarmKind;
use std::collections::VecDeque;
use std::fmt;
use std::sync::Arc;
use std::time::Duration;
use tokio::time::Instant;

const MAX_ERRORS: u32 = 10_000;

/// When a point's value is cause for alarm.
#[derive(Clone, Copy, Debug, PartialEq)]
#[must_use]
pub struct Limits {
    low: Option<f64>,
    high: Option<f64>,
    hysteresis: f64,
    flags: u32,
    errors: u32,
    pub(super) within: Duration,
    pub(super) is_smoothed: bool,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            low: None,
            high: None,
            hysteresis: 0.0,
            flags: 0,
            errors: 1,
            within: Duration::ZERO,
            is_smoothed: false,
        }
    }
}

impl Limits {
    /// No limits, so only stale or failed data alarms.
    pub fn new() -> Self {
        Self::default()
    }

    /// A value below this is an error.
    pub fn low(self, limit: f64) -> Self {
        Self {
            low: Some(limit),
            ..self
        }
    }

    /// A value above this is an error.
    pub fn high(self, limit: f64) -> Self {
        Self {
            high: Some(limit),
            ..self
        }
    }

    /// The alarm clears only once the value is this far back inside its limit.
    pub fn hysteresis(self, margin: f64) -> Self {
        Self {
            hysteresis: margin,
            ..self
        }
    }

    /// Any of these flags being set is an error. A boolean is flag 1. In a split word, so is the
    /// lowest bit above the number.
    pub fn flags(self, mask: u32) -> Self {
        Self {
            flags: mask,
            ..self
        }
    }

    /// The alarm is raised only by `errors` samples in error `within` this time, and stays while
    /// there are that many. Otherwise one is enough.
    pub fn rate(self, errors: u32, within: Duration) -> Self {
        Self {
            errors,
            within,
            ..self
        }
    }

    /// Judges the smoothed value, so that a spike raises nothing. The same rule must give a time
    /// constant.
    pub fn smoothed(self) -> Self {
        Self {
            is_smoothed: true,
            ..self
        }
    }

    /// Whether a scan at this period is too slow ever to bring the errors that the rate needs.
    pub(super) fn is_out_of_reach(&self, period: Duration) -> bool {
        self.errors > 1 && period.saturating_mul(self.errors - 1) >= self.within
    }

    pub(super) fn problem(&self) -> Option<&'static str> {
        let span = self.ceiling() - self.floor();
        let are_finite =
            self.low.is_none_or(f64::is_finite) && self.high.is_none_or(f64::is_finite);
        if !are_finite || span < 0.0 {
            return Some("the limits must be finite, and low must not be above high");
        }
        if !(0.0..=span).contains(&self.hysteresis) || self.hysteresis.is_infinite() {
            return Some("the hysteresis must be from 0 to the distance between the limits");
        }
        let lacks_time = self.errors > 1 && self.within.is_zero();
        if !(1..=MAX_ERRORS).contains(&self.errors) || lacks_time {
            return Some("the rate needs 1 to 10000 errors, and a time for them to fall within");
        }
        None
    }

    pub(super) fn compare(
        &self,
        side: Side,
        raw: f64,
        smoothed: Option<f64>,
        flags: u32,
    ) -> Standing {
        let value = match smoothed {
            Some(smoothed) if self.is_smoothed => smoothed,
            _ => raw,
        };
        match side {
            Side::Low => Standing {
                value,
                is_error: value < self.floor(),
                is_safe: value >= self.floor() + self.hysteresis,
            },
            Side::High => Standing {
                value,
                is_error: value > self.ceiling(),
                is_safe: value <= self.ceiling() - self.hysteresis,
            },
            Side::Flags => Standing {
                value: raw,
                is_error: flags & self.flags != 0,
                is_safe: flags & self.flags == 0,
            },
        }
    }

    fn floor(&self) -> f64 {
        self.low.unwrap_or(f64::NEG_INFINITY)
    }

    fn ceiling(&self) -> f64 {
        self.high.unwrap_or(f64::INFINITY)
    }

    /// One side in words, if it is set.
    fn describe(&self, side: Side) -> Option<String> {
        let mut parts = vec![match side {
            Side::Low => format!("below {}", self.low?),
            Side::High => format!("above {}", self.high?),
            Side::Flags if self.flags == 0 => return None,
            Side::Flags => format!("with any of the flags {:#b}", self.flags),
        }];
        if self.is_smoothed {
            parts.push("as smoothed".to_owned());
        }
        if self.errors > 1 {
            parts.push(format!("{} times within {:?}", self.errors, self.within));
        }
        if self.hysteresis > 0.0 {
            parts.push(format!("with a hysteresis of {}", self.hysteresis));
        }
        Some(parts.join(", "))
    }
}

/// One of the three ways in which a value can pass its limits. Each is an alarm of its own.
#[derive(Clone, Copy)]
pub(super) enum Side {
    Low,
    High,
    Flags,
}

impl Side {
    /// Each is at the place of its discriminant.
    pub const ALL: [Self; 3] = [Self::Low, Self::High, Self::Flags];

    pub fn alarm_kind(self) -> AlarmKind {
        match self {
            Self::Low => AlarmKind::Low,
            Self::High => AlarmKind::High,
            Self::Flags => AlarmKind::Flags,
        }
    }
}

/// Where a sample stands on one side. Within the hysteresis it is neither an error nor safe.
pub(super) struct Standing {
    /// The number that was judged.
    pub value: f64,
    pub is_error: bool,
    pub is_safe: bool,
}

/// A point's limits at one level. Each side may come from another rule, and keeps that rule's
/// hysteresis, rate and smoothing.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Bounds {
    by_side: Arc<[Limits; Side::ALL.len()]>,
}

impl From<Limits> for Bounds {
    fn from(limits: Limits) -> Self {
        Self::new([limits; Side::ALL.len()])
    }
}

impl Bounds {
    pub fn new(by_side: [Limits; Side::ALL.len()]) -> Self {
        Self {
            by_side: Arc::new(by_side),
        }
    }

    pub fn of(&self, side: Side) -> &Limits {
        &self.by_side[side as usize]
    }

    pub fn all(&self) -> impl Iterator<Item = &Limits> {
        self.by_side.iter()
    }

    pub fn is_set(&self, side: Side) -> bool {
        match side {
            Side::Low => self.low().is_some(),
            Side::High => self.high().is_some(),
            Side::Flags => self.of(side).flags != 0,
        }
    }

    pub fn low(&self) -> Option<f64> {
        self.of(Side::Low).low
    }

    pub fn high(&self) -> Option<f64> {
        self.of(Side::High).high
    }

    pub fn range(&self) -> (Option<f64>, Option<f64>) {
        (self.low(), self.high())
    }

    /// Whether either limit lies outside the one that `outer` has on the same side.
    pub fn reach_past(&self, outer: &Self) -> bool {
        let lows = self.low().zip(outer.low());
        let highs = self.high().zip(outer.high());
        lows.is_some_and(|(inner, outer)| inner < outer)
            || highs.is_some_and(|(inner, outer)| inner > outer)
    }
}

impl fmt::Display for Bounds {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut sides = Vec::new();
        for side in Side::ALL {
            sides.extend(self.of(side).describe(side));
        }
        if sides.is_empty() {
            return f.write_str("only if it is stale or has failed");
        }
        f.write_str(&sides.join(" or "))
    }
}

/// The latest errors against one limit.
#[derive(Default)]
pub(super) struct ErrorCount {
    /// Oldest first, and no more of them than raise the alarm.
    times: VecDeque<Instant>,
}

impl ErrorCount {
    /// Takes a sample, and says whether the errors now come at the rate that alarms.
    pub fn sample(&mut self, is_error: bool, limits: &Limits, now: Instant) -> bool {
        let needed = limits.errors as usize;
        while let Some(&oldest) = self.times.front()
            && now - oldest >= limits.within
        {
            self.times.pop_front();
        }
        if is_error {
            if self.times.len() == needed {
                self.times.pop_front();
            }
            self.times.push_back(now);
        }
        debug_assert!(self.times.len() <= needed);
        self.times.len() == needed
    }
}
