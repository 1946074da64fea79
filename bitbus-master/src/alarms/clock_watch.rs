//! Finds reasons to doubt the master's clock, which dates every sample and sets every station's.

use bitbus_core::internal::{seconds_between, since_1970};
use bitbus_proto::time::credible;
use std::time::{Duration, SystemTime};
use tokio::time::Instant;

/// Time servers make smaller steps than this in ordinary work.
const LARGEST_STEP_SECONDS: f64 = 5.0;
/// A jump is over at once, but is shown as raised for this long.
const JUMP_STANDS: Duration = Duration::from_secs(60);

pub(super) struct ClockWatch {
    last: (SystemTime, Instant),
    jump: Option<(String, Instant)>,
}

impl ClockWatch {
    /// `last_logged` is the latest time that an earlier run stored.
    pub fn new(now: SystemTime, last_logged: Option<SystemTime>) -> Self {
        Self {
            last: (
                last_logged.map_or(now, |logged| logged.max(now)),
                Instant::now(),
            ),
            jump: None,
        }
    }

    pub fn doubt(&mut self, now: SystemTime) -> Option<String> {
        let (before, at) = std::mem::replace(&mut self.last, (now, Instant::now()));
        let step = seconds_between(before, now) - at.elapsed().as_secs_f64();
        if step.abs() > LARGEST_STEP_SECONDS {
            let (way, cause) = if step < 0.0 {
                ("back", "")
            } else {
                ("ahead", ", or the computer slept")
            };
            let text = format!(
                "the master's clock jumped {:.0} s {way}{cause}: check its date",
                step.abs()
            );
            self.jump = Some((text, Instant::now()));
        }
        self.jump.take_if(|(_, at)| at.elapsed() >= JUMP_STANDS);
        let unset = credible(since_1970(now)).is_err().then(|| {
            "the master's clock is not set, so stations get no time: set this computer's date"
                .to_owned()
        });
        unset.or(self.jump.as_ref().map(|(text, _)| text.clone()))
    }
}
