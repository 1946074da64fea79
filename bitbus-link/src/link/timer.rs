//! When the master's turn has timed out.

use super::window::MAX_WINDOW;
use crate::{Frame, Timing};
use core::time::Duration;

/// The most that observed slowness can add to a timeout.
const MAX_LEARNED: Duration = Duration::from_secs(1);
/// Each turn forgets one part in this many of the observed slowness.
const FORGET_ONE_IN: u32 = 16;
/// How long a trickle of bytes can keep a turn going past its first deadline.
const MAX_TRICKLE: Duration = Duration::from_secs(30);

/// Says when the master's turn has timed out. Times are durations since any fixed moment.
///
/// The wait is the time on the wire of what was sent and of the longest answer, plus the line's
/// latency. That latency is raised while answers are seen to take longer.
#[derive(Debug)]
pub struct TurnTimer {
    timing: Timing,
    /// How late the slowest recent answer was, beyond its time on the wire.
    slowest: Duration,
    /// The turnaround and the time on the wire of the longest frame that can answer this turn.
    answer_time: Duration,
    sent_by: Duration,
    deadline: Duration,
    /// The deadline is never extended past this, so that every turn ends.
    max_deadline: Duration,
}

impl TurnTimer {
    /// A timer for a line.
    pub fn new(timing: Timing) -> Self {
        Self {
            timing,
            slowest: Duration::ZERO,
            answer_time: Duration::ZERO,
            sent_by: Duration::ZERO,
            deadline: Duration::ZERO,
            max_deadline: Duration::ZERO,
        }
    }

    /// `frames` begin to be sent at `now`; a frame in answer holds up to `answer_bytes`.
    #[inline]
    pub fn start(&mut self, now: Duration, frames: &[Frame], answer_bytes: usize) {
        self.slowest -= self.slowest / FORGET_ONE_IN;
        self.answer_time = self.timing.longest_time(answer_bytes) + self.timing.turnaround();

        let send_time: Duration = frames.iter().map(|frame| self.timing.time_of(frame)).sum();
        self.sent_by = now + send_time;
        self.deadline = self.sent_by + self.frame_timeout();
        self.max_deadline = self.deadline + MAX_TRICKLE + self.answer_time * u32::from(MAX_WINDOW);
    }

    /// Part of the answer arrived, so the rest is worth waiting for.
    pub fn extend(&mut self, now: Duration) {
        let wanted = self.deadline.max(now + self.frame_timeout());
        self.deadline = wanted.min(self.max_deadline);
    }

    /// An answer began `delay` after the frames that it answers had been sent.
    pub fn observe(&mut self, delay: Duration) {
        let lateness = delay.saturating_sub(self.answer_time).min(MAX_LEARNED);
        self.slowest = self.slowest.max(lateness);
    }

    /// When the frames of this turn will have left.
    pub fn sent_by(&self) -> Duration {
        self.sent_by
    }

    /// When this turn times out.
    #[inline]
    pub fn deadline(&self) -> Duration {
        self.deadline
    }

    /// How long to wait for the next frame of the answer.
    fn frame_timeout(&self) -> Duration {
        let learned_latency = (self.slowest * 2).min(MAX_LEARNED);
        self.answer_time + self.timing.latency().max(learned_latency)
    }
}
