use crate::{Frame, Timing};
use core::time::Duration;

/// The most that observed slowness can add to a timeout.
const MAX_LEARNED: Duration = Duration::from_secs(1);
/// How long a trickle of bytes can keep a turn going past its first deadline.
const MAX_TRICKLE: Duration = Duration::from_secs(30);

/// Says when the master's turn has timed out. Times are durations since any fixed moment.
///
/// The wait is the time on the wire of what was sent and of the longest answer, plus the line's
/// latency. That latency is raised while answers are seen to take longer.
#[derive(Debug)]
pub struct TurnTimer {
    timing: Timing,
    slowest: Duration,
    answer_time: Duration,
    sent_by: Duration,
    deadline: Duration,
    last_deadline: Duration,
}

impl TurnTimer {
    /// A timer for a line.
    pub fn new(timing: Timing) -> Self {
        let zero = Duration::ZERO;
        Self {
            timing,
            slowest: zero,
            answer_time: zero,
            sent_by: zero,
            deadline: zero,
            last_deadline: zero,
        }
    }

    /// `frames` begin to be sent at `now`; a frame in answer holds up to `answer_bytes`.
    pub fn start(&mut self, now: Duration, frames: &[Frame], answer_bytes: usize) {
        self.slowest -= self.slowest / 16;
        self.answer_time = self.timing.longest_time(answer_bytes) + self.timing.turnaround();
        self.sent_by = now
            + frames
                .iter()
                .map(|frame| self.timing.time_of(frame))
                .sum::<Duration>();
        self.deadline = self.sent_by + self.patience();
        self.last_deadline = self.deadline + MAX_TRICKLE + self.answer_time * 7;
    }

    /// Part of the answer arrived, so the rest is worth waiting for.
    pub fn extend(&mut self, now: Duration) {
        self.deadline = self
            .deadline
            .max(now + self.patience())
            .min(self.last_deadline);
    }

    /// An answer began `delay` after the frames that it answers had been sent.
    pub fn observe(&mut self, delay: Duration) {
        self.slowest = self
            .slowest
            .max(delay.saturating_sub(self.answer_time).min(MAX_LEARNED));
    }

    /// When the frames of this turn will have left.
    pub fn sent_by(&self) -> Duration {
        self.sent_by
    }

    /// When this turn times out.
    pub fn deadline(&self) -> Duration {
        self.deadline
    }

    fn patience(&self) -> Duration {
        self.answer_time
            + self
                .timing
                .latency()
                .max((self.slowest * 2).min(MAX_LEARNED))
    }
}
