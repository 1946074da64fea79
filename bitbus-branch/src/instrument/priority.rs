//! Which action the owner takes next. No I/O.
//!
//! The first of these that applies:
//!
//! 1. An urgent write's first try, unless its unit is deaf.
//! 2. The rest of the writes under way on live units: retries of this round, and read-backs.
//! 3. An interlock's input that a timeout has held up.
//! 4. The writes under way on the other units, each of which may cost a timeout.
//! 5. After a round of retries: one sample, and one ordinary write that has waited long.
//! 6. The next round of retries.
//! 7. A group that has probably taken another question's answer.
//! 8. A sample that writes have held up for a whole period.
//! 9. An ordinary write.
//!
//! If none does, the owner waits for a write or for the next sample's time.

use super::queues::{Job, Queues, Stage};
use super::sampler::Sampler;
use super::schedule::{Due, Schedule, Standing};
use std::time::Duration;
use tokio::time::Instant;

/// An ordinary write that has waited this long is sent between two rounds of retries.
const MAX_WAIT_BEHIND_RETRIES: Duration = Duration::from_secs(2);

pub(super) enum Action {
    /// Of the group with this index.
    Sample(usize),
    Send(Job),
    ReadBack(Job),
}

/// What keeps one kind of action from starving another.
#[derive(Default)]
pub(super) struct Priority {
    /// A write has been tried since the last sample.
    has_written: bool,
    /// A round of retries has begun since the last sample. Safety tries for ever.
    is_sample_owed: bool,
    /// A round of retries has begun since an ordinary write was last let in between two.
    is_write_owed: bool,
}

impl Priority {
    pub fn note_sample(&mut self) {
        self.has_written = false;
        self.is_sample_owed = false;
    }

    pub fn note_write(&mut self) {
        self.has_written = true;
    }

    /// `None` if nothing goes ahead of `next_sample`.
    pub fn choose(
        &mut self,
        queues: &mut Queues,
        sampler: &Sampler,
        next_sample: Option<Due>,
    ) -> Option<Action> {
        let schedule = &sampler.schedule;
        if let Some(action) = most_pressing(queues, schedule) {
            return Some(action);
        }

        let due_sample = next_sample.filter(|due| due.time <= Instant::now());
        if self.is_sample_owed
            && let Some(due) = due_sample
        {
            return Some(Action::Sample(due.group));
        }
        if self.is_write_owed
            && let Some(job) = queues.take_ordinary(MAX_WAIT_BEHIND_RETRIES)
        {
            self.is_write_owed = false;
            return Some(Action::Send(job));
        }
        if queues.begin_retries() {
            self.is_sample_owed = true;
            self.is_write_owed = true;
            return write_under_way(queues, schedule, Standing::Deaf);
        }

        if let Some(group) = sampler.likeliest_suspect() {
            return Some(Action::Sample(group));
        }
        // A flood of writes must not blind an interlock.
        if self.has_written
            && let Some(due) = due_sample
            && schedule.is_starved(due)
        {
            return Some(Action::Sample(due.group));
        }
        queues.take_ordinary(Duration::ZERO).map(Action::Send)
    }
}

/// Numbers 1 to 4 of the list.
fn most_pressing(queues: &mut Queues, schedule: &Schedule) -> Option<Action> {
    if let Some(job) = queues.take(Stage::FirstTry, Standing::Faltering, schedule) {
        return Some(Action::Send(job));
    }
    if let Some(action) = write_under_way(queues, schedule, Standing::Live) {
        return Some(action);
    }
    if let Some(group) = schedule.input_held_up() {
        return Some(Action::Sample(group));
    }
    write_under_way(queues, schedule, Standing::Deaf)
}

/// The next action for the writes under way, on units that stand no worse than `worst`.
///
/// All urgent writes are sent before any is read back, so that a trip's second write waits only for
/// its first.
pub(super) fn write_under_way(
    queues: &mut Queues,
    schedule: &Schedule,
    worst: Standing,
) -> Option<Action> {
    for stage in [Stage::FirstTry, Stage::RetryInRound] {
        if let Some(job) = queues.take(stage, worst, schedule) {
            return Some(Action::Send(job));
        }
    }
    queues
        .take(Stage::Sent, worst, schedule)
        .map(Action::ReadBack)
}
