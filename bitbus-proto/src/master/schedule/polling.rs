use super::interface::Schedule;
use super::{adaptive, fixed};
use crate::ConfigError;
use crate::instant::Instant;
use alloc::boxed::Box;
use alloc::format;
use core::time::Duration;

/// How the master polls the stations' request mailboxes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Polling {
    /// The paper's rule: one station each period, every awake one in list order and then the next
    /// asleep one.
    Every(Duration),
    /// Polls whenever the line is idle, and ahead of other work when a station has waited for half
    /// of `longest_wait`. Silent stations are tried less and less often, down to once in 5 s.
    Adaptive {
        /// The longest that an awake station's request should wait to be fetched.
        longest_wait: Duration,
    },
}

impl Default for Polling {
    /// The paper's 10 Hz.
    fn default() -> Self {
        Self::Every(Duration::from_millis(100))
    }
}

impl Polling {
    /// Checks that the time is from 1 ms to 1 h, as starting a master does.
    pub fn check(self) -> Result<(), ConfigError> {
        let (Self::Every(time) | Self::Adaptive { longest_wait: time }) = self;
        match (Duration::from_millis(1)..=Duration::from_secs(3600)).contains(&time) {
            true => Ok(()),
            false => {
                Err(ConfigError::new(format!("{time:?} is no time for polling: use 1 ms to 1 h")))
            }
        }
    }

    /// About how long a station waits for its poll, when so many are listed.
    #[doc(hidden)]
    pub fn round(self, stations: usize) -> Duration {
        match self {
            Self::Every(period) => period.saturating_mul(stations as u32),
            Self::Adaptive { longest_wait } => longest_wait,
        }
    }

    pub(in crate::master) fn schedule(self) -> Box<dyn Schedule> {
        let now = Instant::START;
        match self {
            Self::Every(period) => Box::new(fixed::Fixed::new(period, now)),
            Self::Adaptive { longest_wait } => Box::new(adaptive::Adaptive::new(longest_wait, now)),
        }
    }

    pub(in crate::master) fn longest_wait(self) -> Option<Duration> {
        match self {
            Self::Every(_) => None,
            Self::Adaptive { longest_wait } => Some(longest_wait),
        }
    }
}
