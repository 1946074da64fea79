//! Judges one point's samples against its limits.

use super::limits::{Bounds, ErrorCount};
use super::rule::Treatment;
use super::{AlarmKind, Level, PointState};
use tokio::time::Instant;

const KINDS: [AlarmKind; 3] = [AlarmKind::Low, AlarmKind::High, AlarmKind::Flags];

pub(super) struct Judge {
    /// By level, from the lowest.
    limits: [Option<Bounds>; 2],
    counts: [[ErrorCount; KINDS.len()]; 2],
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
    pub fn new(treatment: &Treatment, earlier: Option<Box<Self>>) -> Option<Box<Self>> {
        let (level, value_bits) = (treatment.level()?, treatment.value_bits);
        let limits = Level::ALL.map(|level| treatment.limits(level).cloned());
        let same = earlier.filter(|it| it.limits == limits && it.value_bits == value_bits);
        same.or_else(|| {
            Some(Box::new(Self {
                limits,
                counts: Default::default(),
                counting_since: Instant::now(),
                value_bits,
                level,
            }))
        })
    }

    /// `before` gives the level of each kind so far, which stands while a value is in the margin.
    pub fn sample(
        &mut self,
        point: &PointState,
        before: impl Fn(AlarmKind) -> Option<Level>,
    ) -> Option<[Verdict; KINDS.len()]> {
        let (raw, now) = (point.number()?, Instant::now());
        let flags = point.flags(self.value_bits).map_or(0, |(flags, _)| flags);
        let mut verdicts = KINDS.map(|kind| Verdict {
            kind,
            level: None,
            value: raw,
        });
        for ((level, limits), counts) in Level::ALL
            .into_iter()
            .zip(&self.limits)
            .zip(&mut self.counts)
        {
            let Some(bounds) = limits else { continue };
            let judged = bounds
                .judge(raw, point.smoothed, flags)
                .into_iter()
                .zip(&*bounds.0);
            for ((verdict, ((value, in_error, is_safe), limits)), count) in
                verdicts.iter_mut().zip(judged).zip(counts)
            {
                let was_raised = before(verdict.kind) >= Some(level);
                // The errors behind an alarm of an earlier run have not been counted here.
                let is_safe = is_safe && now - self.counting_since >= limits.within;
                if count.sample(in_error, limits, now) || (was_raised && !is_safe) {
                    (verdict.level, verdict.value) = (Some(level), value);
                } else if verdict.level.is_none() && was_raised {
                    verdict.value = value;
                }
            }
        }
        Some(verdicts)
    }
}
