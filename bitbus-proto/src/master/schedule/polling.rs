//! The user's choice of schedule.

use super::Schedule;
use super::adaptive::Adaptive;
use super::fixed::Fixed;
use crate::ConfigError;
use alloc::boxed::Box;
use alloc::format;
use alloc::string::String;
use core::time::Duration;

/// The limits of a period or a longest wait.
const MIN_TIME: Duration = Duration::from_millis(1);
const MAX_TIME: Duration = Duration::from_secs(3600);
/// A station holds back its requests after this long without a frame from the master.
const STATION_TIMEOUT: Duration = Duration::from_secs(10);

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
    ///
    /// # Errors
    ///
    /// A [`ConfigError`] that names the limits, if the period or the longest wait is outside them.
    pub fn check(self) -> Result<(), ConfigError> {
        let (Self::Every(time) | Self::Adaptive { longest_wait: time }) = self;
        if !(MIN_TIME..=MAX_TIME).contains(&time) {
            let message = format!("{time:?} is no time for polling: use 1 ms to 1 h");
            return Err(ConfigError::new(message));
        }
        Ok(())
    }

    /// About how long a station waits for its poll, when so many are listed.
    ///
    /// `bitbus-master` needs it to pace the collection of records.
    #[doc(hidden)]
    pub fn round(self, stations: usize) -> Duration {
        match self {
            Self::Every(period) => period.saturating_mul(stations as u32),
            Self::Adaptive { longest_wait } => longest_wait,
        }
    }

    /// Why fixed polling is too slow for so many stations, if it is. A station holds back its
    /// requests after 10 s without a frame from the master.
    pub fn shortfall(self, stations: usize) -> Option<String> {
        let round = self.round(stations);
        if !matches!(self, Self::Every(_)) || round <= STATION_TIMEOUT {
            return None;
        }
        Some(format!(
            "a round of {stations} polls takes {:.1} s, and a station expects one within 10 s: \
             use a period of {} ms or less, or adaptive polling with a longest wait",
            round.as_secs_f64(),
            STATION_TIMEOUT.as_millis() / stations as u128
        ))
    }

    pub(in crate::master) fn schedule(self) -> Box<dyn Schedule> {
        match self {
            Self::Every(period) => Box::new(Fixed::new(period)),
            Self::Adaptive { longest_wait } => Box::new(Adaptive::new(longest_wait)),
        }
    }

    pub(in crate::master) fn longest_wait(self) -> Option<Duration> {
        match self {
            Self::Every(_) => None,
            Self::Adaptive { longest_wait } => Some(longest_wait),
        }
    }
}
