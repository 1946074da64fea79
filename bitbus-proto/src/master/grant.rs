use crate::extension::CHECK_BYTES;
use crate::instant::Instant;
use crate::result::Denial;
use crate::time::{Mark, TimeGrant, credible};
use bitbus_link::Timing;
use core::time::Duration;

/// The information in a frame that delivers a grant with no mark.
const PLAIN_GRANT_BYTES: usize = 18;

/// One exchange in which a station told its uptime.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TimeMark {
    pub(super) uptime_micros: u64,
    /// When the order began to leave and when the reply had arrived, by the line's clock.
    pub(super) sent: Instant,
    pub(super) received: Instant,
}

/// The grant for a station, when the master's clock reads `since_1970` at `now`.
///
/// It is tied to the quickest of `marks`, which met the least delay, so no later delay matters.
/// With no marks it holds for the moment that it should arrive.
pub fn time_grant(
    marks: &[TimeMark],
    since_1970: Duration,
    now: Instant,
    timing: Timing,
) -> Result<TimeGrant, Denial> {
    let time = credible(since_1970)?;
    let Some(best) = marks.iter().min_by_key(|mark| mark.received - mark.sent) else {
        return Ok(TimeGrant {
            time: time + timing.usual_time(PLAIN_GRANT_BYTES),
            mark: None,
        });
    };
    let half = (best.received - best.sent) / 2;
    // All but the escapes that `usual_time` allows for.
    let known = timing.usual_time(size_of::<u64>() + CHECK_BYTES + 1);
    let uncertainty_micros =
        u32::try_from(half.saturating_sub(known).as_micros()).unwrap_or(u32::MAX);
    let mark = Some(Mark {
        uptime_micros: best.uptime_micros,
        uncertainty_micros,
    });
    Ok(TimeGrant {
        time: time.saturating_sub(now - (best.sent + half)),
        mark,
    })
}
