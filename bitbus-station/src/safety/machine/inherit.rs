//! Gives saved trips to today's interlocks, which an edit may have renamed, reordered or removed.
//!
//! A trip goes on holding the points that it held, whoever inherits it. If nobody does, it lives on
//! by itself. So only an operator ends one.

use super::interlock::{Interlock, Trip, Watch};
use super::output::Output;
use super::plan::{Hold, InterlockSpec, Plan, PointSpec};
use crate::state::{SavedHold, SavedTrip};
use bitbus_proto::text::cut_to;
use std::collections::HashSet;
use std::sync::Arc;
use tokio::time::Instant;

pub(crate) const SAFE_STATE_NAME: &str = "safe_state";

/// So much of an input's name leaves room for `_interlock` and a number in a point's name.
const MAX_INPUT_NAME: usize = 48;
/// So much of any name leaves room for a number.
const MAX_UNNUMBERED_NAME: usize = 58;

/// Today's interlocks in their order, and then the trips that have none.
pub(super) fn interlocks(plan: &Plan, trips: &[SavedTrip], now: Instant) -> Vec<Interlock> {
    let mut names = Names::new(plan);
    let usual_names = names
        .clone()
        .for_specs(&plan.interlocks, vec![None; plan.interlocks.len()]);
    // For each trip, the places of the specs that inherit it.
    let matches: Vec<Vec<usize>> = trips
        .iter()
        .map(|trip| matching_specs(trip, &plan.interlocks, &usual_names))
        .collect();

    // The master knows an alarm by its point, so a trip keeps its name where it can.
    let mut inherited_names = vec![None; plan.interlocks.len()];
    for (trip, places) in trips.iter().zip(&matches) {
        if let [place] = places[..] {
            inherited_names[place].get_or_insert(trip.name.as_str());
        }
    }

    let spec_names = names.for_specs(&plan.interlocks, inherited_names);
    let mut interlocks = Vec::new();
    for (spec, name) in plan.interlocks.iter().zip(spec_names) {
        interlocks.push(Interlock {
            name,
            input_name: spec.input.info.name.clone(),
            condition: condition_of(spec),
            watch: Some(Watch::new(spec.clone(), now)),
            trip: None,
        });
    }

    for (saved, places) in trips.iter().zip(matches) {
        for &place in &places {
            let new_trip = || Trip::new(&saved.cause, plan.interlocks[place].set.clone());
            let trip = interlocks[place].trip.get_or_insert_with(new_trip);
            add_holds(trip, saved, &plan.points);
        }
        if places.is_empty() {
            interlocks.push(orphan(saved, names.take_free(&saved.name), &plan.points));
        }
    }
    interlocks
}

/// Its trip, as the next start must know it.
pub(super) fn saved(interlock: &Interlock, outputs: &[Output]) -> Option<SavedTrip> {
    let trip = interlock.trip.as_ref()?;
    let mut holds = trip.absent.clone();
    for hold in &trip.holds {
        let spec = &outputs[hold.point].spec;
        holds.push(SavedHold {
            point: spec.info.name.clone(),
            value: hold.value.to_string(),
            wiring: spec.wiring,
        });
    }
    Some(SavedTrip {
        name: interlock.name.clone(),
        input: interlock.input_name.clone(),
        cause: trip.cause.clone(),
        condition: interlock.condition.clone(),
        is_confirmed: trip.is_confirmed(outputs) && !trip.is_abandoned,
        holds,
    })
}

fn condition_of(spec: &InterlockSpec) -> String {
    spec.conditions().join(" or ")
}

/// The places of the specs that are most likely to be the one that tripped.
fn matching_specs(trip: &SavedTrip, specs: &[InterlockSpec], names: &[String]) -> Vec<usize> {
    let has_input = |place: usize| specs[place].input.info.name == trip.input;
    let has_name = |place: usize| names[place] == trip.name;
    let has_condition = |place: usize| has_input(place) && is_same_condition(&specs[place], trip);
    // From the surest match to the loosest.
    let tests: [&dyn Fn(usize) -> bool; 5] = [
        &|place| has_condition(place) && has_name(place),
        &has_condition,
        &|place| has_input(place) && has_name(place),
        &has_input,
        &has_name,
    ];
    for test in tests {
        let places: Vec<usize> = (0..specs.len()).filter(|&place| test(place)).collect();
        if !places.is_empty() {
            return places;
        }
    }
    Vec::new()
}

fn is_same_condition(spec: &InterlockSpec, trip: &SavedTrip) -> bool {
    if !trip.condition.is_empty() {
        return condition_of(spec) == trip.condition;
    }
    // The first format has only the cause, which ends with the limit that was passed.
    let passed = |side: &str, limit: Option<f64>| {
        limit.is_some_and(|limit| trip.cause.ends_with(&format!(", {side} {limit}")))
    };
    passed("above", spec.above) || passed("below", spec.below)
}

/// Makes `trip` hold all that `saved` did, besides what today's spec sets.
fn add_holds(trip: &mut Trip, saved: &SavedTrip, points: &[Arc<PointSpec>]) {
    for hold in &saved.holds {
        let found = find_points(hold, points);
        if found.is_empty() && !trip.absent.contains(hold) {
            trip.absent.push(hold.clone());
        }
        for old in found {
            match trip.holds.iter_mut().find(|hold| hold.point == old.point) {
                // An edit may switch a held point off, but never on.
                Some(edited) if points[old.point].is_harmless(&edited.value) => {}
                Some(edited) => *edited = old,
                None => trip.holds.push(old),
            }
        }
    }
    trip.is_abandoned |= !saved.is_confirmed && !trip.absent.is_empty();
}

/// The point that has the name, and the one that has the channel. They are usually one.
fn find_points(hold: &SavedHold, points: &[Arc<PointSpec>]) -> Vec<Hold> {
    let mut found = Vec::new();
    for (point, spec) in points.iter().enumerate() {
        let has_channel = hold.wiring != 0 && spec.wiring == hold.wiring;
        if spec.info.writable
            && (spec.info.name == hold.point || has_channel)
            && let Ok(value) = spec.info.accept(hold.value.as_str().into())
        {
            found.push(Hold { point, value });
        }
    }
    found
}

/// An interlock with no spec, for a trip that no spec has inherited.
fn orphan(saved: &SavedTrip, name: String, points: &[Arc<PointSpec>]) -> Interlock {
    let mut trip = Trip::new(&saved.cause, Vec::new());
    add_holds(&mut trip, saved, points);
    if saved.holds.is_empty() || !trip.absent.is_empty() {
        // Any of today's outputs may be the one that it held.
        for (point, spec) in points.iter().enumerate() {
            let is_output = spec.info.writable && (spec.is_guarded() || spec.has_instrument);
            if is_output
                && trip.value_for(point).is_none()
                && let Some(value) = spec.off()
            {
                trip.holds.push(Hold { point, value });
            }
        }
    }
    Interlock {
        name,
        input_name: saved.input.clone(),
        condition: saved.condition.clone(),
        watch: None,
        trip: Some(trip),
    }
}

/// The names that are in use.
#[derive(Clone)]
struct Names {
    taken: HashSet<String>,
}

impl Names {
    fn new(plan: &Plan) -> Self {
        let mut taken = HashSet::from([SAFE_STATE_NAME.to_owned()]);
        for spec in &plan.points {
            taken.insert(spec.info.name.clone());
        }
        for spec in &plan.interlocks {
            taken.extend(spec.name.clone());
        }
        Self { taken }
    }

    /// A spec with no name of its own gets its `inherited` one, if that was made from its input's.
    fn for_specs(&mut self, specs: &[InterlockSpec], inherited: Vec<Option<&str>>) -> Vec<String> {
        // Inherited names are taken first, so that no new spec gets one of them.
        let mut settled = Vec::new();
        for (spec, inherited) in specs.iter().zip(inherited) {
            settled.push(match (&spec.name, inherited) {
                (None, Some(name)) if name.starts_with(&usual_name(spec)) => {
                    Some(self.take_free(name))
                }
                (own, _) => own.clone(),
            });
        }

        let mut names = Vec::new();
        for (spec, name) in specs.iter().zip(settled) {
            names.push(match name {
                Some(name) => name,
                None => self.take_free(&usual_name(spec)),
            });
        }
        names
    }

    fn take_free(&mut self, wanted: &str) -> String {
        let mut name = wanted.to_owned();
        let mut number = 1;
        while self.taken.contains(&name) {
            number += 1;
            name = format!("{}_{number}", cut_to(wanted, MAX_UNNUMBERED_NAME));
        }
        self.taken.insert(name.clone());
        name
    }
}

fn usual_name(spec: &InterlockSpec) -> String {
    format!(
        "{}_interlock",
        cut_to(&spec.input.info.name, MAX_INPUT_NAME)
    )
}
