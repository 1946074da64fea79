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

    pub(super) fn is_out_of_reach(&self, period: Duration) -> bool {
        self.errors > 1 && period.saturating_mul(self.errors - 1) >= self.within
    }

    pub(super) fn problem(&self) -> Option<&'static str> {
        let span = self.high.unwrap_or(f64::INFINITY) - self.low.unwrap_or(f64::NEG_INFINITY);
        if !self.low.into_iter().chain(self.high).all(f64::is_finite) || span < 0.0 {
            Some("the limits must be finite, and low must not be above high")
        } else if !(0.0..=span).contains(&self.hysteresis) || self.hysteresis.is_infinite() {
            Some("the hysteresis must be from 0 to the distance between the limits")
        } else if !(1..=MAX_ERRORS).contains(&self.errors)
            || (self.errors > 1 && self.within.is_zero())
        {
            Some("the rate needs 1 to 10000 errors, and a time for them to fall within")
        } else {
            None
        }
    }
}

/// A point's limits at one level. The low, the high and the flags may each come from another rule,
/// and keep that rule's hysteresis, rate and smoothing.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Bounds(pub Arc<[Limits; 3]>);

impl From<Limits> for Bounds {
    fn from(limits: Limits) -> Self {
        Self(Arc::new([limits; 3]))
    }
}

impl Bounds {
    /// For low, high and flags: whether it is set.
    pub fn are_set(&self) -> [bool; 3] {
        [
            self.0[0].low.is_some(),
            self.0[1].high.is_some(),
            self.0[2].flags != 0,
        ]
    }

    pub fn range(&self) -> (Option<f64>, Option<f64>) {
        (self.0[0].low, self.0[1].high)
    }

    pub fn reach_past(&self, outer: &Self) -> bool {
        let ((low, high), (outer_low, outer_high)) = (self.range(), outer.range());
        low.zip(outer_low)
            .is_some_and(|(inner, outer)| inner < outer)
            || high
                .zip(outer_high)
                .is_some_and(|(inner, outer)| inner > outer)
    }

    /// For low, high and flags: the number that is judged, whether it is in error, and whether it
    /// is safely inside.
    pub fn judge(&self, raw: f64, smoothed: Option<f64>, flags: u32) -> [(f64, bool, bool); 3] {
        let [(low, below), (high, above), (flagged, _)] = self
            .0
            .each_ref()
            .map(|it| (it, smoothed.filter(|_| it.is_smoothed).unwrap_or(raw)));
        let (floor, ceiling) = (
            low.low.unwrap_or(f64::NEG_INFINITY),
            high.high.unwrap_or(f64::INFINITY),
        );
        [
            (below, below < floor, below >= floor + low.hysteresis),
            (above, above > ceiling, above <= ceiling - high.hysteresis),
            (raw, flags & flagged.flags != 0, flags & flagged.flags == 0),
        ]
    }
}

impl fmt::Display for Bounds {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [low, high, flagged] = &*self.0;
        let bounds = [
            low.low.map(|limit| (format!("below {limit}"), low)),
            high.high.map(|limit| (format!("above {limit}"), high)),
            (flagged.flags != 0).then(|| {
                (
                    format!("with any of the flags {:#b}", flagged.flags),
                    flagged,
                )
            }),
        ];
        let describe = |(bound, limits): (String, &Limits)| {
            let Limits {
                hysteresis,
                errors,
                within,
                is_smoothed,
                ..
            } = *limits;
            let parts = [
                Some(bound),
                is_smoothed.then(|| "as smoothed".to_owned()),
                (errors > 1).then(|| format!("{errors} times within {within:?}")),
                (hysteresis > 0.0).then(|| format!("with a hysteresis of {hysteresis}")),
            ];
            parts.into_iter().flatten().collect::<Vec<_>>().join(", ")
        };
        match bounds
            .into_iter()
            .flatten()
            .map(describe)
            .collect::<Vec<_>>()
            .join(" or ")
        {
            text if text.is_empty() => f.write_str("only if it is stale or has failed"),
            text => f.write_str(&text),
        }
    }
}

/// The times of the latest errors against one limit.
#[derive(Default)]
pub(super) struct ErrorCount(VecDeque<Instant>);

impl ErrorCount {
    /// Takes a sample, and says whether the errors now come at the rate that alarms.
    pub fn sample(&mut self, in_error: bool, limits: &Limits, now: Instant) -> bool {
        while self
            .0
            .front()
            .is_some_and(|error| now - *error >= limits.within)
        {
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
