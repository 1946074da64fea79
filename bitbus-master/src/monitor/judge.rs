//! Judges one point's samples against its limits.

use super::limits::{Bounds, ErrorCount, Side};
use super::rule::RuleSettings;
use super::{AlarmKind, Level, PointState};
use tokio::time::Instant;

pub(super) struct Judge {
    /// By level, from the lowest.
    limits: [Option<Bounds>; Level::ALL.len()],
    /// By level, and then by side.
    counts: [[ErrorCount; Side::ALL.len()]; Level::ALL.len()],
    counting_since: Instant,
    value_bits: Option<u32>,
    /// The level of an alarm for a stale, failed or missing value.
    pub level: Level,
}

/// The level that a sample leaves an alarm at, and the number that was judged.
pub(super) struct Verdict {
    pub kind: AlarmKind,
    pub level: Option<Level>,
    pub value: f64,
}

impl Judge {
    /// `None` for a point without limits. Errors that `earlier` has counted against the same
    /// limits still count.
    pub fn new(rule: &RuleSettings, earlier: Option<Box<Self>>) -> Option<Box<Self>> {
        let level = rule.level()?;
        let limits = Level::ALL.map(|level| rule.limits(level).cloned());
        if let Some(earlier) = earlier
            && earlier.limits == limits
            && earlier.value_bits == rule.value_bits
        {
            return Some(earlier);
        }
        Some(Box::new(Self {
            limits,
            counts: Default::default(),
            counting_since: Instant::now(),
            value_bits: rule.value_bits,
            level,
        }))
    }

    /// `before` gives the level of each kind so far, which stands while a value is in the margin.
    pub fn sample(
        &mut self,
        point: &PointState,
        before: impl Fn(AlarmKind) -> Option<Level>,
    ) -> Option<[Verdict; Side::ALL.len()]> {
        let raw = point.number()?;
        let flags = point.flags(self.value_bits).map_or(0, |flags| flags.set);
        let now = Instant::now();
        let mut verdicts = Side::ALL.map(|side| Verdict {
            kind: side.alarm_kind(),
            level: None,
            value: raw,
        });

        // The higher level comes last, so that it overrides the lower.
        for level in Level::ALL {
            let Some(bounds) = &self.limits[level as usize] else {
                continue;
            };
            for side in Side::ALL {
                let limits = bounds.of(side);
                let standing = limits.compare(side, raw, point.smoothed, flags);
                let count = &mut self.counts[level as usize][side as usize];
                let errs_too_often = count.sample(standing.is_error, limits, now);

                let verdict = &mut verdicts[side as usize];
                let was_raised = before(verdict.kind) >= Some(level);
                // The errors behind an alarm of an earlier run have not been counted here.
                let may_clear = standing.is_safe && now - self.counting_since >= limits.within;
                if errs_too_often || (was_raised && !may_clear) {
                    verdict.level = Some(level);
                    verdict.value = standing.value;
                } else if was_raised && verdict.level.is_none() {
                    verdict.value = standing.value;
                }
            }
        }
        Some(verdicts)
    }
}
