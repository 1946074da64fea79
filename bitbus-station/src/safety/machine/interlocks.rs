//! All of a station's interlocks: which of them holds each output, and when a trip may end.

use super::action::{Action, Author, Now};
use super::indication::{Disk, Indication};
use super::interlock::{Interlock, Trip, Watch};
use super::output::{Output, PROOF_TIME};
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
pub(super) struct Interlocks(Vec<Interlock>);

impl Interlocks {
    pub fn new(interlocks: Vec<Interlock>) -> Self {
        Self(interlocks)
    }

    pub fn continue_from(&mut self, earlier: &Self) {
        for interlock in &mut self.0 {
            interlock.continue_from(&earlier.0);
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
        for interlock in &self.0 {
            let Some(trip) = &interlock.trip else {
                continue;
            };
            actions.push(trip_log(interlock, &trip.cause));
            let was_unconfirmed = saved
                .iter()
                .any(|saved| saved.cause == trip.cause && !saved.is_confirmed);
            for &(point, _) in &trip.holds {
                self.hold(point, outputs, now, actions);
                if was_unconfirmed {
                    outputs[point].doubt();
                }
            }
        }
    }

    pub fn count(&self) -> usize {
        self.0.len()
    }

    pub fn iter(&self) -> impl Iterator<Item = &Interlock> {
        self.0.iter()
    }

    pub fn watches(&self) -> impl Iterator<Item = &Watch> {
        self.0
            .iter()
            .filter_map(|interlock| interlock.watch.as_ref())
    }

    pub fn first_tripped(&self) -> Option<&str> {
        let interlock = self.0.iter().find(|interlock| interlock.trip.is_some())?;
        Some(&interlock.name)
    }

    /// In the order of each trip's `set`.
    pub fn held_points(&self) -> impl Iterator<Item = usize> {
        let trips = self
            .0
            .iter()
            .filter_map(|interlock| interlock.trip.as_ref());
        trips.flat_map(|trip| &trip.holds).map(|(point, _)| *point)
    }

    /// Returns whether an input has begun or ceased to have a value.
    pub fn observe(&mut self, point: usize, reading: &Result<Datum, String>, now: Instant) -> bool {
        let mut has_changed = false;
        for watch in self
            .0
            .iter_mut()
            .filter_map(|interlock| interlock.watch.as_mut())
        {
            if watch.input().point == point {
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
        for (place, interlock) in self.0.iter().enumerate() {
            if let Interlock {
                watch: Some(watch),
                trip: None,
                ..
            } = interlock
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
        unsaved: Option<(Instant, u64)>,
        outputs: &mut [Output],
        now: Instant,
        actions: &mut Vec<Action>,
    ) {
        let interlock = &mut self.0[place];
        let (Some(watch), None) = (&interlock.watch, &interlock.trip) else {
            return;
        };
        let holds = watch.rule.set.clone();
        interlock.trip = Some(Trip {
            unsaved,
            ..Trip::new(cause, holds.clone())
        });
        for (point, value) in holds {
            if self.held_value(point) == Some(&value) {
                self.hold(point, outputs, now, actions);
            }
        }
        actions.push(trip_log(&self.0[place], cause));
    }

    pub fn reset(
        &mut self,
        place: usize,
        outputs: &mut [Output],
        now: Instant,
        actions: &mut Vec<Action>,
    ) -> Result<(), ResetRefusal> {
        let interlock = &mut self.0[place];
        check_reset(interlock, outputs, now)?;
        let Some(trip) = interlock.trip.take() else {
            return Ok(());
        };
        let text = format!("the interlock {} was reset", interlock.name);
        actions.push(Action::Log(Level::INFO, text));
        for (point, _) in trip.holds {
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
        let (interlock, trip, held) = self.holder(point)?;
        if held == value {
            return None;
        }
        Some(format!(
            "the interlock {} is tripped, and holds {} at {}: {}. Once that is mended, call reset_interlocks",
            interlock.name,
            info.name,
            info.show(held),
            trip.cause,
        ))
    }

    pub fn indications(&self, outputs: &[Output], disk: &Disk, now: Instant) -> Vec<Indication> {
        let indication = |trip: &Trip| Indication {
            cause: Some(trip.cause.clone()),
            problem: trip
                .problem(outputs, now)
                .or_else(|| trip.abandonment())
                .or_else(|| saving_problem(trip, disk, now)),
        };
        let trips = self.0.iter().map(|interlock| interlock.trip.as_ref());
        trips
            .map(|trip| trip.map_or(Indication::ARMED, indication))
            .collect()
    }

    /// The disk has this revision. Returns whether a trip was waiting for that.
    pub fn note_saved(&mut self, revision: u64) -> bool {
        let mut was_awaited = false;
        for trip in self
            .0
            .iter_mut()
            .filter_map(|interlock| interlock.trip.as_mut())
        {
            let saved = trip.unsaved.take_if(|(_, needed)| *needed <= revision);
            was_awaited |= saved.is_some();
        }
        was_awaited
    }

    /// The first tripped interlock that sets the point, and its value.
    fn holder(&self, point: usize) -> Option<(&Interlock, &Trip, &Datum)> {
        self.0.iter().find_map(|interlock| {
            let trip = interlock.trip.as_ref()?;
            Some((interlock, trip, trip.value_for(point)?))
        })
    }

    fn held_value(&self, point: usize) -> Option<&Datum> {
        self.holder(point).map(|(.., value)| value)
    }

    fn hold(&self, point: usize, outputs: &mut [Output], now: Instant, actions: &mut Vec<Action>) {
        if let Some(value) = self.held_value(point) {
            outputs[point].impose(value, Author::Interlock, now, now, actions);
        }
    }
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

fn saving_problem(trip: &Trip, disk: &Disk, now: Instant) -> Option<String> {
    let (since, _) = trip.unsaved?;
    let is_overdue = now >= since + PROOF_TIME;
    let hung = || is_overdue.then(|| "the trip is not saved, as the disk hangs".to_owned());
    disk.problem.clone().or_else(hung)
}
