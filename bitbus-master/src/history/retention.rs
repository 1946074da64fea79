//! The limits of a history.

use std::time::Duration;

/// A block holds at most one part in this many of the greatest age.
const GRAINS: i64 = 20;

/// How much a history holds. The oldest goes first, as soon as any limit is passed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use]
pub struct Retention {
    pub(super) age: Duration,
    pub(super) rows: u64,
    pub(super) bytes: u64,
    /// Free pages are given back to the disk.
    pub(super) shrinks: bool,
}

impl Default for Retention {
    /// 400 days and 10 GB, with any number of samples.
    fn default() -> Self {
        Self {
            age: Duration::from_secs(400 * 86_400),
            rows: u64::MAX,
            bytes: 10_000_000_000,
            shrinks: true,
        }
    }
}

impl Retention {
    /// What holds until a recorder brings its own.
    pub(super) const ENDLESS: Self = Self {
        age: Duration::MAX,
        rows: u64::MAX,
        bytes: u64::MAX,
        shrinks: false,
    };

    /// Sets the greatest age. Only the time in which something is recorded counts, since no date
    /// can be trusted with erasing.
    pub fn age(self, age: Duration) -> Self {
        Self { age, ..self }
    }

    /// Sets the greatest number of samples, and likewise of alarms.
    pub fn rows(self, rows: u64) -> Self {
        Self { rows, ..self }
    }

    /// Sets the file's greatest size. What waits for a feed may take half as much again.
    pub fn bytes(self, bytes: u64) -> Self {
        Self { bytes, ..self }
    }

    // SQLite counts in `i64`, so these three give the limits in that type.

    pub(super) fn max_age_millis(&self) -> i64 {
        self.age.as_millis().try_into().unwrap_or(i64::MAX)
    }

    pub(super) fn max_rows(&self) -> i64 {
        self.rows.try_into().unwrap_or(i64::MAX)
    }

    pub(super) fn max_bytes(&self) -> i64 {
        self.bytes.try_into().unwrap_or(i64::MAX)
    }

    /// Samples expire a block at a time, so no block holds more of the odometer than this.
    pub(super) fn grain(&self) -> i64 {
        (self.max_age_millis() / GRAINS).max(1)
    }
}
