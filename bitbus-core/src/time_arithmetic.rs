//! Conversions between kinds of time, none of which can panic.

use crate::time::ClockReading;
use bitbus_proto::time::StationTime;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

const TEN_YEARS: Duration = Duration::from_secs(10 * 365 * 24 * 3600);

/// `time`, cut to a length that can safely be added to any instant.
pub fn bounded(time: Duration) -> Duration {
    time.min(TEN_YEARS)
}

/// A time of day as the protocol holds it. An earlier one becomes 1970.
pub fn since_1970(time: SystemTime) -> Duration {
    time.duration_since(UNIX_EPOCH).unwrap_or_default()
}

/// A station's time as applications see it.
pub fn clock_reading(station_time: StationTime) -> ClockReading {
    ClockReading {
        time: UNIX_EPOCH
            .checked_add(station_time.time)
            .unwrap_or(UNIX_EPOCH),
        synchronised: station_time.synchronised,
    }
}

/// `later - earlier` in seconds, of either sign.
pub fn seconds_between(earlier: SystemTime, later: SystemTime) -> f64 {
    match later.duration_since(earlier) {
        Ok(ahead) => ahead.as_secs_f64(),
        Err(behind) => -behind.duration().as_secs_f64(),
    }
}
