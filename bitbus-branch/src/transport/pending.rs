//! The answers that units have still to give, and how late answers have been. No I/O.

use std::time::Duration;
use tokio::time::Instant;

/// A late answer is allowed for during this time after it came.
const LATENESS_MEMORY: Duration = Duration::from_secs(600);

/// One unit's questions that have had no answer.
#[derive(Clone, Copy)]
pub(super) struct Pending {
    unit: u8,
    /// At least 1.
    pub count: u32,
    /// When the oldest was asked.
    since: Instant,
    /// Until then, the next question waits for them.
    pub awaited_until: Instant,
}

#[derive(Clone, Copy)]
struct Lateness {
    /// The longest that a late answer took.
    max: Duration,
    last_seen: Instant,
}

#[derive(Default)]
pub(super) struct PendingAnswers {
    /// At most one for each unit, and none for a unit that is in step.
    units: Vec<Pending>,
    lateness: Option<Lateness>,
}

impl PendingAnswers {
    pub fn is_empty(&self) -> bool {
        self.units.is_empty()
    }

    pub fn of(&self, unit: u8) -> Option<Pending> {
        self.units
            .iter()
            .find(|pending| pending.unit == unit)
            .copied()
    }

    fn of_mut(&mut self, unit: u8) -> Option<&mut Pending> {
        self.units.iter_mut().find(|pending| pending.unit == unit)
    }

    /// One more answer is to come.
    pub fn add(&mut self, unit: u8, awaited_until: Instant) {
        match self.of_mut(unit) {
            Some(pending) => {
                pending.count = pending.count.saturating_add(1);
                pending.awaited_until = awaited_until;
            }
            None => self.units.push(Pending {
                unit,
                count: 1,
                since: Instant::now(),
                awaited_until,
            }),
        }
    }

    pub fn await_until(&mut self, unit: u8, time: Instant) {
        if let Some(pending) = self.of_mut(unit) {
            pending.awaited_until = time;
        }
    }

    /// One fewer is to come.
    pub fn remove_one(&mut self, unit: u8) {
        match self.of_mut(unit) {
            Some(pending) if pending.count > 1 => pending.count -= 1,
            _ => self.clear(unit),
        }
    }

    pub fn clear(&mut self, unit: u8) {
        self.units.retain(|pending| pending.unit != unit);
    }

    /// The unit's oldest answer has come late. No more than `limit` is ever allowed for that.
    pub fn note_late(&mut self, unit: u8, limit: Duration) {
        if let Some(pending) = self.of(unit) {
            let took = pending.since.elapsed().min(limit);
            self.lateness = Some(Lateness {
                max: took.max(self.recent_lateness()),
                last_seen: Instant::now(),
            });
        }
    }

    /// The longest that a late answer has taken, or zero if none has come lately.
    pub fn recent_lateness(&self) -> Duration {
        match self.lateness {
            Some(lateness) if lateness.last_seen.elapsed() < LATENESS_MEMORY => lateness.max,
            _ => Duration::ZERO,
        }
    }
}
