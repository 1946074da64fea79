//! What all of a monitor's rules together say about a point.

use super::limits::Bounds;
use super::rule::Treatment;
use super::{Level, Limits, PointId, Rule};
use bitbus_core::ConfigError;
use bitbus_sdlc::Address;

pub(super) struct Rules(Vec<Rule>);

impl Rule {
    /// The one rule that a monitor makes of `rules` for a point.
    pub fn resulting(rules: &[Self], station: Address, name: &str) -> Self {
        let treatment = combine(rules, station, name);
        let period = treatment.period();
        Self {
            treatment,
            ..Self::new(name).station(station)
        }
        .period(period)
    }
}

fn combine(rules: &[Rule], station: Address, name: &str) -> Treatment {
    let covering: Vec<&Rule> = rules
        .iter()
        .filter(|rule| rule.covers(station, name))
        .collect();
    let latest = || covering.iter().rev().map(|rule| &rule.treatment);
    Treatment {
        period: latest().find_map(|it| it.period),
        peaks: latest().any(|it| it.peaks),
        latches: latest().any(|it| it.latches),
        time_constants: latest().find_map(|it| it.time_constants),
        value_bits: latest().find_map(|it| it.value_bits),
        warning: combine_limits(&covering, Level::Warning),
        alarm: combine_limits(&covering, Level::Alarm),
    }
}

/// Only a later rule that is at least as narrow replaces a rule's limits. Of those that are left, each
/// bound comes from the last that sets it and has no narrower rival.
fn combine_limits(covering: &[&Rule], level: Level) -> Option<Bounds> {
    let mut standing: Vec<(&Rule, &Bounds)> = Vec::new();
    for (rule, bounds) in covering
        .iter()
        .filter_map(|it| Some((*it, it.treatment.limits(level)?)))
    {
        standing.retain(|(earlier, _)| !rule.is_within(earlier));
        standing.push((rule, bounds));
    }
    let winner = |kind: usize| {
        let setting: Vec<_> = standing.iter().filter(|it| it.1.are_set()[kind]).collect();
        let is_beaten = |place: &usize| {
            setting[..*place]
                .iter()
                .any(|it| it.0.is_within(setting[*place].0))
        };
        (0..setting.len())
            .rev()
            .find(|place| !is_beaten(place))
            .map(|place| *setting[place])
    };
    let mut winners = [0, 1, 2].map(winner);
    if let [Some(low), Some(high), _] = winners
        && low.1.range().0 > high.1.range().1
    {
        // Together they would leave no good value, so the broader one gives way.
        winners[usize::from(low.0.is_within(high.0))] = None;
    }
    let limits = [0, 1, 2].map(|kind| winners[kind].map_or_else(Limits::new, |it| it.1.0[kind]));
    (!standing.is_empty()).then(|| Bounds(limits.into()))
}

impl Rules {
    pub fn new(rules: Vec<Rule>) -> Result<Self, ConfigError> {
        rules.iter().try_for_each(Rule::check).map(|()| Self(rules))
    }

    pub fn iter(&self) -> impl Iterator<Item = &Rule> {
        self.0.iter()
    }

    pub fn treatment(&self, station: Address, name: &str) -> Treatment {
        combine(&self.0, station, name)
    }

    /// Whether any point of this station might have limits.
    pub fn guards(&self, station: Address) -> bool {
        self.0
            .iter()
            .any(|rule| rule.treatment.level().is_some() && rule.applies_on(station))
    }

    /// The points whose absence is an alarm.
    pub fn expected(&self) -> impl Iterator<Item = PointId> {
        self.0.iter().filter_map(Rule::expected)
    }
}
