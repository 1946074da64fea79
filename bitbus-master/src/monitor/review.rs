//! How the rules fit the points that the stations have declared.

use super::rules::Rules;
use super::{Level, PointId, Rule};
use bitbus_sdlc::Address;
use std::collections::{BTreeSet, HashSet};

/// Jaro-Winkler similarity above which one name may be a misspelling of another.
const MIN_SIMILARITY: f64 = 0.8;
const MAX_INEFFECTIVE: usize = 100;

#[derive(Default)]
pub(crate) struct Review {
    pub rules: Vec<RuleFit>,
    /// Points whose limits can raise no alarm, and why.
    pub ineffective: Vec<(PointId, &'static str)>,
}

pub(crate) struct RuleFit {
    pub pattern: String,
    pub station: Option<Address>,
    pub is_for_one_line: bool,
    /// The highest level of its limits.
    pub level: Option<Level>,
    pub fit: Fit,
}

/// From the worst to the best.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Fit {
    /// No known point matches. Here is the nearest name.
    Nothing(Option<String>),
    Matches,
}

impl Review {
    /// Leaves out the rules that name just one point, whose absence is an alarm of its own.
    pub(super) fn new(
        rules: &Rules,
        points: &BTreeSet<PointId>,
        ineffective: Vec<(PointId, &'static str)>,
    ) -> Self {
        let mut fits = Vec::new();
        for rule in rules.iter().filter(|rule| rule.expected().is_none()) {
            fits.push(RuleFit {
                pattern: rule.pattern.clone(),
                station: rule.station,
                is_for_one_line: rule.is_for_one_line,
                level: rule.settings.level(),
                fit: fit_of(rule, points),
            });
        }
        Self {
            rules: fits,
            ineffective: ineffective.into_iter().take(MAX_INEFFECTIVE).collect(),
        }
    }
}

fn fit_of(rule: &Rule, points: &BTreeSet<PointId>) -> Fit {
    let is_covered = |point: &PointId| rule.covers(point.station, &point.name);
    if points.iter().any(is_covered) {
        return Fit::Matches;
    }
    let points = points.iter();
    let on_its_stations = points.filter(|point| rule.applies_on(point.station));
    Fit::Nothing(nearest(&rule.pattern, on_its_stations).map(str::to_owned))
}

/// The name that `pattern` may be a misspelling of.
pub(super) fn nearest<'a>(
    pattern: &str,
    points: impl Iterator<Item = &'a PointId>,
) -> Option<&'a str> {
    let names: HashSet<&str> = points.map(|point| point.name.as_str()).collect();
    let written = pattern.replace('*', "").to_lowercase();
    let mut nearest = None;
    let mut highest = 0.0;
    for name in names {
        let similarity = strsim::jaro_winkler(&written, &name.to_lowercase());
        // A tie goes by the name, so that it always ends the same way.
        if similarity > MIN_SIMILARITY && (similarity, Some(name)) > (highest, nearest) {
            nearest = Some(name);
            highest = similarity;
        }
    }
    nearest
}

pub(crate) fn advice(nearest: Option<&str>) -> String {
    match nearest {
        Some(name) => format!("did you mean {name:?}?"),
        None => "check its spelling and case".to_owned(),
    }
}
