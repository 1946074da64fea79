//! The time that the master gives a station, corrected for the line's delay.

use crate::extension::CHECK_BYTES;
use crate::instant::Instant;
use crate::result::Denial;
use crate::time::{Mark, TimeGrant, credible};
use bitbus_link::Timing;
use core::time::Duration;

/// The information in a frame that delivers a grant with no mark.
const PLAIN_GRANT_BYTES: usize = 18;
/// What is sure to cross the line each way for a mark: all but the escapes that `usual_time` adds.
const MARK_BYTES: usize = size_of::<u64>() + CHECK_BYTES + 1;

/// One exchange in which a station told its uptime.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TimeMark {
    pub(super) uptime_micros: u64,
    /// When the order began to leave, by the line's clock.
    pub(super) sent: Instant,
    /// When the reply had arrived, by the line's clock.
    pub(super) received: Instant,
}

impl TimeMark {
    fn round_trip(&self) -> Duration {
        self.received - self.sent
    }
}

/// The grant for a station, when the master's clock reads `since_1970` at `now`.
///
/// It is tied to the quickest of `marks`, which met the least delay, so no later delay matters.
/// With no marks it holds for the moment that it should arrive.
///
/// # Errors
///
/// A [`Denial`] with [`CLOCK_UNSET`](crate::result::CLOCK_UNSET) if `since_1970` is no credible
/// date: see [`credible`].
pub fn time_grant(
    marks: &[TimeMark],
    since_1970: Duration,
    now: Instant,
    timing: Timing,
) -> Result<TimeGrant, Denial> {
    let time = credible(since_1970)?;
    let Some(best) = marks.iter().min_by_key(|mark| mark.round_trip()) else {
        return Ok(TimeGrant {
            time: time + timing.usual_time(PLAIN_GRANT_BYTES),
            mark: None,
        });
    };

    // The station is taken to have read its uptime half way through the exchange. That is wrong by
    // at most the part of each half that the frames' time on the wire does not explain.
    let one_way = best.round_trip() / 2;
    let marked_at = best.sent + one_way;
    let uncertainty = one_way.saturating_sub(timing.usual_time(MARK_BYTES));
    Ok(TimeGrant {
        time: time.saturating_sub(now - marked_at),
        mark: Some(Mark {
            uptime_micros: best.uptime_micros,
            uncertainty_micros: u32::try_from(uncertainty.as_micros()).unwrap_or(u32::MAX),
        }),
    })
}
