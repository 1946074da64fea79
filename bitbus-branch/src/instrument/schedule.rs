//! Which points are read next, and whether silence means a dead instrument or one bad question.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;
use tokio::time::Instant;

/// Between two tries at an instrument that is down, if that holds up no other.
const MIN_PAUSE: Duration = Duration::from_millis(250);
/// The same where it shares its port, since each try costs the others a timeout.
pub(super) const MAX_SHARED_PAUSE: Duration = Duration::from_secs(10);
/// The same if an interlock watches the unit, and may be riding through its failure.
const MAX_WATCHED_PAUSE: Duration = Duration::from_secs(2);
/// Between two tries at a question that a live instrument does not answer.
const FIRST_QUESTION_PAUSE: Duration = Duration::from_secs(10);
const MAX_QUESTION_PAUSE: Duration = Duration::from_secs(60);
/// A unit is down at this much doubt. A question that used to be answered adds 2, and a new one 1.
const DOWN: u32 = 3;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Health {
    Untried,
    Answered,
    /// It is left alone for this long after its next silence.
    Silent(Duration),
}

/// How likely a unit is to answer, the likeliest first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Standing {
    Live,
    /// It missed its last answer.
    Doubtful,
    /// It is down, or did not answer a write.
    Deaf,
}

/// Points that one exchange reads.
pub(super) struct Group {
    pub members: Vec<usize>,
    pub unit: u8,
    /// An interlock watches one of them.
    pub is_watched: bool,
    /// It is watched, and fell due while the port waited for another's answer in vain.
    is_held_up: bool,
    pub period: Duration,
    due: Instant,
    health: Health,
}

impl Group {
    pub fn new(members: Vec<usize>, unit: u8, period: Duration) -> Self {
        Self {
            members,
            unit,
            is_watched: false,
            is_held_up: false,
            period,
            due: Instant::now(),
            health: Health::Untried,
        }
    }
}

#[derive(Default)]
struct Unit {
    /// Since its last answer.
    doubt: u32,
    was_silent: bool,
    has_ignored_a_write: bool,
    /// When to try it again, and the pause that led there.
    down: Option<(Instant, Duration)>,
}

pub(super) struct Schedule {
    pub groups: Vec<Group>,
    units: BTreeMap<u8, Unit>,
    /// Whether the last exchange was for an interlock's input.
    was_watched: bool,
}

impl Schedule {
    pub fn new(groups: Vec<Group>) -> Self {
        Self {
            units: groups
                .iter()
                .map(|group| (group.unit, Unit::default()))
                .collect(),
            groups,
            was_watched: false,
        }
    }

    /// The group to read next, and when. An interlock's input that is due gets every other turn.
    /// After a silence, a group that has been answered goes first: it tells soonest whether the unit
    /// lives.
    pub fn next(&self) -> Option<(usize, Instant)> {
        let now = Instant::now();
        let rank = |(place, group): (usize, &Group)| {
            let unit = &self.units[&group.unit];
            let (when, is_witness) = match unit.down {
                Some((retry, _)) => (retry, false),
                None if unit.was_silent && group.health == Health::Answered => (now, true),
                None => (group.due, false),
            };
            let is_guard =
                group.is_watched && !self.was_watched && unit.down.is_none() && when <= now;
            ((!is_guard, !is_witness, when, group.due), place)
        };
        self.groups
            .iter()
            .enumerate()
            .map(rank)
            .min()
            .map(|((_, _, when, _), place)| (place, when))
    }

    /// An interlock's input on a live unit that has had to wait for a timeout. It waits for no
    /// second one.
    pub fn input_held_up(&self) -> Option<usize> {
        let is_ready =
            |group: &Group| group.is_held_up && self.standing(group.unit) == Standing::Live;
        let ready = self
            .groups
            .iter()
            .enumerate()
            .filter(|(_, group)| is_ready(group));
        ready
            .min_by_key(|(_, group)| group.due)
            .map(|(place, _)| place)
    }

    pub fn note_turn(&mut self, place: usize) {
        self.was_watched = self.groups[place].is_watched;
        self.groups[place].is_held_up = false;
    }

    pub fn is_another_due(&self, place: usize) -> bool {
        let now = Instant::now();
        let mut groups = self.groups.iter().enumerate();
        groups.any(|(other, group)| other != place && group.due <= now)
    }

    pub fn standing(&self, unit: u8) -> Standing {
        match self.units.get(&unit) {
            Some(unit) if unit.down.is_some() || unit.has_ignored_a_write => Standing::Deaf,
            Some(unit) if unit.was_silent => Standing::Doubtful,
            _ => Standing::Live,
        }
    }

    pub fn units_better_than(&self, unit: u8) -> BTreeSet<u8> {
        let standing = self.standing(unit);
        self.units
            .keys()
            .copied()
            .filter(|&other| self.standing(other) < standing)
            .collect()
    }

    pub fn has_ignored_a_write(&self, unit: u8) -> bool {
        self.units
            .get(&unit)
            .is_some_and(|unit| unit.has_ignored_a_write)
    }

    pub fn write_unanswered(&mut self, unit: u8) {
        if let Some(unit) = self.units.get_mut(&unit) {
            unit.has_ignored_a_write = true;
        }
        self.note_timeout();
    }

    /// It has taken a write, so a read-back is worth its time.
    pub fn write_taken(&mut self, unit: u8) {
        if let Some(unit) = self.units.get_mut(&unit) {
            unit.has_ignored_a_write = false;
        }
    }

    fn note_timeout(&mut self) {
        let now = Instant::now();
        for group in &mut self.groups {
            group.is_held_up |= group.is_watched && group.due <= now;
        }
    }

    /// Whether a whole period has gone by since the group was due.
    pub fn is_starved(&self, place: usize, when: Instant) -> bool {
        when + self.groups[place].period <= Instant::now()
    }

    /// Whether the unit's last exchange failed.
    pub fn is_doubtful(&self, unit: u8) -> bool {
        self.units
            .get(&unit)
            .is_some_and(|unit| unit.was_silent || unit.down.is_some())
    }

    pub fn is_down_among_others(&self, unit: u8) -> bool {
        let is_down = |unit: &Unit| unit.down.is_some();
        self.units.get(&unit).is_some_and(is_down) && !self.units.values().all(is_down)
    }

    pub fn group_of(&self, point: usize) -> Option<usize> {
        self.groups
            .iter()
            .position(|group| group.members.contains(&point))
    }

    pub fn hurry(&mut self, place: usize) {
        self.groups[place].due = Instant::now();
    }

    /// Makes these groups due before all others.
    pub fn put_first(&mut self, places: &[usize]) {
        let earliest = self
            .groups
            .iter()
            .map(|group| group.due)
            .fold(Instant::now(), Instant::min);
        let sooner = earliest
            .checked_sub(Duration::from_millis(1))
            .unwrap_or(earliest);
        for &place in places {
            self.groups[place].due = sooner;
        }
    }

    /// Returns whether its unit was down until now.
    pub fn answered(&mut self, place: usize) -> bool {
        let (now, group) = (Instant::now(), &mut self.groups[place]);
        // Samples that were missed are not made up, and one that came early moves no later one.
        if group.due <= now {
            group.due = (group.due + group.period).max(now);
        }
        (group.health, group.due) = (Health::Answered, group.due.min(now + group.period));
        let unit = group.unit;
        self.units
            .insert(unit, Unit::default())
            .is_some_and(|unit| unit.down.is_some())
    }

    /// Returns whether its unit counts as down.
    pub fn silent(&mut self, place: usize) -> bool {
        let (now, group) = (Instant::now(), &mut self.groups[place]);
        let (number, unit) = (group.unit, self.units.entry(group.unit).or_default());
        let (doubt, pause, next_pause) = match group.health {
            // That is not the question's fault.
            Health::Silent(pause) if unit.down.is_some() => (0, Duration::ZERO, pause),
            // A pause would outlast the interlock's patience, and make a trip of a few lost answers.
            Health::Silent(_) if group.is_watched => (0, Duration::ZERO, FIRST_QUESTION_PAUSE),
            Health::Silent(pause) => (0, pause, MAX_QUESTION_PAUSE.min(2 * pause)),
            Health::Answered => (2, Duration::ZERO, FIRST_QUESTION_PAUSE),
            Health::Untried => (1, Duration::ZERO, FIRST_QUESTION_PAUSE),
        };
        group.health = Health::Silent(next_pause);
        group.due = now + pause.max(group.period.min(FIRST_QUESTION_PAUSE));
        (unit.doubt, unit.was_silent) = (unit.doubt + doubt, true);
        let is_hopeful = |it: &Group| it.unit == number && !matches!(it.health, Health::Silent(_));
        let is_down =
            unit.down.is_some() || unit.doubt >= DOWN || !self.groups.iter().any(is_hopeful);
        if is_down {
            self.take_down(number, self.longest_pause(number));
        }
        self.note_timeout();
        is_down
    }

    fn longest_pause(&self, unit: u8) -> Duration {
        if self.units.len() == 1 {
            MIN_PAUSE
        } else if self
            .groups
            .iter()
            .any(|group| group.unit == unit && group.is_watched)
        {
            MAX_WATCHED_PAUSE
        } else {
            MAX_SHARED_PAUSE
        }
    }

    /// The port cannot be opened, so all its units are down.
    pub fn unreachable(&mut self) {
        let units: Vec<u8> = self.units.keys().copied().collect();
        units
            .into_iter()
            .for_each(|unit| self.take_down(unit, 4 * MIN_PAUSE));
    }

    fn take_down(&mut self, number: u8, longest: Duration) {
        let (now, unit) = (Instant::now(), self.units.entry(number).or_default());
        let pause = unit
            .down
            .map_or(MIN_PAUSE, |(_, pause)| (2 * pause).min(longest));
        unit.down = Some((now + pause, pause));
        // All are read as soon as it is back, however long their periods. A question that keeps
        // going unanswered may be the cause, and waits.
        let is_suspect =
            |it: &Group| matches!(it.health, Health::Silent(pause) if pause > FIRST_QUESTION_PAUSE);
        for group in self
            .groups
            .iter_mut()
            .filter(|it| it.unit == number && !is_suspect(it))
        {
            group.due = group.due.min(now);
        }
    }
}
