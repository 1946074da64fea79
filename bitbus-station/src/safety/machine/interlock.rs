//! One interlock: it judges its input, and remembers its trip until an operator resets it.

use super::action::Now;
use super::output::{Output, PROOF_TIME};
use super::plan::{Hold, Input, InterlockSpec};
use crate::state::SavedHold;
use bitbus_core::points::Datum;
use bitbus_core::printable;
use bitbus_proto::text::cut_to;
use tokio::time::Instant;

/// What the wire can carry of a point's description.
const MAX_DESCRIPTION: usize = 255;

#[derive(Clone, Debug)]
pub(super) struct Trip {
    /// With its date.
    pub cause: String,
    /// Its spec's `set` when it tripped, which an edit since then cannot take away.
    pub holds: Vec<Hold>,
    /// What it held under an earlier configuration, of points that are not declared now.
    pub absent: Vec<SavedHold>,
    /// One of those may never have been switched off, and nothing can prove that now.
    pub is_abandoned: bool,
    /// `None` once the disk has it.
    pub unsaved: Option<Unsaved>,
}

/// A trip's wait for the disk.
#[derive(Clone, Copy, Debug)]
pub(super) struct Unsaved {
    pub since: Instant,
    /// The first that has the trip.
    pub revision: u64,
}

impl Trip {
    pub fn new(cause: &str, holds: Vec<Hold>) -> Self {
        Self {
            cause: as_cause(cause),
            holds,
            absent: Vec::new(),
            is_abandoned: false,
            unsaved: None,
        }
    }

    pub fn value_for(&self, point: usize) -> Option<&Datum> {
        let hold = self.holds.iter().find(|hold| hold.point == point)?;
        Some(&hold.value)
    }

    pub fn is_confirmed(&self, outputs: &[Output]) -> bool {
        let lacks_proof = |hold: &Hold| outputs[hold.point].lacks_proof();
        !self.holds.iter().any(lacks_proof)
    }

    /// Unlike a [`problem`](Self::problem), this is for a person to judge, and prevents no reset.
    pub fn abandonment(&self) -> Option<String> {
        if !self.is_abandoned {
            return None;
        }
        let hold = self.absent.first()?;
        Some(format!(
            "{} was removed before it was confirmed: look at the bench",
            hold.point
        ))
    }

    /// Why a point that it holds is unconfirmed, if one is.
    pub fn problem(&self, outputs: &[Output], now: Instant) -> Option<String> {
        let mut holds = self.holds.iter();
        holds.find_map(|hold| outputs[hold.point].problem(now))
    }
}

/// On the wire, "; " separates a trip's cause from its problem, so a cause must not contain it.
pub(super) fn as_cause(text: &str) -> String {
    printable(text).replace("; ", ", ")
}

#[derive(Clone, Debug)]
pub(super) struct Interlock {
    /// Of the point that shows its state.
    pub name: String,
    /// The name of its input, and its conditions in words. A trip finds it again by these.
    pub input_name: String,
    pub condition: String,
    /// `None` for one that was removed while it was tripped, and lives on until it is reset.
    pub watch: Option<Watch>,
    /// `None` while it is armed.
    pub trip: Option<Trip>,
}

impl Interlock {
    /// After a reload, so that no time limit begins anew and no problem is forgotten.
    pub fn continue_from(&mut self, earlier: &[Self]) {
        if let Some(watch) = &mut self.watch {
            let mut on_same_input = earlier
                .iter()
                .filter(|other| other.input_name == self.input_name);
            if let Some(other) = on_same_input.find_map(|other| other.watch.as_ref()) {
                watch.continue_from(other);
            }
        }
        if let Some(trip) = &mut self.trip {
            let mut trips = earlier.iter().filter_map(|other| other.trip.as_ref());
            trip.unsaved = trips
                .find(|other| other.cause == trip.cause)
                .and_then(|same| same.unsaved);
        }
    }

    pub fn description(&self, outputs: &[Output]) -> String {
        let Some(watch) = &self.watch else {
            return "Was removed while it was tripped, and holds its points until it is reset"
                .into();
        };
        let mut settings = Vec::new();
        for Hold { point, value } in &watch.spec.set {
            settings.push(format!("{} to {value}", outputs[*point].spec.info.name));
        }
        let text = format!(
            "Sets {} if {} {}",
            settings.join(", "),
            self.input_name,
            self.condition
        );
        cut_to(&text, MAX_DESCRIPTION).to_owned()
    }

    /// When it trips if no sample comes, or counts as unconfirmed if it is not saved.
    pub fn deadline(&self, now: Instant) -> Option<Instant> {
        let Some(trip) = &self.trip else {
            return self.watch.as_ref().map(Watch::deadline);
        };
        let overdue = trip.unsaved?.since + PROOF_TIME;
        (overdue > now).then_some(overdue)
    }
}

/// A spec, and what has been seen of its input.
#[derive(Clone, Debug)]
pub(super) struct Watch {
    pub spec: InterlockSpec,
    /// Staleness counts from here at the earliest.
    began: Instant,
    /// Since when every reading has been a failure.
    failing_since: Option<Instant>,
    /// Until then, nothing that it guards may be switched on.
    has_had_value: bool,
}

impl Watch {
    pub fn new(spec: InterlockSpec, now: Instant) -> Self {
        let has_had_value = matches!(spec.input.reading, Some(Ok(_)));
        let has_failed = matches!(spec.input.reading, Some(Err(_)));
        Self {
            spec,
            began: now,
            failing_since: has_failed.then_some(now),
            has_had_value,
        }
    }

    fn continue_from(&mut self, earlier: &Self) {
        let is_new_point =
            self.input().sampled_at.is_none() && earlier.input().sampled_at.is_some();
        if !is_new_point {
            self.began = earlier.began;
        }
        if !matches!(self.input().reading, Some(Ok(_))) {
            self.failing_since = earlier.failing_since.or(self.failing_since);
        }
    }

    pub fn input(&self) -> &Input {
        &self.spec.input
    }

    /// Returns whether the input has begun or ceased to have a value. A mere new value is no
    /// change.
    pub fn observe(&mut self, reading: &Result<Datum, String>, now: Instant) -> bool {
        let was_good = self.has_good_sample();
        let was_failing = self.failing_since.is_some();
        let input = &mut self.spec.input;
        input.reading = Some(reading.clone());
        input.sampled_at = Some(now);
        input.is_placeholder = false;
        if reading.is_ok() {
            self.has_had_value = true;
            self.failing_since = None;
        } else {
            self.failing_since.get_or_insert(now);
        }
        was_good != self.has_good_sample() || was_failing != self.failing_since.is_some()
    }

    /// Why it must trip now, if it must.
    pub fn cause_to_trip(&self, now: Now) -> Option<String> {
        let is_tolerated = self.tolerated_until().is_some_and(|end| now.instant < end);
        let violation = if is_tolerated { None } else { self.violation() };
        let cause = violation.or_else(|| self.staleness(now.instant))?;
        Some(now.with_date(&cause))
    }

    /// Why a trip may not be reset. Only a sample proves that its cause is over.
    pub fn objection_to_reset(&self, now: Instant) -> Option<String> {
        let objection = self.violation().or_else(|| self.staleness(now));
        if objection.is_none() && self.input().sampled_at.is_none() {
            return Some(format!(
                "{} has had no new value since the start",
                self.input().info.name
            ));
        }
        objection
    }

    pub fn has_had_value(&self) -> bool {
        self.has_had_value
    }

    pub fn has_good_sample(&self) -> bool {
        self.input().sampled_at.is_some() && matches!(self.input().reading, Some(Ok(_)))
    }

    /// Whether a trip would give the point another value than this.
    pub fn opposes(&self, point: usize, value: &Datum) -> bool {
        let mut holds = self.spec.set.iter();
        holds.any(|hold| hold.point == point && hold.value != *value)
    }

    fn deadline(&self) -> Instant {
        self.tolerated_until()
            .map_or(self.stale_at(), |end| end.min(self.stale_at()))
    }

    fn violation(&self) -> Option<String> {
        if self.input().is_placeholder {
            return None;
        }
        self.spec.violation(self.input().reading.as_ref()?)
    }

    /// Until when a failing input does not trip.
    fn tolerated_until(&self) -> Option<Instant> {
        // A point that is new after a reload has no failure to judge yet.
        self.input().reading.as_ref()?;
        Some(self.failing_since? + self.spec.ride_through)
    }

    fn stale_at(&self) -> Instant {
        let last = self
            .input()
            .sampled_at
            .map_or(self.began, |at| at.max(self.began));
        last + self.spec.stale_after
    }

    fn staleness(&self, now: Instant) -> Option<String> {
        let name = &self.input().info.name;
        let time = self.spec.stale_after;
        (now >= self.stale_at())
            .then(|| format!("{name} went stale, with no new value for {time:?}"))
    }
}
