//! What the machine shows of itself: to the master, to the application, and to its driver.

use super::incidents::Incidents;
use super::interlock::Trip;
use super::interlocks::Interlocks;
use super::kept::Kept;
use super::output::{Output, PROOF_TIME};
use super::safe_state::SafeState;
use super::saving::Saving;
use bitbus_core::points::{Datum, TripState};
use bitbus_proto::status::Condition;
use tokio::time::Instant;

/// What the point of an interlock, or of the safe state, shows.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Indication {
    /// `None` while it is armed.
    pub cause: Option<String>,
    /// What keeps it from having its full effect.
    pub problem: Option<String>,
}

impl Indication {
    pub const ARMED: Self = Self {
        cause: None,
        problem: None,
    };

    pub fn state(&self) -> TripState {
        match (&self.cause, &self.problem) {
            (None, _) => TripState::Armed,
            (Some(_), None) => TripState::Tripped,
            (Some(_), Some(_)) => TripState::Unconfirmed,
        }
    }
}

/// A look at a [`Guard`](super::Guard), which changes nothing.
#[derive(Clone, Copy)]
pub(crate) struct Report<'a> {
    pub(super) outputs: &'a [Output],
    pub(super) interlocks: &'a Interlocks,
    pub(super) safe_state: &'a SafeState,
    pub(super) incidents: &'a Incidents,
    pub(super) saving: &'a Saving,
}

impl<'a> Report<'a> {
    /// The name of the first interlock that is tripped.
    pub fn tripped(self) -> Option<&'a str> {
        self.interlocks.first_tripped()
    }

    /// Whether there is a trip or an alarm that a person could reset.
    pub fn needs_reset(self) -> bool {
        self.tripped().is_some() || self.safe_state.alarm().is_some()
    }

    /// Whether an instrument has yet to confirm what an interlock or the safe state wants.
    pub fn lacks_proof(self) -> bool {
        self.outputs.iter().any(Output::lacks_proof)
    }

    /// Whether a safe value has been neither confirmed nor tried in vain.
    pub fn is_safe_state_untried(self) -> bool {
        let pending = self.safe_state.pending();
        pending
            .iter()
            .any(|&point| self.outputs[point].is_untried())
    }

    /// Why the safe state is unconfirmed, if it is.
    pub fn safe_state_problem(self, now: Instant) -> Option<String> {
        self.safe_state.problem(self.outputs, now)
    }

    /// Whether a write that is not safety's is under way.
    pub fn is_writing(self) -> bool {
        self.outputs.iter().any(Output::has_ordinary_write)
    }

    /// Whether the machine must see the point's value from time to time, even if no master asks.
    pub fn needs_samples_of(self, point: usize) -> bool {
        let mut watches = self.interlocks.watches();
        if watches.any(|watch| watch.input().point == point) {
            return true;
        }
        self.outputs.get(point).is_some_and(|output| {
            output.spec.tripped.is_some() || output.spec.is_kept || output.held_at().is_some()
        })
    }

    /// The kept value from before the restart, for a point that the station itself holds.
    pub fn recalled(self, point: usize) -> Option<&'a Datum> {
        let output = &self.outputs[point];
        if output.spec.has_instrument {
            return None;
        }
        output.kept().and_then(Kept::value)
    }

    pub fn interlock_count(self) -> usize {
        self.interlocks.count()
    }

    /// The name and the description of each interlock's point.
    pub fn interlock_points(self) -> impl Iterator<Item = (&'a str, String)> {
        let interlocks = self.interlocks.iter();
        interlocks.map(move |interlock| (&*interlock.name, interlock.description(self.outputs)))
    }

    /// One for each interlock, and then the safe state's.
    pub fn indications(self, now: Instant) -> Vec<Indication> {
        let mut indications = Vec::new();
        for interlock in self.interlocks.iter() {
            indications.push(match &interlock.trip {
                Some(trip) => self.indication_of_trip(trip, now),
                None => Indication::ARMED,
            });
        }
        indications.push(self.indication_of_safe_state(now));
        indications
    }

    fn indication_of_trip(self, trip: &Trip, now: Instant) -> Indication {
        let problem = trip
            .problem(self.outputs, now)
            .or_else(|| trip.abandonment())
            .or_else(|| self.saving_problem(trip, now));
        Indication {
            cause: Some(trip.cause.clone()),
            problem,
        }
    }

    /// A trip that a restart would forget does not have its full effect.
    fn saving_problem(self, trip: &Trip, now: Instant) -> Option<String> {
        let unsaved = trip.unsaved?;
        if let Some(problem) = self.saving.problem() {
            return Some(problem.to_owned());
        }
        let is_overdue = now >= unsaved.since + PROOF_TIME;
        is_overdue.then(|| "the trip is not saved, as the disk hangs".to_owned())
    }

    /// A safe state that somebody asked for shows only while it is unconfirmed.
    fn indication_of_safe_state(self, now: Instant) -> Indication {
        let problem = self.safe_state_problem(now);
        let cause = match problem {
            Some(_) => self.safe_state.cause(),
            None => self.safe_state.alarm(),
        };
        Indication {
            cause: cause.map(str::to_owned),
            problem,
        }
    }

    /// The incidents, and a disk that does not take the state.
    pub fn conditions(self) -> Vec<Condition> {
        let mut conditions = self.incidents.list().to_vec();
        if let Some(problem) = self.saving.problem() {
            conditions.push(Condition {
                name: "disk".to_owned(),
                number: 0,
                is_alarm: true,
                is_incident: false,
                text: format!("trips and kept values may not outlast a restart, since {problem}"),
            });
        }
        conditions
    }
}
