//! The time of a kept sample: the master's, as well as the station can know it.

use bitbus_core::internal::since_1970;
use bitbus_proto::time::StationTime;
use std::time::{Duration, SystemTime};
use tokio::time::Instant;

/// Microseconds since 1970.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Stamp {
    pub time: i64,
    /// No master has been heard since the station started.
    pub is_guessed: bool,
}

pub(super) fn micros(time: Duration) -> i64 {
    time.as_micros().try_into().unwrap_or(i64::MAX)
}

pub(super) struct Stamper {
    /// This computer's time at the start, plus how far the master was ahead of it in the last run.
    guess: (i64, Instant),
    /// The time in the master's last plan, which is late by the plan's way here.
    told: Option<(i64, Instant)>,
    /// The station's clock runs on well after its synchronisation has lapsed.
    was_synchronised: bool,
}

fn carried_on((time, at): (i64, Instant)) -> i64 {
    time.saturating_add(micros(at.elapsed()))
}

impl Stamper {
    pub fn new(own_time: SystemTime, master_ahead: i64) -> Self {
        let guess = (
            micros(since_1970(own_time)).saturating_add(master_ahead),
            Instant::now(),
        );
        Self {
            guess,
            told: None,
            was_synchronised: false,
        }
    }

    pub fn hear(&mut self, master_time: i64) {
        self.told = Some((master_time, Instant::now()));
    }

    pub fn stamp(&mut self, clock: StationTime) -> Stamp {
        self.was_synchronised |= clock.synchronised;
        let known = self
            .was_synchronised
            .then(|| micros(clock.time))
            .or(self.told.map(carried_on));
        Stamp {
            time: known.unwrap_or_else(|| carried_on(self.guess)),
            is_guessed: known.is_none(),
        }
    }

    /// By how much this run's guesses were early.
    pub fn correction(&mut self, clock: StationTime) -> i64 {
        self.stamp(clock)
            .time
            .saturating_sub(carried_on(self.guess))
    }
}
