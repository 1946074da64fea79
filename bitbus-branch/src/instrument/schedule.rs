//! Which points are read next, and whether silence means a dead unit or one bad question. No I/O.
//!
//! An instrument ignores a question that it does not know, so a typo in one point looks just like a
//! pulled cable. They need opposite remedies. A bad question must be left alone, since each try
//! costs the good ones a timeout. A dead unit must fail all its points at once, and be tried often.
//!
//! So after a silence the next question is a *witness*: one that has been answered before. If that
//! is answered, the first question was at fault. If not, the unit is down.
//!
//! | A unit is | From | Its groups are read |
//! | --- | --- | --- |
//! | Live | Any answer, even a refusal | Each at its period |
//! | Faltering | A silence | Witnesses first |
//! | Down | [`DOWN_SCORE`], no group left that might answer, or a port that cannot be opened | One at each retry, with a back-off |
//!
//! # A worked case
//!
//! A meter is asked `VOLT?` and, by mistake, `CUR?`, each once a second.
//!
//! 1. `VOLT?` is answered. `CUR?` is not: the score is 1, its point fails, and the unit falters.
//! 2. `VOLT?` is asked at once as the witness, and is answered. The score is 0 again.
//! 3. `CUR?` gets one more try at its period, and is then left alone for 10, 20, 40 and 60 s.
//! 4. The cable is pulled. `VOLT?` is silent, and no group is left that might answer. The unit is
//!    down, and all its points fail.
//! 5. `VOLT?` is asked again 250 ms after each timeout, and its first answer makes the unit live.

use bitbus_common::Backoff;
use rustc_hash::FxHashMap;
use std::time::Duration;
use tokio::time::Instant;

/// The first pause between two tries at a unit that is down. It stays so if the unit is alone.
const MIN_PAUSE: Duration = Duration::from_millis(250);
/// Where it shares its port the pause grows to this, since each try costs the others a timeout.
pub(super) const MAX_SHARED_PAUSE: Duration = Duration::from_secs(10);
/// It grows only to this if an interlock watches the unit, and may be riding through its failure.
const MAX_WATCHED_PAUSE: Duration = Duration::from_secs(2);
/// And to this while the port cannot be opened.
const MAX_UNREACHABLE_PAUSE: Duration = Duration::from_secs(1);

/// Between two tries at a question that a live unit does not answer.
const FIRST_QUESTION_PAUSE: Duration = Duration::from_secs(10);
const QUESTION_BACKOFF: Backoff = Backoff::new(FIRST_QUESTION_PAUSE, Duration::from_secs(60));

/// What a silence adds to its unit's score, by whether the question used to be answered. One that
/// was silent before adds nothing.
const ANSWERED_SCORE: u32 = 2;
const UNTRIED_SCORE: u32 = 1;
/// A unit is down at this score.
const DOWN_SCORE: u32 = 3;

/// Points that one exchange reads.
pub(super) struct Group {
    /// Their indices among the instrument's.
    pub points: Vec<usize>,
    pub unit: u8,
    pub period: Duration,
    /// An interlock watches one of them.
    pub is_watched: bool,
}

/// The index of a group, and when to read it.
#[derive(Clone, Copy)]
pub(super) struct Due {
    pub group: usize,
    pub time: Instant,
}

/// How likely a unit is to answer, the likeliest first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Standing {
    Live,
    /// It missed its last answer.
    Faltering,
    /// It is down, or did not answer a write.
    Deaf,
}

/// What became of a group's question when it was last asked.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Health {
    Untried,
    Answered,
    /// `strikes` counts, from 1, the silences in a row that are blamed on the question.
    Silent {
        strikes: u32,
    },
}

/// A group with its place in the schedule.
struct Slot {
    group: Group,
    due: Instant,
    health: Health,
    /// It is watched, and fell due while the port waited for another's answer in vain.
    is_held_up: bool,
}

/// What has happened since a unit's last answer, which resets all of it.
#[derive(Default)]
struct Unit {
    /// The evidence that it is dead.
    score: u32,
    was_silent: bool,
    has_ignored_a_write: bool,
    /// `Some` while it is down.
    retry: Option<Retry>,
}

#[derive(Clone, Copy)]
struct Retry {
    time: Instant,
    /// The pause that ends at `time`.
    pause: Duration,
}

/// Of two groups, the one with the lesser rank is read first. The fields count in their order.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Rank {
    /// False for an interlock's input that is due, unless the last sample was of one too.
    yields_to_inputs: bool,
    yields_to_witnesses: bool,
    time: Instant,
    /// The groups of a unit that is down all have the time of its retry. This makes them alternate.
    own_due: Instant,
    group: usize,
}

pub(super) struct Schedule {
    slots: Vec<Slot>,
    /// It has the unit of every group, and no other. A unit that is only written is always live.
    units: FxHashMap<u8, Unit>,
    /// Whether the last sample was of an interlock's input.
    was_watched: bool,
}

impl Schedule {
    /// All groups are due at once.
    pub fn new(groups: Vec<Group>) -> Self {
        let mut slots = Vec::new();
        let mut units = FxHashMap::default();
        for group in groups {
            units.insert(group.unit, Unit::default());
            slots.push(Slot {
                group,
                due: Instant::now(),
                health: Health::Untried,
                is_held_up: false,
            });
        }
        Self {
            slots,
            units,
            was_watched: false,
        }
    }

    pub fn group(&self, index: usize) -> &Group {
        &self.slots[index].group
    }

    pub fn groups(&self) -> impl Iterator<Item = &Group> {
        self.slots.iter().map(|slot| &slot.group)
    }

    /// `None` for a point that is only written.
    pub fn group_of(&self, point: usize) -> Option<usize> {
        self.groups()
            .position(|group| group.points.contains(&point))
    }

    pub fn update_watches(&mut self, is_any_watched: impl Fn(&[usize]) -> bool) {
        for slot in &mut self.slots {
            slot.group.is_watched = is_any_watched(&slot.group.points);
        }
    }

    /// The group to read next. An interlock's input that is due gets every other sample.
    pub fn next(&self) -> Option<Due> {
        let now = Instant::now();
        let first = (0..self.slots.len())
            .map(|index| self.rank(index, now))
            .min()?;
        Some(Due {
            group: first.group,
            time: first.time,
        })
    }

    fn rank(&self, index: usize, now: Instant) -> Rank {
        let slot = &self.slots[index];
        let unit = &self.units[&slot.group.unit];
        let is_up = unit.retry.is_none();
        let is_witness = is_up && unit.was_silent && slot.health == Health::Answered;
        let time = match unit.retry {
            Some(retry) => retry.time,
            None if is_witness => now,
            None => slot.due,
        };
        let is_due_input = is_up && slot.group.is_watched && time <= now;
        Rank {
            yields_to_inputs: !is_due_input || self.was_watched,
            yields_to_witnesses: !is_witness,
            time,
            own_due: slot.due,
            group: index,
        }
    }

    /// An interlock's input on a live unit that has had to wait for a timeout. It waits for no
    /// second one.
    pub fn input_held_up(&self) -> Option<usize> {
        let is_ready =
            |slot: &Slot| slot.is_held_up && self.standing(slot.group.unit) == Standing::Live;
        let ready = (0..self.slots.len()).filter(|&index| is_ready(&self.slots[index]));
        ready.min_by_key(|&index| self.slots[index].due)
    }

    pub fn is_another_due(&self, index: usize) -> bool {
        let now = Instant::now();
        let mut slots = self.slots.iter().enumerate();
        slots.any(|(other, slot)| other != index && slot.due <= now)
    }

    /// Whether a whole period has gone by since the group was due.
    pub fn is_starved(&self, due: Due) -> bool {
        due.time + self.group(due.group).period <= Instant::now()
    }

    pub fn standing(&self, unit: u8) -> Standing {
        match self.units.get(&unit) {
            Some(state) if state.retry.is_some() || state.has_ignored_a_write => Standing::Deaf,
            Some(state) if state.was_silent => Standing::Faltering,
            _ => Standing::Live,
        }
    }

    pub fn units_better_than(&self, unit: u8) -> Vec<u8> {
        let standing = self.standing(unit);
        let units = self.units.keys().copied();
        units
            .filter(|&other| self.standing(other) < standing)
            .collect()
    }

    pub fn is_down(&self, unit: u8) -> bool {
        self.units
            .get(&unit)
            .is_some_and(|state| state.retry.is_some())
    }

    /// Whether it is down while another unit on its port is not.
    pub fn is_down_among_others(&self, unit: u8) -> bool {
        self.is_down(unit) && self.units.values().any(|state| state.retry.is_none())
    }

    /// Whether its last read failed.
    pub fn is_failing(&self, unit: u8) -> bool {
        self.units
            .get(&unit)
            .is_some_and(|state| state.was_silent || state.retry.is_some())
    }

    pub fn has_ignored_a_write(&self, unit: u8) -> bool {
        self.units
            .get(&unit)
            .is_some_and(|state| state.has_ignored_a_write)
    }

    /// Makes the group due now.
    pub fn hurry(&mut self, index: usize) {
        self.slots[index].due = Instant::now();
    }

    /// Makes these groups due before all others.
    pub fn put_first(&mut self, indices: &[usize]) {
        let due_times = self.slots.iter().map(|slot| slot.due);
        let earliest = due_times.fold(Instant::now(), Instant::min);
        let sooner = earliest
            .checked_sub(Duration::from_millis(1))
            .unwrap_or(earliest);
        for &index in indices {
            self.slots[index].due = sooner;
        }
    }

    /// The group has had its sample, whatever came of that.
    pub fn note_sampled(&mut self, index: usize) {
        let slot = &mut self.slots[index];
        self.was_watched = slot.group.is_watched;
        slot.is_held_up = false;
    }

    /// The group was answered, so its unit is live.
    pub fn note_answer(&mut self, index: usize) {
        let now = Instant::now();
        let slot = &mut self.slots[index];
        let period = slot.group.period;
        // Samples that were missed are not made up, and one that came early moves no later one.
        if slot.due <= now {
            slot.due = (slot.due + period).max(now);
        }
        // It may have been waiting out a back-off.
        slot.due = slot.due.min(now + period);
        slot.health = Health::Answered;
        self.units.insert(slot.group.unit, Unit::default());
    }

    /// The group was not answered. Its unit may now be [down](Self::is_down).
    pub fn note_silence(&mut self, index: usize) {
        let unit = self.group(index).unit;
        let was_down = self.is_down(unit);
        let slot = &mut self.slots[index];
        let score = match slot.health {
            Health::Answered => ANSWERED_SCORE,
            Health::Untried => UNTRIED_SCORE,
            Health::Silent { .. } => 0,
        };

        let mut pause = slot.group.period.min(FIRST_QUESTION_PAUSE);
        match slot.health {
            // That is not the question's fault.
            Health::Silent { .. } if was_down => {}
            // An input gets no back-off, which would make a trip of a few lost answers.
            Health::Silent { strikes } if !slot.group.is_watched => {
                pause = QUESTION_BACKOFF.delay(strikes);
                slot.health = Health::Silent {
                    strikes: strikes.saturating_add(1),
                };
            }
            _ => slot.health = Health::Silent { strikes: 1 },
        }
        slot.due = Instant::now() + pause;

        let has_hope = self
            .slots
            .iter()
            .any(|slot| slot.group.unit == unit && !matches!(slot.health, Health::Silent { .. }));
        let state = self.units.entry(unit).or_default();
        state.score += score;
        state.was_silent = true;
        if was_down || state.score >= DOWN_SCORE || !has_hope {
            self.take_down(unit, self.max_pause(unit));
        }
        self.note_timeout();
    }

    /// The port cannot be opened, so all its units are down.
    pub fn note_unreachable(&mut self) {
        let units: Vec<u8> = self.units.keys().copied().collect();
        for unit in units {
            self.take_down(unit, MAX_UNREACHABLE_PAUSE);
        }
    }

    pub fn note_write_unanswered(&mut self, unit: u8) {
        if let Some(state) = self.units.get_mut(&unit) {
            state.has_ignored_a_write = true;
        }
        self.note_timeout();
    }

    /// The unit has taken a write, so a read-back is worth its time.
    pub fn note_write_taken(&mut self, unit: u8) {
        if let Some(state) = self.units.get_mut(&unit) {
            state.has_ignored_a_write = false;
        }
    }

    fn note_timeout(&mut self) {
        let now = Instant::now();
        for slot in &mut self.slots {
            slot.is_held_up |= slot.group.is_watched && slot.due <= now;
        }
    }

    fn max_pause(&self, unit: u8) -> Duration {
        if self.units.len() == 1 {
            MIN_PAUSE
        } else if self
            .groups()
            .any(|group| group.unit == unit && group.is_watched)
        {
            MAX_WATCHED_PAUSE
        } else {
            MAX_SHARED_PAUSE
        }
    }

    fn take_down(&mut self, unit: u8, max_pause: Duration) {
        let now = Instant::now();
        let state = self.units.entry(unit).or_default();
        // The limit depends on the last failure's cause, so the back-off goes on from the last
        // pause and not from a count.
        let pause = match state.retry {
            Some(last) => Backoff::new(last.pause, max_pause).delay(2),
            None => MIN_PAUSE,
        };
        state.retry = Some(Retry {
            time: now + pause,
            pause,
        });

        // All are read as soon as it is back, however long their periods. A question that keeps
        // going unanswered may be the cause, and waits.
        for slot in &mut self.slots {
            let may_be_the_cause = matches!(slot.health, Health::Silent { strikes: 2.. });
            if slot.group.unit == unit && !may_be_the_cause {
                slot.due = slot.due.min(now);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SECOND: Duration = Duration::from_secs(1);
    const GOOD: usize = 0;
    const BAD: usize = 1;

    /// The case of this module's opening.
    #[tokio::test(start_paused = true)]
    async fn a_bad_question_backs_off_and_a_dead_unit_is_tried_often() {
        let group = |point| Group {
            points: vec![point],
            unit: 0,
            period: SECOND,
            is_watched: false,
        };
        let mut schedule = Schedule::new(vec![group(GOOD), group(BAD)]);
        let now = Instant::now();
        schedule.note_answer(GOOD);

        for seconds in [1, 10, 20, 40, 60, 60] {
            schedule.note_silence(BAD);
            assert_eq!(schedule.slots[BAD].due, now + seconds * SECOND);
            assert!(schedule.standing(0) == Standing::Faltering);
            let witness = schedule.next().unwrap();
            assert_eq!((witness.group, witness.time), (GOOD, now));
            schedule.note_answer(GOOD);
        }

        for _ in 0..3 {
            schedule.note_silence(GOOD);
            assert!(schedule.is_down(0));
            let retry = schedule.next().unwrap();
            assert_eq!((retry.group, retry.time), (GOOD, now + MIN_PAUSE));
        }
        schedule.note_answer(GOOD);
        assert!(schedule.standing(0) == Standing::Live);
    }
}
