//! Who is polled when. Schedules read no clock and do no I/O.

mod adaptive;
mod fixed;

use bitbus_core::ConfigError;
use bitbus_sdlc::Address;
use std::time::Duration;
use tokio::time::Instant;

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

    pub(crate) fn schedule(self, now: Instant) -> Box<dyn Schedule> {
        match self {
            Self::Every(period) => Box::new(fixed::Fixed::new(period, now)),
            Self::Adaptive { longest_wait } => Box::new(adaptive::Adaptive::new(longest_wait, now)),
        }
    }

    pub(crate) fn longest_wait(self) -> Option<Duration> {
        match self {
            Self::Every(_) => None,
            Self::Adaptive { longest_wait } => Some(longest_wait),
        }
    }
}

/// What came of a poll.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Outcome {
    Silent,
    Empty,
    Request,
}

pub(crate) trait Schedule: Send {
    /// Lists a station that is not listed, as asleep.
    fn add(&mut self, address: Address);

    fn remove(&mut self, address: Address);

    /// A station that is due for a poll. `idle` says that nothing else wants the line.
    fn next(&mut self, now: Instant, idle: bool) -> Option<Address>;

    /// A listed station was polled, or was found silent by other traffic.
    fn record(&mut self, address: Address, outcome: Outcome, now: Instant);

    /// When `next` will have something to say.
    fn deadline(&self, idle: bool) -> Option<Instant>;
}
