use std::time::Duration;

/// How much is kept. The oldest goes first.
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

    /// Sets the most samples, and likewise the most alarms.
    pub fn rows(self, rows: u64) -> Self {
        Self { rows, ..self }
    }

    /// Sets the file's greatest size. What waits for a feed may take half as much again.
    pub fn bytes(self, bytes: u64) -> Self {
        Self { bytes, ..self }
    }

    /// The age in milliseconds, the rows and the bytes, as SQLite counts.
    pub(super) fn limits(&self) -> (i64, i64, i64) {
        let limit = |count: u128| count.try_into().unwrap_or(i64::MAX);
        (
            limit(self.age.as_millis()),
            limit(self.rows.into()),
            limit(self.bytes.into()),
        )
    }

    /// Samples expire a block at a time, so no block holds more of the odometer than this.
    pub(super) fn grain(&self) -> i64 {
        (self.limits().0 / 20).max(1)
    }
}
