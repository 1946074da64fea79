//! A station's time of day.
//!
//! Each grant from the master is a *fix*: what the master's clock read at one moment of the station's
//! uptime. The clock reads the last fix plus the uptime since. Two fixes also measure the *drift* of
//! the station's crystal, which corrects that uptime.

use crate::instant::{Instant, nanos};
use crate::memory::List;
use crate::result::{self, Denial};
use crate::time::{StationTime, TimeGrant, credible};
use arrayvec::ArrayVec;
use core::time::Duration;

/// The paper's period for asking the time.
const SYNC_PERIOD: Duration = Duration::from_secs(60);
const RETRY_PAUSE: Duration = Duration::from_secs(2);
/// A mark may seem this far in the future, since it allows for the turnaround.
const MARK_AHEAD: Duration = Duration::from_secs(1);
/// Without the master's time for this long, the clock no longer counts as synchronised.
const TRUSTED_FOR: Duration = Duration::from_secs(600);
/// No crystal is 1,000 ppm off, so a larger difference is the master's clock being set.
const MAX_DRIFT_PPB: u64 = 1_000_000;
/// A measurement of the drift over less time is not used.
const MIN_SPAN_MILLIS: u64 = 10_000;
/// Nor is one that could be 200 ppm wrong.
const MAX_UNCERTAINTY_PPB: u64 = 200_000;
/// The drift is the median of this many measurements, so that one small step does not count.
const MAX_MEASUREMENTS: usize = 5;

/// The master's time at one moment of the station's uptime.
#[derive(Clone, Copy)]
struct Fix {
    uptime: Instant,
    /// In nanoseconds since 1970, which last until the year 2554.
    time: u64,
    /// Unknown without a time mark.
    uncertainty_micros: Option<u32>,
}

/// A station's time of day: its uptime, corrected by the master's grants.
///
/// It uses whole numbers only, since a small processor has no floating point.
pub struct Clock {
    fix: Fix,
    /// The latest measurements of the drift, oldest first.
    drifts: ArrayVec<i32, MAX_MEASUREMENTS>,
    /// Their median: by how much the master's clock is the faster, in parts per billion.
    drift: i32,
    /// When the last grant came, unless the clock has been distrusted since.
    synchronised_at: Option<Instant>,
}

impl Clock {
    /// A clock that read `first_guess` since 1970 when the station started.
    pub fn new(first_guess: Duration) -> Self {
        let fix = Fix {
            uptime: Instant::START,
            time: nanos(first_guess),
            uncertainty_micros: None,
        };
        Self {
            fix,
            drifts: ArrayVec::new_const(),
            drift: 0,
            synchronised_at: None,
        }
    }

    /// What it reads at `now`.
    pub fn read(&self, now: Instant) -> StationTime {
        let since_fix = now.as_nanos().saturating_sub(self.fix.uptime.as_nanos());
        // Milliseconds times parts per billion are picoseconds.
        let millis = since_fix / 1_000_000;
        let gain = millis.saturating_mul(self.drift.unsigned_abs().into()) / 1000;
        let passed = if self.drift < 0 {
            since_fix - gain
        } else {
            since_fix.saturating_add(gain)
        };
        StationTime {
            time: Duration::from_nanos(self.fix.time.saturating_add(passed)),
            synchronised: self
                .synchronised_at
                .is_some_and(|at| now < at + TRUSTED_FOR),
        }
    }

    /// Keeps running, but no longer counts as synchronised.
    pub fn doubt(&mut self) {
        self.synchronised_at = None;
    }

    /// Takes the grant in a "set clock" command, or in the response to "ask time".
    ///
    /// # Errors
    ///
    /// A [`Denial`] with [`CLOCK_UNSET`](result::CLOCK_UNSET) if the time is no credible date, or
    /// with [`BAD_ARGUMENTS`](result::BAD_ARGUMENTS) if the grant is malformed, or its mark is in
    /// the future or over a minute old. The clock is then unchanged.
    pub fn set(&mut self, grant: &[u8], now: Instant) -> Result<(), Denial> {
        let TimeGrant { time, mark } = TimeGrant::parse(grant)?;
        let uptime = match mark {
            Some(mark) => Instant::from_nanos(mark.uptime_micros.saturating_mul(1000)),
            None => now,
        };
        let fix = Fix {
            uptime,
            time: nanos(credible(time)?),
            uncertainty_micros: mark.map(|mark| mark.uncertainty_micros),
        };
        if uptime > now + MARK_AHEAD || uptime + SYNC_PERIOD <= now {
            let reason = "the time mark is not a recent one of this station";
            return Err(Denial::new(result::BAD_ARGUMENTS, reason));
        }

        if let Some(drift) = drift_between(self.fix, fix) {
            self.note_drift(drift);
        }
        self.fix = fix;
        self.synchronised_at = Some(now);
        Ok(())
    }

    /// The pause after a request for the time that `took` so long. One that the master answered,
    /// even with a refusal, is repeated every minute, and any other soon.
    pub fn pause_after_request(was_answered: bool, took: Duration) -> Duration {
        if was_answered {
            SYNC_PERIOD.saturating_sub(took)
        } else {
            RETRY_PAUSE
        }
    }

    fn note_drift(&mut self, drift: i32) {
        if self.drifts.is_full() {
            self.drifts.take_first(|_| true);
        }
        let _ = self.drifts.try_push(drift);

        let count = self.drifts.len();
        let lower_middle = nth_smallest(&self.drifts, (count - 1) / 2);
        let upper_middle = nth_smallest(&self.drifts, count / 2);
        self.drift = (lower_middle + upper_middle) / 2;
    }
}

/// What would be at index `n` if `values` were sorted. It is found by counting, since a sort takes
/// kilobytes of code.
fn nth_smallest(values: &[i32], n: usize) -> i32 {
    let count_up_to = |limit: i32| values.iter().filter(|value| **value <= limit).count();
    let large_enough = values.iter().filter(|value| count_up_to(**value) > n);
    large_enough.copied().min().unwrap_or(0)
}

/// The drift in parts per billion. `None` unless the two fixes measure it well.
fn drift_between(earlier: Fix, later: Fix) -> Option<i32> {
    let by_station = later
        .uptime
        .as_nanos()
        .checked_sub(earlier.uptime.as_nanos())?;
    let by_master = later.time.checked_sub(earlier.time)?;
    let span_millis = by_station / 1_000_000;
    if span_millis < MIN_SPAN_MILLIS {
        return None;
    }

    // A nanosecond in each millisecond is 1,000 parts per billion.
    let ppb = |nanos: u64| nanos.saturating_mul(1000) / span_millis;
    let uncertainty_micros =
        u64::from(earlier.uncertainty_micros?) + u64::from(later.uncertainty_micros?);
    let size = ppb(by_master.abs_diff(by_station));
    if ppb(uncertainty_micros * 1000) >= MAX_UNCERTAINTY_PPB || size >= MAX_DRIFT_PPB {
        return None;
    }

    let size = size as i32;
    Some(if by_master < by_station { -size } else { size })
}
