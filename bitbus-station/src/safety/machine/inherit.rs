//! Gives saved trips to today's interlocks, which an edit may have renamed, reordered or removed.
//!
//! A trip goes on holding the points that it held, whoever inherits it. If nobody does, it lives on
//! by itself. So only an operator ends one.

use super::interlock::{Interlock, Trip, Watch};
use super::output::Output;
use super::plan::{Plan, PointSpec, Rule};
use crate::state::{SavedHold, SavedTrip};
use bitbus_core::points::Datum;
use bitbus_proto::text::cut_to;
use std::collections::BTreeSet;
use std::sync::Arc;
use tokio::time::Instant;

pub(crate) const SAFE_STATE_NAME: &str = "safe_state";

/// Today's interlocks in their order, and then the trips that have none.
pub(super) fn interlocks(plan: &Plan, trips: &[SavedTrip], now: Instant) -> Vec<Interlock> {
    let mut names = Names::new(plan);
    let usual_names = names
        .clone()
        .for_rules(&plan.rules, vec![None; plan.rules.len()]);
    let heirs: Vec<Vec<usize>> = trips
        .iter()
        .map(|trip| find_heirs(trip, &plan.rules, &usual_names))
        .collect();

    // The master knows an alarm by its point, so a trip keeps its name where it can.
    let mut inherited_names = vec![None; plan.rules.len()];
    for (trip, heirs) in trips.iter().zip(&heirs) {
        if let [heir] = heirs[..] {
            inherited_names[heir].get_or_insert(trip.name.as_str());
        }
    }
    let mut interlocks = Vec::new();
    for (rule, name) in plan
        .rules
        .iter()
        .zip(names.for_rules(&plan.rules, inherited_names))
    {
        interlocks.push(Interlock {
            name,
            input_name: rule.input.info.name.clone(),
            condition: condition_of(rule),
            watch: Some(Watch::new(rule.clone(), now)),
            trip: None,
        });
    }

    for (saved, heirs) in trips.iter().zip(heirs) {
        for &heir in &heirs {
            let own = || Trip::new(&saved.cause, plan.rules[heir].set.clone());
            add_holds(
                interlocks[heir].trip.get_or_insert_with(own),
                saved,
                &plan.points,
            );
        }
        if heirs.is_empty() {
            interlocks.push(orphan(saved, names.take_free(&saved.name), &plan.points));
        }
    }
    interlocks
}

/// Its trip, as the next start must know it.
pub(super) fn saved(interlock: &Interlock, outputs: &[Output]) -> Option<SavedTrip> {
    let trip = interlock.trip.as_ref()?;
    let mut holds = trip.absent.clone();
    for (point, value) in &trip.holds {
        let spec = &outputs[*point].spec;
        let point = spec.info.name.clone();
        holds.push(SavedHold {
            point,
            value: value.to_string(),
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

fn condition_of(rule: &Rule) -> String {
    rule.conditions().join(" or ")
}

/// The places of the rules that are most likely to be the one that tripped.
fn find_heirs(trip: &SavedTrip, rules: &[Rule], names: &[String]) -> Vec<usize> {
    let has_input = |place: usize| rules[place].input.info.name == trip.input;
    let has_name = |place: usize| names[place] == trip.name;
    let has_condition = |place: usize| has_input(place) && is_same_condition(&rules[place], trip);
    let tests: [&dyn Fn(usize) -> bool; 5] = [
        &|place| has_condition(place) && has_name(place),
        &has_condition,
        &|place| has_input(place) && has_name(place),
        &has_input,
        &has_name,
    ];
    for test in tests {
        let heirs: Vec<usize> = (0..rules.len()).filter(|&place| test(place)).collect();
        if !heirs.is_empty() {
            return heirs;
        }
    }
    Vec::new()
}

fn is_same_condition(rule: &Rule, trip: &SavedTrip) -> bool {
    if !trip.condition.is_empty() {
        return condition_of(rule) == trip.condition;
    }
    // The first format has only the cause, which ends with the limit that was passed.
    let passed = |side: &str, limit: Option<f64>| {
        limit.is_some_and(|limit| trip.cause.ends_with(&format!(", {side} {limit}")))
    };
    passed("above", rule.above) || passed("below", rule.below)
}

fn add_holds(trip: &mut Trip, saved: &SavedTrip, points: &[Arc<PointSpec>]) {
    for hold in &saved.holds {
        let found = find_points(hold, points);
        if found.is_empty() && !trip.absent.contains(hold) {
            trip.absent.push(hold.clone());
        }
        for (point, value) in found {
            match trip.holds.iter_mut().find(|(held, _)| *held == point) {
                // An edit may switch a held point off, but never on.
                Some((_, edited)) if points[point].is_harmless(edited) => {}
                Some((_, edited)) => *edited = value,
                None => trip.holds.push((point, value)),
            }
        }
    }
    trip.is_abandoned |= !saved.is_confirmed && !trip.absent.is_empty();
}

/// The point that has the name, and the one that has the channel. They are usually one.
fn find_points(hold: &SavedHold, points: &[Arc<PointSpec>]) -> Vec<(usize, Datum)> {
    let mut found = Vec::new();
    for (place, spec) in points.iter().enumerate() {
        let has_channel = hold.wiring != 0 && spec.wiring == hold.wiring;
        if spec.info.writable
            && (spec.info.name == hold.point || has_channel)
            && let Ok(value) = spec.info.accept(hold.value.as_str().into())
        {
            found.push((place, value));
        }
    }
    found
}

fn orphan(saved: &SavedTrip, name: String, points: &[Arc<PointSpec>]) -> Interlock {
    let mut trip = Trip::new(&saved.cause, Vec::new());
    add_holds(&mut trip, saved, points);
    if saved.holds.is_empty() || !trip.absent.is_empty() {
        // Any of today's outputs may be the one that it held.
        for (place, spec) in points.iter().enumerate() {
            if let (Some(off), None) = (spec.off(), trip.value_for(place))
                && spec.info.writable
                && (spec.is_guarded() || spec.has_instrument)
            {
                trip.holds.push((place, off));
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
struct Names(BTreeSet<String>);

impl Names {
    fn new(plan: &Plan) -> Self {
        let of_points = plan.points.iter().map(|spec| spec.info.name.clone());
        let of_rules = plan.rules.iter().filter_map(|rule| rule.name.clone());
        Self(
            of_points
                .chain(of_rules)
                .chain([SAFE_STATE_NAME.to_owned()])
                .collect(),
        )
    }

    /// A rule with no name of its own gets its `inherited` one, if that was made from its input's.
    fn for_rules(&mut self, rules: &[Rule], inherited: Vec<Option<&str>>) -> Vec<String> {
        let stem = |rule: &Rule| format!("{}_interlock", cut_to(&rule.input.info.name, 48));
        let mut names = Vec::new();
        for (rule, inherited) in rules.iter().zip(inherited) {
            names.push(match (&rule.name, inherited) {
                (None, Some(name)) if name.starts_with(&stem(rule)) => Some(self.take_free(name)),
                (own, _) => own.clone(),
            });
        }
        let named = rules.iter().zip(names);
        named
            .map(|(rule, name)| name.unwrap_or_else(|| self.take_free(&stem(rule))))
            .collect()
    }

    fn take_free(&mut self, wanted: &str) -> String {
        let mut name = wanted.to_owned();
        let mut number = 1;
        while !self.0.insert(name.clone()) {
            number += 1;
            name = format!("{}_{number}", cut_to(wanted, 58));
        }
        name
    }
}
