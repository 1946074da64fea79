//! The time of day as it travels: 32 bits of seconds since 1970, and 32 of fraction. Here it is a
//! [`Duration`] since 1970.

use crate::fields::{Fields, Malformed, Put};
use crate::result::{self, Denial};
use core::time::Duration;

/// 2020-01-01. A computer that says it is earlier has lost its time.
const EARLIEST_CREDIBLE: u64 = 1_577_836_800;

const NANOS_PER_SECOND: u64 = 1_000_000_000;

fn put_time<P: Put>(out: P, time: Duration) -> P {
    let seconds = u32::try_from(time.as_secs()).unwrap_or(u32::MAX);
    // Rounding up here and down in `take_time` gives the same nanosecond back.
    let fraction = (u64::from(time.subsec_nanos()) << 32).div_ceil(NANOS_PER_SECOND);
    out.u32(seconds).u32(fraction as u32)
}

fn take_time(fields: &mut Fields<'_>) -> Result<Duration, Malformed> {
    let seconds = fields.u32()?;
    let fraction = fields.u32()?;
    let nanos = (u64::from(fraction) * NANOS_PER_SECOND) >> 32;
    Ok(Duration::new(seconds.into(), nanos as u32))
}

/// Checks that `time`, since 1970, could be today's.
///
/// # Errors
///
/// A [`Denial`] with [`CLOCK_UNSET`](result::CLOCK_UNSET) for a time before 2020, or past what 32
/// bits of seconds hold.
pub fn credible(time: Duration) -> Result<Duration, Denial> {
    if !(EARLIEST_CREDIBLE..=u32::MAX.into()).contains(&time.as_secs()) {
        let reason = "the master's clock is not set: set that computer's date";
        return Err(Denial::new(result::CLOCK_UNSET, reason));
    }
    Ok(time)
}

/// The master's time, for a station.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TimeGrant {
    /// What the master's clock read.
    pub time: Duration,
    /// When it read so. Without a mark, just as the grant arrives.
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

impl TimeGrant {
    /// Appends it as it travels.
    pub fn put<P: Put>(&self, out: P) -> P {
        let out = put_time(out, self.time);
        match self.mark {
            Some(mark) => out.u64(mark.uptime_micros).u32(mark.uncertainty_micros),
            None => out,
        }
    }

    /// Reads what [`put`](Self::put) wrote.
    ///
    /// # Errors
    ///
    /// [`Malformed`] if the bytes end within the time or the mark.
    pub fn parse(bytes: &[u8]) -> Result<Self, Malformed> {
        let mut fields = Fields(bytes);
        let time = take_time(&mut fields)?;
        if fields.is_empty() {
            return Ok(Self { time, mark: None });
        }
        let mark = Mark {
            uptime_micros: fields.u64()?,
            uncertainty_micros: fields.u32()?,
        };
        Ok(Self {
            time,
            mark: Some(mark),
        })
    }
}

/// What a station's clock says, which is the reply to "read clock".
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct StationTime {
    /// The time since 1970.
    pub time: Duration,
    /// Whether the master has set it within the last ten minutes, and has not lost its own since.
    pub synchronised: bool,
}

impl StationTime {
    /// Appends it as it travels.
    pub fn put<P: Put>(&self, out: P) -> P {
        put_time(out, self.time).u8(self.synchronised.into())
    }

    /// Reads what [`put`](Self::put) wrote.
    ///
    /// # Errors
    ///
    /// [`Malformed`] for fewer than nine bytes.
    pub fn parse(bytes: &[u8]) -> Result<Self, Malformed> {
        let mut fields = Fields(bytes);
        Ok(Self {
            time: take_time(&mut fields)?,
            synchronised: fields.u8()? != 0,
        })
    }
}
