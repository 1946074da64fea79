use std::time::Duration;

/// How much is kept. The oldest goes first.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use]
pub struct Retention {
    pub(super) age: Duration,
    pub(super) rows: u64,
}

impl Default for Retention {
    /// 30 days, and 50 million samples.
    fn default() -> Self {
        Self { age: Duration::from_secs(30 * 86_400), rows: 50_000_000 }
    }
}

impl Retention {
    /// Sets the greatest age.
    pub fn age(self, age: Duration) -> Self {
        Self { age, ..self }
    }

    /// Sets the most samples, and likewise the most alarms.
    pub fn rows(self, rows: u64) -> Self {
        Self { rows, ..self }
    }
}
