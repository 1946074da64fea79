//! Checks the master's clock, which dates every sample and sets every station's.

use bitbus_core::internal::{seconds_between, since_1970};
use bitbus_proto::time::credible;
use std::time::{Duration, SystemTime};
use tokio::time::Instant;

/// Time servers make smaller steps than this in ordinary work.
const MAX_STEP_SECONDS: f64 = 5.0;
/// A jump is over at once, but is shown as raised for this long.
const JUMP_SHOWN: Duration = Duration::from_secs(60);

struct Jump {
    at: Instant,
    /// Negative if the clock went back.
    seconds: f64,
}

/// Compares the wall clock with the runtime's, which cannot jump.
pub(super) struct ClockWatch {
    /// Both clocks at the last check.
    last_time: SystemTime,
    last_instant: Instant,
    last_jump: Option<Jump>,
}

impl ClockWatch {
    /// `last_logged` is the latest time that an earlier run stored. If that is still to come, the
    /// clock has gone back.
    pub fn new(now: SystemTime, last_logged: Option<SystemTime>) -> Self {
        Self {
            last_time: last_logged.map_or(now, |logged| logged.max(now)),
            last_instant: Instant::now(),
            last_jump: None,
        }
    }

    /// What is wrong with the clock, which now reads `time`.
    pub fn check(&mut self, time: SystemTime) -> Option<String> {
        let now = Instant::now();
        let really_passed = (now - self.last_instant).as_secs_f64();
        let seconds = seconds_between(self.last_time, time) - really_passed;
        self.last_time = time;
        self.last_instant = now;
        if seconds.abs() > MAX_STEP_SECONDS {
            self.last_jump = Some(Jump { at: now, seconds });
        }

        if credible(since_1970(time)).is_err() {
            let warning =
                "the master's clock is not set, so stations get no time: set this computer's date";
            return Some(warning.to_owned());
        }
        let jump = self.last_jump.as_ref()?;
        if jump.at.elapsed() >= JUMP_SHOWN {
            return None;
        }
        let size = jump.seconds.abs();
        let direction = if jump.seconds < 0.0 {
            "back"
        } else {
            "ahead, or the computer slept"
        };
        Some(format!(
            "the master's clock jumped {size:.0} s {direction}: check its date"
        ))
    }
}
