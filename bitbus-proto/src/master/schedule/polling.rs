use super::interface::Schedule;
use super::{adaptive, fixed};
use crate::ConfigError;
use crate::instant::Instant;
use alloc::boxed::Box;
use alloc::format;
use alloc::string::String;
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
            false => Err(ConfigError::new(format!(
                "{time:?} is no time for polling: use 1 ms to 1 h"
            ))),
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

    /// Why fixed polling is too slow for so many stations, if it is. A station holds back its
    /// requests after 10 s without a word from the master.
    pub fn shortfall(self, stations: usize) -> Option<String> {
        const STATIONS_PATIENCE: Duration = Duration::from_secs(10);
        let round = self.round(stations);
        (matches!(self, Self::Every(_)) && round > STATIONS_PATIENCE).then(|| {
            format!(
                "a round of {stations} polls takes {:.1} s, and a station expects one within 10 s: \
                 use a period of {} ms or less, or adaptive polling with a longest wait",
                round.as_secs_f64(),
                STATIONS_PATIENCE.as_millis() / stations as u128
            )
        })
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
