//! The two clocks by which records are judged.

use super::disk::FileStat;
use std::time::{Duration, SystemTime, UNIX_EPOCH};
use tokio::time::Instant;

/// One moment, on both clocks.
#[derive(Clone, Copy, Debug)]
pub struct Moment {
    /// For every wait and deadline.
    pub instant: Instant,
    /// Only to compare with a file's times, and to make ids.
    pub wall: SystemTime,
}

/// The time since something happened. The wall clock is read once, so that no later step of it can
/// make a file seem to have been quiet for longer than it has.
#[derive(Clone, Copy, Debug)]
pub struct Age {
    measured_at: Instant,
    age_then: Duration,
}

impl Age {
    /// Of something that happens `now`.
    pub fn zero(now: Instant) -> Self {
        Self {
            measured_at: now,
            age_then: Duration::ZERO,
        }
    }

    /// Since a file last changed. Its modification time is not enough: a copy may have an old one.
    pub fn of(stat: &FileStat, now: Moment) -> Self {
        let changed = UNIX_EPOCH + Duration::from_nanos(stat.changed);
        Self {
            measured_at: now.instant,
            age_then: now.wall.duration_since(changed).unwrap_or_default(),
        }
    }

    pub fn at(self, now: Instant) -> Duration {
        self.age_then + (now - self.measured_at)
    }

    /// When it will be `age` old. That is in the past if it already is.
    pub fn reaches(self, age: Duration) -> Instant {
        self.measured_at + age.saturating_sub(self.age_then)
    }
}
