//! Wall clocks.

use bitbus_proto::time::StationTime;
use std::sync::Arc;
use std::time::{Duration, SystemTime, UNIX_EPOCH};
use tokio::time::Instant;

/// A source of the time of day. Timeouts never use it.
#[derive(Clone)]
pub struct WallClock(Arc<dyn Fn() -> SystemTime + Send + Sync>);

impl WallClock {
    /// The system's clock.
    pub fn system() -> Self {
        Self::new(SystemTime::now)
    }

    /// A clock that reads `start` now and follows tokio's, paused or not.
    pub fn simulated(start: SystemTime) -> Self {
        let origin = Instant::now();
        Self::new(move || start.checked_add(origin.elapsed()).unwrap_or(start))
    }

    /// Any other source, such as a GPS receiver. `read` must not block.
    pub fn new(read: impl Fn() -> SystemTime + Send + Sync + 'static) -> Self {
        Self(Arc::new(read))
    }

    /// The time now.
    pub fn now(&self) -> SystemTime {
        (self.0)()
    }
}

impl Default for WallClock {
    fn default() -> Self {
        Self::system()
    }
}

/// What a station's clock says.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ClockReading {
    /// The time. Before the first synchronisation it is the station computer's own.
    pub time: SystemTime,
    /// Whether the master has set it within the last ten minutes, and has not lost its own since.
    pub synchronised: bool,
}

/// A time of day as the protocol holds it. An earlier one becomes 1970.
#[doc(hidden)]
pub fn since_1970(time: SystemTime) -> Duration {
    time.duration_since(UNIX_EPOCH).unwrap_or_default()
}

#[doc(hidden)]
pub fn clock_reading(StationTime { time, synchronised }: StationTime) -> ClockReading {
    ClockReading {
        time: UNIX_EPOCH.checked_add(time).unwrap_or(UNIX_EPOCH),
        synchronised,
    }
}

/// `later - earlier` in seconds, of either sign.
#[doc(hidden)]
pub fn seconds_between(earlier: SystemTime, later: SystemTime) -> f64 {
    later.duration_since(earlier).map_or_else(
        |error| -error.duration().as_secs_f64(),
        |ahead| ahead.as_secs_f64(),
    )
}
