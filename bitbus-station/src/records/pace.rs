//! How often a file that keeps being rewritten is archived.
//!
//! A *file version* is what a file holds between two rewrites. To archive each version of a status
//! file would leave a heap of copies. So a version is archived once it has *settled*, by lasting
//! long enough, and each that is archived makes the next wait longer. The number of copies then
//! grows with the logarithm of time, and the last version is always among them.

use bitbus_common::Backoff;
use std::time::Duration;

/// The longest that a file version must last to be archived.
pub const MAX_SETTLE_TIME: Duration = Duration::from_secs(3600);

const SETTLE_TIME: Backoff = Backoff::new(Duration::from_secs(2), MAX_SETTLE_TIME);
const DEADLINE: Backoff = Backoff::new(Duration::from_secs(600), Duration::from_secs(24 * 3600));

/// How many versions of one file have been archived.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Pace {
    /// Those that had settled.
    pub settled: u8,
    /// Those that were taken at the deadline, since the file would not settle.
    pub forced: u8,
}

impl Pace {
    /// How long a version must last: 2 s, 8 s, 32 s and so on, up to an hour.
    pub fn settle_time(self) -> Duration {
        // Two doublings for each version.
        SETTLE_TIME.delay(2 * u32::from(self.settled) + 1)
    }

    /// After how long one is taken anyway: 10 min, 20 min, 40 min and so on, up to a day.
    pub fn deadline(self) -> Duration {
        DEADLINE.delay(u32::from(self.forced) + 1)
    }

    pub fn count_settled(&mut self) {
        self.settled = self.settled.saturating_add(1);
    }

    pub fn count_forced(&mut self) {
        self.forced = self.forced.saturating_add(1);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_version_lengthens_the_waits_up_to_their_limits() {
        let paces = [0, 1, 2, 5, 7, 8, u8::MAX].map(|count| Pace {
            settled: count,
            forced: count,
        });
        assert_eq!(
            paces.map(|pace| pace.settle_time().as_secs()),
            [2, 8, 32, 2048, 3600, 3600, 3600]
        );
        assert_eq!(
            paces.map(|pace| pace.deadline().as_secs() / 60),
            [10, 20, 40, 320, 1280, 1440, 1440]
        );
    }
}
