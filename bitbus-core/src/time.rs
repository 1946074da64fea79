//! Wall clocks, and time as it travels: 32 bits of seconds since 1970 and 32 of fraction.

use std::sync::Arc;
use std::time::{Duration, SystemTime, UNIX_EPOCH};
use tokio::time::Instant;

/// 2020-01-01. A computer that says it is earlier has lost its time.
const EARLIEST_CREDIBLE: Duration = Duration::from_secs(1_577_836_800);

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

pub(crate) mod wire {
    use super::*;
    use crate::Failure;
    use crate::fields::{Fields, Malformed, Put};

    fn put_time(out: Vec<u8>, time: SystemTime) -> Vec<u8> {
        let since = time.duration_since(UNIX_EPOCH).unwrap_or_default();
        let fraction = (u64::from(since.subsec_nanos()) << 32).div_ceil(1_000_000_000);
        out.u32(u32::try_from(since.as_secs()).unwrap_or(u32::MAX)).u32(fraction as u32)
    }

    fn take_time(fields: &mut Fields<'_>) -> Result<SystemTime, Malformed> {
        let (seconds, fraction) = (fields.u32()?, fields.u32()?);
        Ok(UNIX_EPOCH
            + Duration::new(seconds.into(), ((u64::from(fraction) * 1_000_000_000) >> 32) as u32))
    }

    /// Refuses a time before 2020, or past what 32 bits of seconds hold.
    pub fn credible(time: SystemTime) -> Result<SystemTime, Failure> {
        match time.duration_since(UNIX_EPOCH) {
            Ok(since) if since >= EARLIEST_CREDIBLE && since.as_secs() <= u32::MAX.into() => {
                Ok(time)
            }
            _ => Err(Failure::new(
                Failure::CLOCK_UNSET,
                "the master's clock is not set: set that computer's date",
            )),
        }
    }

    /// `later - earlier` in seconds, of either sign.
    pub fn seconds_between(earlier: SystemTime, later: SystemTime) -> f64 {
        later
            .duration_since(earlier)
            .map_or_else(|error| -error.duration().as_secs_f64(), |ahead| ahead.as_secs_f64())
    }

    /// The master's time, for a station.
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub struct TimeGrant {
        /// What the master's clock read.
        pub time: SystemTime,
        /// When it read so. Without a mark, just before the grant was sent.
        pub mark: Option<Mark>,
    }

    /// A moment that both ends observed.
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub struct Mark {
        /// The station's own count of microseconds.
        pub uptime_micros: u64,
        /// The most by which the two observations can differ.
        pub uncertainty_micros: u32,
    }

    #[allow(missing_docs, reason = "a pair of conversions")]
    impl TimeGrant {
        pub fn to_bytes(&self) -> Vec<u8> {
            let out = put_time(Vec::new(), self.time);
            match self.mark {
                Some(mark) => out.u64(mark.uptime_micros).u32(mark.uncertainty_micros),
                None => out,
            }
        }

        pub fn parse(bytes: &[u8]) -> Result<Self, Malformed> {
            let mut fields = Fields(bytes);
            let time = take_time(&mut fields)?;
            if fields.is_empty() {
                return Ok(Self { time, mark: None });
            }
            Ok(Self {
                time,
                mark: Some(Mark {
                    uptime_micros: fields.u64()?,
                    uncertainty_micros: fields.u32()?,
                }),
            })
        }
    }

    /// A reading as a station's clock gives it.
    pub fn clock_reading(time: SystemTime, synchronised: bool) -> ClockReading {
        ClockReading { time, synchronised }
    }

    /// The reply to "read clock".
    pub fn encode_reading(reading: ClockReading) -> Vec<u8> {
        put_time(Vec::new(), reading.time).u8(reading.synchronised.into())
    }

    /// Reads the reply to "read clock".
    pub fn decode_reading(bytes: &[u8]) -> Result<ClockReading, Malformed> {
        let mut fields = Fields(bytes);
        Ok(ClockReading { time: take_time(&mut fields)?, synchronised: fields.u8()? != 0 })
    }
}
