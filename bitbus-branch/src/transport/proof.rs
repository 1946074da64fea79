//! How long to listen after an answer, to know that it was the right one. No I/O.
//!
//! If an unasked line is taken for an answer, the true answer is still to come. On a line that is
//! never idle, the next question would take that one, and so on for ever. So the proof of being in
//! step is silence: nothing more comes in the time that the true answer would need.
//!
//! An instrument takes much the same time over a question whenever it is asked, which makes the
//! proof cheap. With `T` for that time:
//!
//! | The answer | Is believed |
//! | --- | --- |
//! | Came on time | At `T` after the question: no cost |
//! | Came on time, and much depends on it | At `T` and a sixteenth after the question |
//! | Came early or late, or follows a slip | `T` and an eighth after the answer |
//!
//! Where `T` varies, the scatter is added, and an answer on which much depends gets the longest
//! proof unless the one before it was proved too.
//!
//! A slip that all this misses is found by a routine proof, which waits as long as the slowest
//! question takes, and is given a twentieth of the time at most.

use crate::instrument::Care;
use rustc_hash::FxHashMap;
use std::collections::VecDeque;
use std::time::Duration;
use tokio::time::Instant;

/// Answer times that are remembered for each question.
const MAX_TIMES: usize = 8;
/// Questions whose times are remembered: more than a station has.
const MAX_QUESTIONS: usize = 1 << 14;
/// Shorter times say more of the computer than of the instrument.
const JITTER: Duration = Duration::from_millis(2);
const MIN_ROUTINE_INTERVAL: Duration = Duration::from_secs(5);
/// The interval between routine proofs is at least this many times their length.
const ROUTINE_RATIO: u32 = 20;

#[derive(Default)]
struct Question {
    /// Oldest first.
    times: VecDeque<Duration>,
    /// Lines that always follow its answer, such as an `OK` that nobody has declared.
    trailers: usize,
}

/// Of the times that a question's answers have taken.
#[derive(Clone, Copy)]
struct Spread {
    fastest: Duration,
    median: Duration,
    slowest: Duration,
}

impl Question {
    fn spread(&self) -> Option<Spread> {
        let mut times = Vec::from(self.times.clone());
        times.sort_unstable();
        // One slow answer, as after a write, must not slow down all the next.
        if times.len() >= MAX_TIMES / 2 {
            times.pop();
        }
        let slowest = *times.last()?;
        Some(Spread {
            fastest: times[0],
            median: times[(times.len() - 1) / 2],
            slowest,
        })
    }
}

impl Spread {
    fn scatter(self) -> Duration {
        self.slowest - self.fastest
    }

    /// Whether an answer that `took` so long was within a quarter of the usual times.
    fn is_on_time(self, took: Duration) -> bool {
        let is_early = took + JITTER < self.fastest * 3 / 4;
        let is_late = took > self.slowest * 5 / 4 + JITTER;
        !is_early && !is_late
    }
}

fn with_margin(time: Duration) -> Duration {
    time + time / 8 + JITTER
}

/// Learns how long each question takes, and says what proves its answer.
pub(super) struct Prover {
    /// By the request's bytes.
    questions: FxHashMap<Vec<u8>, Question>,
    /// Since the last answer was believed, something has come unasked or a proof was broken off.
    pub needs_full_proof: bool,
    /// The last answer had a proof.
    was_proven: bool,
    next_routine: Instant,
}

/// The silence that an answer needs after it.
pub(super) struct Proof {
    pub silence: Duration,
    pub is_routine: bool,
}

impl Prover {
    pub fn new() -> Self {
        Self {
            questions: FxHashMap::default(),
            needs_full_proof: false,
            was_proven: false,
            next_routine: Instant::now() + MIN_ROUTINE_INTERVAL,
        }
    }

    pub fn is_routine_due(&self) -> bool {
        Instant::now() >= self.next_routine
    }

    /// For an answer to `request` that came after `took`.
    pub fn proof_for(&self, request: &[u8], took: Duration, care: Care) -> Proof {
        let is_routine = self.is_routine_due();
        // Out of step, this question's own times may be another's.
        let silence = if is_routine || self.needs_full_proof {
            self.full_silence(took)
        } else {
            self.silence_by_own_times(request, took, care)
        };
        Proof {
            silence,
            is_routine,
        }
    }

    /// Long enough for the answer to any question.
    fn full_silence(&self, took: Duration) -> Duration {
        let spreads = self.questions.values().filter_map(Question::spread);
        let slowest = spreads
            .map(|spread| spread.slowest)
            .max()
            .unwrap_or_default();
        with_margin(slowest.max(took))
    }

    /// The table in this file's opening.
    fn silence_by_own_times(&self, request: &[u8], took: Duration, care: Care) -> Duration {
        let question = self.questions.get(request);
        let Some(spread) = question.and_then(Question::spread) else {
            return match care {
                Care::Proven => self.full_silence(took),
                Care::Usual => Duration::ZERO,
            };
        };
        let Spread {
            median, slowest, ..
        } = spread;
        let scatter = spread.scatter();

        let has_trailers = question.is_some_and(|question| question.trailers > 0);
        // Where times scatter, the last question's answer can come just on time for this.
        let may_be_shifted = scatter > slowest / 16 + JITTER && !self.was_proven;
        if !spread.is_on_time(took) || has_trailers || (care == Care::Proven && may_be_shifted) {
            with_margin(slowest) + scatter
        } else if care == Care::Proven {
            (slowest + scatter.max(slowest / 16) + JITTER).saturating_sub(took)
        } else if median > took + JITTER {
            median - took
        } else {
            Duration::ZERO
        }
    }

    /// A proof of this length has shown that nothing at all is on its way.
    pub fn note_routine(&mut self, length: Duration) {
        self.next_routine = Instant::now() + MIN_ROUTINE_INTERVAL.max(length * ROUTINE_RATIO);
    }

    /// How many messages are known to follow this question's answer.
    pub fn trailers(&self, request: &[u8]) -> usize {
        self.questions
            .get(request)
            .map_or(0, |question| question.trailers)
    }

    /// An answer has been believed.
    pub fn note_answer(&mut self, request: &[u8], took: Duration, trailers: usize, care: Care) {
        self.needs_full_proof = false;
        self.was_proven = care == Care::Proven;
        if self.questions.len() >= MAX_QUESTIONS {
            self.questions.clear();
        }
        let question = self.questions.entry(request.to_vec()).or_default();
        if question.times.len() == MAX_TIMES {
            question.times.pop_front();
        }
        question.times.push_back(took);
        question.trailers = trailers;
    }
}
