//! The station's own clock. The system's is only read, once, as a first guess.

use crate::Station;
use bitbus_core::internal::{TimeGrant, clock_reading, credible, lock, seconds_between, service};
use bitbus_core::time::ClockReading;
use bitbus_core::{Error, Failure};
use std::collections::VecDeque;
use std::time::{Duration, SystemTime};
use tokio::time::{Instant, timeout_at};

const SYNC_PERIOD: Duration = Duration::from_secs(60);
const RETRY_PAUSE: Duration = Duration::from_secs(2);
/// Without the master's time for this long, the clock no longer counts as synchronised.
const TRUSTED_FOR: Duration = Duration::from_secs(600);
/// No crystal is this far off, so a larger difference is the master's clock being set.
const LARGEST_DRIFT: f64 = 1e-3;
/// A measurement of the drift that could be wrong by more than this is not used.
const WORST_USABLE: f64 = 2e-4;
/// The drift is the median of this many measurements, so that one small step does not count.
const DRIFTS_KEPT: usize = 5;

/// The master's time at one moment of the station's uptime, both in seconds.
#[derive(Clone, Copy)]
struct Fix {
    uptime: f64,
    time: SystemTime,
    uncertainty: f64,
}

pub(crate) struct Clock {
    started: Instant,
    /// 1, unless a bad crystal is being simulated.
    crystal: f64,
    fix: Fix,
    drifts: VecDeque<f64>,
    drift: f64,
    synchronised_at: Option<Instant>,
}

impl Clock {
    pub fn new(time: SystemTime, simulated_ppm: f64) -> Self {
        Self {
            started: Instant::now(),
            crystal: 1.0 + simulated_ppm / 1e6,
            fix: Fix { uptime: 0.0, time, uncertainty: f64::INFINITY },
            drifts: VecDeque::new(),
            drift: 0.0,
            synchronised_at: None,
        }
    }

    pub fn uptime_micros(&self, at: Instant) -> u64 {
        (self.uptime(at) * 1e6).round() as u64
    }

    pub fn read(&self) -> ClockReading {
        let since_fix = (self.uptime(Instant::now()) - self.fix.uptime) * (1.0 + self.drift);
        let time =
            self.fix.time.checked_add(Duration::try_from_secs_f64(since_fix).unwrap_or_default());
        clock_reading(
            time.unwrap_or(self.fix.time),
            self.synchronised_at.is_some_and(|at| at.elapsed() < TRUSTED_FOR),
        )
    }

    /// Keeps running, but no longer counts as synchronised.
    pub fn doubt(&mut self) {
        self.synchronised_at = None;
    }

    pub fn set(&mut self, grant: TimeGrant) -> Result<(), Failure> {
        let (time, now) = (credible(grant.time)?, self.uptime(Instant::now()));
        let fix = match grant.mark {
            Some(mark) => Fix {
                uptime: mark.uptime_micros as f64 / 1e6,
                time,
                uncertainty: f64::from(mark.uncertainty_micros) / 1e6,
            },
            None => Fix { uptime: now, time, uncertainty: f64::INFINITY },
        };
        if !(-1.0..SYNC_PERIOD.as_secs_f64()).contains(&(now - fix.uptime)) {
            return Err(Failure::new(
                Failure::BAD_ARGUMENTS,
                "the time mark is not a recent one of this station",
            ));
        }
        self.measure_drift(fix);
        (self.fix, self.synchronised_at) = (fix, Some(Instant::now()));
        Ok(())
    }

    fn measure_drift(&mut self, fix: Fix) {
        let span = fix.uptime - self.fix.uptime;
        let drift = seconds_between(self.fix.time, fix.time) / span - 1.0;
        let precise =
            span >= 10.0 && (fix.uncertainty + self.fix.uncertainty) / span < WORST_USABLE;
        if precise && drift.abs() < LARGEST_DRIFT {
            if self.drifts.len() == DRIFTS_KEPT {
                self.drifts.pop_front();
            }
            self.drifts.push_back(drift);
            let mut sorted = Vec::from(self.drifts.clone());
            sorted.sort_by(f64::total_cmp);
            self.drift = sorted[(sorted.len() - 1) / 2].midpoint(sorted[sorted.len() / 2]);
        }
    }

    fn uptime(&self, at: Instant) -> f64 {
        at.saturating_duration_since(self.started).as_secs_f64() * self.crystal
    }
}

impl Station {
    /// The station's time, and whether it is the master's.
    pub fn clock(&self) -> ClockReading {
        lock(&self.shared.clock).read()
    }

    /// Asks the master for the time now, without waiting for the minute.
    pub async fn synchronise(&self) -> Result<ClockReading, Error> {
        let response = self.request(service::ASK_TIME, &[]).await;
        let mut clock = lock(&self.shared.clock);
        if response
            .as_ref()
            .err()
            .and_then(Error::failure)
            .is_some_and(|it| it.code() == Failure::CLOCK_UNSET)
        {
            clock.doubt();
        }
        clock
            .set(TimeGrant::parse(&response?)?)
            .map_err(|_| Error::Unknown(bitbus_core::Cause::BadReply))?;
        Ok(clock.read())
    }
}

/// Asks for the time once a master has shown that it polls, and then every minute.
pub(crate) async fn keep_synchronised(station: Station) {
    station.shared.contact.first_poll().await;
    let mut was_synchronised = None;
    loop {
        let asked = Instant::now();
        let result = station.synchronise().await;
        let synchronised = station.clock().synchronised;
        match &result {
            _ if was_synchronised.replace(synchronised) == Some(synchronised) => {}
            Ok(_) => tracing::info!("station {} has the master's time", station.address()),
            Err(error) if !synchronised => {
                tracing::warn!("station {} is not synchronised: {error}", station.address())
            }
            Err(_) => {}
        }
        let next = match result {
            Ok(_) | Err(Error::Refused(_) | Error::Unknown(bitbus_core::Cause::BadReply)) => {
                asked + SYNC_PERIOD
            }
            Err(_) => Instant::now() + RETRY_PAUSE,
        };
        let _ = timeout_at(next, station.shared.sync_wanted.notified()).await;
    }
}
