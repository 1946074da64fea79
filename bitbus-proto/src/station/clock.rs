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
const LARGEST_DRIFT_PPB: u64 = 1_000_000;
/// A measurement of the drift over less time, or that could be 200 ppm wrong, is not used.
const MIN_SPAN_MILLIS: u64 = 10_000;
const WORST_USABLE_PPB: u64 = 200_000;
/// The drift is the median of this many measurements, so that one small step does not count.
const DRIFTS_KEPT: usize = 5;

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
    /// By how much the master's clock is the faster, in parts per billion, oldest first.
    drifts: ArrayVec<i32, DRIFTS_KEPT>,
    drift: i32,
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
        let gain = (since_fix / 1_000_000).saturating_mul(self.drift.unsigned_abs().into()) / 1000;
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
    pub fn set(&mut self, grant: &[u8], now: Instant) -> Result<(), Denial> {
        let TimeGrant { time, mark } = TimeGrant::parse(grant)?;
        let fix = Fix {
            uptime: mark.map_or(now, |it| {
                Instant::from_nanos(it.uptime_micros.saturating_mul(1000))
            }),
            time: nanos(credible(time)?),
            uncertainty_micros: mark.map(|mark| mark.uncertainty_micros),
        };
        if fix.uptime > now + MARK_AHEAD || fix.uptime + SYNC_PERIOD <= now {
            let reason = "the time mark is not a recent one of this station";
            return Err(Denial::new(result::BAD_ARGUMENTS, reason));
        }
        if let Some(drift) = drift_between(self.fix, fix) {
            self.note_drift(drift);
        }
        (self.fix, self.synchronised_at) = (fix, Some(now));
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
        // Found by counting, since a sort takes kilobytes of code.
        let ranked = |rank: usize| {
            let reaches = |drift: &i32| self.drifts.iter().filter(|it| *it <= drift).count() > rank;
            self.drifts
                .iter()
                .copied()
                .filter(reaches)
                .min()
                .unwrap_or(0)
        };
        self.drift = (ranked((self.drifts.len() - 1) / 2) + ranked(self.drifts.len() / 2)) / 2;
    }
}

/// `None` unless the two fixes measure it well. Nanoseconds for each millisecond are ppm.
fn drift_between(earlier: Fix, later: Fix) -> Option<i32> {
    let span = later
        .uptime
        .as_nanos()
        .checked_sub(earlier.uptime.as_nanos())?;
    let millis = span / 1_000_000;
    let ppb = |nanos: u64| nanos.saturating_mul(1000).checked_div(millis);
    let doubt = u64::from(earlier.uncertainty_micros?) + u64::from(later.uncertainty_micros?);
    let passed = later.time.checked_sub(earlier.time)?;
    let size = ppb(passed.abs_diff(span))?;
    let is_usable = millis >= MIN_SPAN_MILLIS
        && ppb(doubt * 1000)? < WORST_USABLE_PPB
        && size < LARGEST_DRIFT_PPB;
    is_usable.then(|| {
        if passed < span {
            -(size as i32)
        } else {
            size as i32
        }
    })
}
