//! Exponential back-off.

use core::time::Duration;

/// A delay that doubles with each failure in a row, up to a limit.
///
/// It is only the rule. The caller counts the failures, and starts again from 0 after a success.
#[derive(Clone, Copy, Debug)]
pub struct Backoff {
    first: Duration,
    max: Duration,
}

impl Backoff {
    /// Waits `first` after one failure, and never longer than `max`.
    pub const fn new(first: Duration, max: Duration) -> Self {
        Self { first, max }
    }

    /// How long to wait after `failures` failures in a row. With none, there is no wait.
    pub fn delay(self, failures: u32) -> Duration {
        let Some(doublings) = failures.checked_sub(1) else {
            return Duration::ZERO;
        };
        let factor = 2_u32.saturating_pow(doublings);
        self.first.saturating_mul(factor).min(self.max)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_doubles_up_to_its_limit_and_stays_there() {
        let backoff = Backoff::new(Duration::from_secs(2), Duration::from_secs(60));
        let failures = [0, 1, 2, 3, 5, 6, 33, u32::MAX];
        let seconds = failures.map(|count| backoff.delay(count).as_secs());
        assert_eq!(seconds, [0, 2, 4, 8, 32, 60, 60, 60]);
    }
}
