//! How the rules fit the points that the stations have declared.

use super::rules::Rules;
use super::{Level, PointId, Rule};
use bitbus_sdlc::Address;
use std::collections::BTreeSet;

/// Jaro-Winkler likeness from which one name may be a slip for another.
const ALIKE: f64 = 0.8;
const MAX_FUTILE: usize = 100;

#[derive(Default)]
pub(crate) struct Review {
    pub rules: Vec<RuleFit>,
    /// Points whose limits can raise no alarm, and why.
    pub futile: Vec<(PointId, &'static str)>,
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
        points: &BTreeSet<&PointId>,
        futile: Vec<(PointId, &'static str)>,
    ) -> Self {
        let judge = |rule: &Rule| RuleFit {
            pattern: rule.pattern.clone(),
            station: rule.station,
            is_for_one_line: rule.is_for_one_line,
            level: rule.treatment.level(),
            fit: match points
                .iter()
                .any(|point| rule.covers(point.station, &point.name))
            {
                true => Fit::Matches,
                false => {
                    let points = points
                        .iter()
                        .copied()
                        .filter(|it| rule.applies_on(it.station));
                    Fit::Nothing(nearest(&rule.pattern, points).map(str::to_owned))
                }
            },
        };
        let rules = rules
            .iter()
            .filter(|rule| rule.expected().is_none())
            .map(judge)
            .collect();
        Self {
            rules,
            futile: futile.into_iter().take(MAX_FUTILE).collect(),
        }
    }
}

/// The name that `pattern` may be a slip for.
pub(super) fn nearest<'a>(
    pattern: &str,
    points: impl Iterator<Item = &'a PointId>,
) -> Option<&'a str> {
    let names: BTreeSet<&str> = points.map(|point| point.name.as_str()).collect();
    let written = pattern.replace('*', "").to_lowercase();
    let scored = names
        .into_iter()
        .map(|it| (strsim::jaro_winkler(&written, &it.to_lowercase()), it));
    scored
        .filter(|it| it.0 > ALIKE)
        .max_by(|one, other| one.0.total_cmp(&other.0))
        .map(|it| it.1)
}

pub(crate) fn advice(nearest: Option<&str>) -> String {
    nearest.map_or("check its spelling and case".to_owned(), |name| {
        format!("did you mean {name:?}?")
    })
}
