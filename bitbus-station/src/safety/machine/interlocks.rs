//! All of a station's interlocks: which of them holds each output, and when a trip may end.

use super::action::{Action, Author, Now};
use super::interlock::{Interlock, Trip, Unsaved, Watch};
use super::output::Output;
use super::plan::Hold;
use crate::state::SavedTrip;
use bitbus_core::points::{Datum, PointInfo};
use tokio::time::Instant;
use tracing::Level;

#[derive(Clone, Debug)]
pub(crate) struct ResetRefusal {
    pub reason: String,
    /// Only proof is missing, and no try at it has failed yet.
    pub may_pass_soon: bool,
}

impl ResetRefusal {
    fn new(name: &str, cause: &str) -> Self {
        Self {
            reason: format!("{name} stays tripped, since {cause}"),
            may_pass_soon: false,
        }
    }

    pub(super) fn unconfirmed(name: &str, problem: Option<String>) -> Self {
        match problem {
            Some(problem) => Self::new(name, &format!("it is not confirmed ({problem})")),
            None => Self {
                may_pass_soon: true,
                ..Self::new(name, "it is not confirmed yet")
            },
        }
    }
}

/// Where two that are tripped disagree, the first has its way.
#[derive(Clone, Debug)]
pub(super) struct Interlocks {
    /// Those that are declared, in order, and then those that were removed while they were tripped.
    list: Vec<Interlock>,
}

impl Interlocks {
    pub fn new(list: Vec<Interlock>) -> Self {
        Self { list }
    }

    pub fn continue_from(&mut self, earlier: &Self) {
        for interlock in &mut self.list {
            interlock.continue_from(&earlier.list);
        }
    }

    /// Has the trips from before a start or a reload hold their outputs again.
    pub fn resume(
        &self,
        saved: &[SavedTrip],
        outputs: &mut [Output],
        now: Instant,
        actions: &mut Vec<Action>,
    ) {
        for interlock in &self.list {
            let Some(trip) = &interlock.trip else {
                continue;
            };
            actions.push(trip_log(interlock, &trip.cause));
            let was_unconfirmed = saved
                .iter()
                .any(|saved| saved.cause == trip.cause && !saved.is_confirmed);
            for hold in &trip.holds {
                self.hold(hold.point, outputs, now, actions);
                if was_unconfirmed {
                    outputs[hold.point].mark_unconfirmed();
                }
            }
        }
    }

    pub fn count(&self) -> usize {
        self.list.len()
    }

    pub fn iter(&self) -> impl Iterator<Item = &Interlock> {
        self.list.iter()
    }

    pub fn watches(&self) -> impl Iterator<Item = &Watch> {
        self.list
            .iter()
            .filter_map(|interlock| interlock.watch.as_ref())
    }

    pub fn first_tripped(&self) -> Option<&str> {
        let interlock = self
            .list
            .iter()
            .find(|interlock| interlock.trip.is_some())?;
        Some(&interlock.name)
    }

    /// In the order of each trip's `set`.
    pub fn held_points(&self) -> impl Iterator<Item = usize> {
        let trips = self
            .list
            .iter()
            .filter_map(|interlock| interlock.trip.as_ref());
        trips.flat_map(|trip| &trip.holds).map(|hold| hold.point)
    }

    /// Returns whether an input has begun or ceased to have a value.
    pub fn observe(&mut self, point: usize, reading: &Result<Datum, String>, now: Instant) -> bool {
        let mut has_changed = false;
        for interlock in &mut self.list {
            if let Some(watch) = &mut interlock.watch
                && watch.input().point == point
            {
                has_changed |= watch.observe(reading, now);
            }
        }
        has_changed
    }

    /// The places of the armed ones that must trip now, and why.
    pub fn causes_to_trip(
        &self,
        now: Now,
        is_concerned: impl Fn(&Watch) -> bool,
    ) -> Vec<(usize, String)> {
        let mut causes = Vec::new();
        for (place, interlock) in self.list.iter().enumerate() {
            if interlock.trip.is_none()
                && let Some(watch) = &interlock.watch
                && is_concerned(watch)
                && let Some(cause) = watch.cause_to_trip(now)
            {
                causes.push((place, cause));
            }
        }
        causes
    }

    /// The first cause stands until the reset.
    pub fn trip(
        &mut self,
        place: usize,
        cause: &str,
        unsaved: Option<Unsaved>,
        outputs: &mut [Output],
        now: Instant,
        actions: &mut Vec<Action>,
    ) {
        let interlock = &mut self.list[place];
        let Some(watch) = &interlock.watch else {
            return;
        };
        if interlock.trip.is_some() {
            return;
        }

        let holds = watch.spec.set.clone();
        interlock.trip = Some(Trip {
            unsaved,
            ..Trip::new(cause, holds.clone())
        });
        for Hold { point, value } in holds {
            // Otherwise an earlier interlock holds the point at another value.
            if self.held_value(point) == Some(&value) {
                self.hold(point, outputs, now, actions);
            }
        }
        actions.push(trip_log(&self.list[place], cause));
    }

    /// Ends a trip if its cause is over and its outputs have proof. They are left as they are,
    /// unless another trip was waiting to hold them at another value.
    pub fn reset(
        &mut self,
        place: usize,
        outputs: &mut [Output],
        now: Instant,
        actions: &mut Vec<Action>,
    ) -> Result<(), ResetRefusal> {
        let interlock = &mut self.list[place];
        check_reset(interlock, outputs, now)?;
        let Some(trip) = interlock.trip.take() else {
            return Ok(());
        };
        let text = format!("the interlock {} was reset", interlock.name);
        actions.push(Action::Log(Level::INFO, text));
        for Hold { point, .. } in trip.holds {
            match self.held_value(point) {
                None => outputs[point].release(),
                Some(value) if Some(value) == outputs[point].held_at() => {}
                Some(_) => self.hold(point, outputs, now, actions),
            }
        }
        Ok(())
    }

    /// Why a trip refuses this value for the point, if one does.
    pub fn objection(&self, info: &PointInfo, point: usize, value: &Datum) -> Option<String> {
        let holder = self.holder(point)?;
        if holder.value == value {
            return None;
        }
        Some(format!(
            "the interlock {} is tripped, and holds {} at {}: {}. Once that is fixed, call reset_interlocks",
            holder.name,
            info.name,
            info.show(holder.value),
            holder.cause,
        ))
    }

    /// The disk has this revision. Returns whether a trip was waiting for that.
    pub fn note_saved(&mut self, revision: u64) -> bool {
        let mut was_awaited = false;
        for interlock in &mut self.list {
            if let Some(trip) = &mut interlock.trip
                && trip
                    .unsaved
                    .is_some_and(|unsaved| unsaved.revision <= revision)
            {
                trip.unsaved = None;
                was_awaited = true;
            }
        }
        was_awaited
    }

    /// The first tripped interlock that sets the point.
    fn holder(&self, point: usize) -> Option<Holder<'_>> {
        self.list.iter().find_map(|interlock| {
            let trip = interlock.trip.as_ref()?;
            Some(Holder {
                name: &interlock.name,
                cause: &trip.cause,
                value: trip.value_for(point)?,
            })
        })
    }

    fn held_value(&self, point: usize) -> Option<&Datum> {
        self.holder(point).map(|holder| holder.value)
    }

    fn hold(&self, point: usize, outputs: &mut [Output], now: Instant, actions: &mut Vec<Action>) {
        if let Some(value) = self.held_value(point) {
            outputs[point].impose(value, Author::Interlock, now, now, actions);
        }
    }
}

/// A tripped interlock, and the value at which it holds one point.
struct Holder<'a> {
    name: &'a str,
    cause: &'a str,
    value: &'a Datum,
}

fn trip_log(interlock: &Interlock, cause: &str) -> Action {
    Action::Log(
        Level::WARN,
        format!("the interlock {} is tripped: {cause}", interlock.name),
    )
}

fn check_reset(
    interlock: &Interlock,
    outputs: &[Output],
    now: Instant,
) -> Result<(), ResetRefusal> {
    let Some(trip) = &interlock.trip else {
        return Ok(());
    };
    let watch = interlock.watch.as_ref();
    if let Some(cause) = watch.and_then(|watch| watch.objection_to_reset(now)) {
        return Err(ResetRefusal::new(&interlock.name, &cause));
    }
    if !trip.is_confirmed(outputs) {
        return Err(ResetRefusal::unconfirmed(
            &interlock.name,
            trip.problem(outputs, now),
        ));
    }
    Ok(())
}
