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

/// A set of classes.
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

    pub fn best(self) -> Option<Class> {
        Class::ALL.get(self.0.trailing_zeros() as usize).copied()
    }

    pub fn worst(self) -> Option<Class> {
        Class::ALL.into_iter().rfind(|class| self.has(*class))
    }

    pub fn only(class: Option<Class>) -> Self {
        Self(class.map_or(0, |class| 1 << class as u8))
    }
}

/// Serves the best class, except that normal work is sure of a quarter of the line's time and bulk
/// work of an eighth. Nothing goes ahead of urgent work.
#[derive(Default)]
pub(super) struct Fairness {
    /// For normal and bulk: how long it has been passed over, and how long its last turn took.
    waited: [Duration; 2],
    last_turn: [Duration; 2],
    passed_over: Demand,
}

impl Fairness {
    const PROTECTED: [(Class, u32); 2] = [(Class::Normal, 3), (Class::Bulk, 7)];

    pub fn choose(&mut self, demand: Demand) -> Option<Class> {
        self.passed_over = demand;
        let overdue = Self::PROTECTED
            .into_iter()
            .enumerate()
            .rfind(|&(index, (class, times))| {
                demand.has(class)
                    && self.waited[index] >= self.last_turn[index].max(MIN_TURN) * times
            });
        overdue
            .map(|(_, (class, _))| class)
            .filter(|_| !demand.has(Class::Urgent))
            .or(demand.best())
    }

    pub fn turn_took(&mut self, served: Class, time: Duration) {
        for (index, (class, _)) in Self::PROTECTED.into_iter().enumerate() {
            if class == served {
                (self.waited[index], self.last_turn[index]) = (Duration::ZERO, time);
            } else if self.passed_over.has(class) {
                self.waited[index] += time.max(MIN_TURN);
            }
        }
    }
}
