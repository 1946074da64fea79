//! The classes of turn, and how they share the line.

use crate::extension::Priority;
use core::time::Duration;

/// Even a turn that the clock cannot measure counts for something.
const MIN_TURN: Duration = Duration::from_micros(50);

/// What a turn is for, from the first served to the last.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Class {
    Urgent,
    Poll,
    Normal,
    Bulk,
}

impl Class {
    pub const ALL: [Self; 4] = [Self::Urgent, Self::Poll, Self::Normal, Self::Bulk];
}

impl From<Priority> for Class {
    fn from(priority: Priority) -> Self {
        match priority {
            Priority::Urgent => Self::Urgent,
            Priority::Normal => Self::Normal,
            Priority::Bulk => Self::Bulk,
        }
    }
}

/// The classes that want a turn, with a bit for each.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Demand(u8);

impl Demand {
    pub fn add(&mut self, class: impl Into<Class>) {
        self.0 |= 1 << class.into() as u8;
    }

    pub fn with(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    pub fn has(self, class: Class) -> bool {
        self.0 & (1 << class as u8) != 0
    }

    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    /// The class that is served first.
    pub fn best(self) -> Option<Class> {
        Class::ALL.get(self.0.trailing_zeros() as usize).copied()
    }

    /// The class that is served last.
    pub fn worst(self) -> Option<Class> {
        Class::ALL.into_iter().rfind(|class| self.has(*class))
    }

    pub fn only(class: Class) -> Self {
        Self(1 << class as u8)
    }
}

/// The part of the line's time that one class is sure of.
struct Share {
    class: Class,
    /// It is overdue once it has waited this many times as long as its last turn took.
    wait_factor: u32,
    /// How long it has been passed over since that turn.
    waited: Duration,
    last_turn: Duration,
}

impl Share {
    /// Gives `class` one part in `parts` of the time.
    fn one_in(parts: u32, class: Class) -> Self {
        Self {
            class,
            wait_factor: parts - 1,
            waited: Duration::ZERO,
            last_turn: Duration::ZERO,
        }
    }

    fn is_overdue(&self) -> bool {
        self.waited >= self.last_turn.max(MIN_TURN) * self.wait_factor
    }
}

/// Serves the best class, except that normal work is sure of a quarter of the line's time and bulk
/// work of an eighth. Nothing goes ahead of urgent work.
pub(super) struct Fairness {
    /// If both are overdue, the first goes first.
    shares: [Share; 2],
    /// The classes that wanted the present turn.
    last_demand: Demand,
}

impl Fairness {
    pub fn new() -> Self {
        Self {
            shares: [
                Share::one_in(8, Class::Bulk),
                Share::one_in(4, Class::Normal),
            ],
            last_demand: Demand::default(),
        }
    }

    /// The class that gets the next turn.
    pub fn choose(&mut self, demand: Demand) -> Option<Class> {
        self.last_demand = demand;
        if demand.has(Class::Urgent) {
            return Some(Class::Urgent);
        }
        for share in &self.shares {
            if demand.has(share.class) && share.is_overdue() {
                return Some(share.class);
            }
        }
        demand.best()
    }

    /// Charges a turn that has ended to the classes that it kept waiting.
    pub fn turn_took(&mut self, served: Class, time: Duration) {
        for share in &mut self.shares {
            if share.class == served {
                share.waited = Duration::ZERO;
                share.last_turn = time;
            } else if self.last_demand.has(share.class) {
                share.waited += time.max(MIN_TURN);
            }
        }
    }
}
