use std::collections::VecDeque;
use std::fmt;
use std::time::Duration;
use tokio::time::Instant;

const MOST_ERRORS: u32 = 10_000;

/// When a point's value is cause for alarm.
#[derive(Clone, Copy, Debug, PartialEq)]
#[must_use]
pub struct Limits {
    low: Option<f64>,
    high: Option<f64>,
    hysteresis: f64,
    flags: u32,
    errors: u32,
    within: Duration,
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
        Self { low: Some(limit), ..self }
    }

    /// A value above this is an error.
    pub fn high(self, limit: f64) -> Self {
        Self { high: Some(limit), ..self }
    }

    /// The alarm clears only once the value is this far back inside its limit.
    pub fn hysteresis(self, margin: f64) -> Self {
        Self { hysteresis: margin, ..self }
    }

    /// Any of these flags being set is an error. A boolean is flag 1. In a split word, so is the
    /// lowest bit above the number.
    pub fn flags(self, mask: u32) -> Self {
        Self { flags: mask, ..self }
    }

    /// The alarm is raised only by `errors` samples in error `within` this time, and stays while
    /// there are that many. Otherwise one is enough.
    pub fn rate(self, errors: u32, within: Duration) -> Self {
        Self { errors, within, ..self }
    }

    /// Judges the smoothed value, so that a spike raises nothing. The same rule must give a time
    /// constant.
    pub fn smoothed(self) -> Self {
        Self { is_smoothed: true, ..self }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.bounds() == (None, None) && self.flags == 0
    }

    /// Takes from `other` the limits that these leave open, unless the two contradict each other.
    pub(super) fn filled_from(self, other: Self) -> Self {
        let flagged = self.flags(self.flags | other.flags);
        let filled =
            Self { low: self.low.or(other.low), high: self.high.or(other.high), ..flagged };
        if filled.problem().is_none() { filled } else { flagged }
    }

    pub(super) fn reaches_past(&self, outer: &Self) -> bool {
        self.low.zip(outer.low).is_some_and(|(inner, outer)| inner < outer)
            || self.high.zip(outer.high).is_some_and(|(inner, outer)| inner > outer)
    }

    pub(super) fn bounds(&self) -> (Option<f64>, Option<f64>) {
        (self.low, self.high)
    }

    pub(super) fn is_out_of_reach(&self, period: Duration) -> bool {
        self.errors > 1 && period.saturating_mul(self.errors - 1) >= self.within
    }

    pub(super) fn problem(&self) -> Option<&'static str> {
        let span = self.high.unwrap_or(f64::INFINITY) - self.low.unwrap_or(f64::NEG_INFINITY);
        if !self.low.into_iter().chain(self.high).all(f64::is_finite) || span < 0.0 {
            Some("the limits must be finite, and low must not be above high")
        } else if !(0.0..=span).contains(&self.hysteresis) || self.hysteresis.is_infinite() {
            Some("the hysteresis must be from 0 to the distance between the limits")
        } else if !(1..=MOST_ERRORS).contains(&self.errors)
            || (self.errors > 1 && self.within.is_zero())
        {
            Some("the rate needs 1 to 10000 errors, and a time for them to fall within")
        } else {
            None
        }
    }

    /// For low, high and flags: whether the sample is in error, and whether it is safely inside.
    pub(super) fn judge(&self, number: f64, flags: u32) -> [(bool, bool); 3] {
        let (low, high, flagged) = (
            self.low.unwrap_or(f64::NEG_INFINITY),
            self.high.unwrap_or(f64::INFINITY),
            flags & self.flags != 0,
        );
        [
            (number < low, number >= low + self.hysteresis),
            (number > high, number <= high - self.hysteresis),
            (flagged, !flagged),
        ]
    }
}

impl fmt::Display for Limits {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { low, high, hysteresis, flags, errors, within, is_smoothed } = *self;
        let parts = [
            low.map(|low| format!("below {low}")),
            high.map(|high| format!("above {high}")),
            (flags != 0).then(|| format!("with any of the flags {flags:#b}")),
            is_smoothed.then(|| "as smoothed".to_owned()),
            (errors > 1).then(|| format!("{errors} times within {within:?}")),
            (hysteresis > 0.0).then(|| format!("with a hysteresis of {hysteresis}")),
        ];
        match self.is_empty() {
            true => f.write_str("only if it is stale or has failed"),
            false => f.write_str(&parts.into_iter().flatten().collect::<Vec<_>>().join(", ")),
        }
    }
}

/// The times of the latest errors against one limit.
#[derive(Default)]
pub(super) struct ErrorCount(VecDeque<Instant>);

impl ErrorCount {
    /// Takes a sample, and says whether the errors now come at the rate that alarms.
    pub fn sample(&mut self, in_error: bool, limits: &Limits, now: Instant) -> bool {
        while self.0.front().is_some_and(|error| now - *error >= limits.within) {
            self.0.pop_front();
        }
        if in_error {
            if self.0.len() == limits.errors as usize {
                self.0.pop_front();
            }
            self.0.push_back(now);
        }
        self.0.len() == limits.errors as usize
    }
}
