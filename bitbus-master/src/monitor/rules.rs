//! What all of a monitor's rules together say about a point.

use super::rule::Treatment;
use super::{Level, Limits, PointId, Rule};
use bitbus_core::ConfigError;
use bitbus_sdlc::Address;

pub(super) struct Rules(Vec<Rule>);

impl Rule {
    /// The one rule that a monitor makes of `rules` for a point.
    pub fn resulting(rules: &[Self], station: Address, name: &str) -> Self {
        let treatment = combine(rules, station, name);
        Self { treatment, ..Self::new(name).station(station) }.period(treatment.period())
    }
}

fn combine(rules: &[Rule], station: Address, name: &str) -> Treatment {
    let covering: Vec<&Rule> = rules.iter().filter(|rule| rule.covers(station, name)).collect();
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

/// Only a later rule that is at least as narrow replaces a rule's limits. Among those that are
/// left the narrower leads, or else the later, and the others fill what it leaves open.
fn combine_limits(covering: &[&Rule], level: Level) -> Option<Limits> {
    let mut standing: Vec<(&Rule, Limits)> = Vec::new();
    for (rule, limits) in covering.iter().filter_map(|it| Some((*it, it.treatment.limits(level)?)))
    {
        standing.retain(|(earlier, _)| !rule.is_within(earlier));
        standing.push((rule, limits));
    }
    let combined = standing.into_iter().rev().reduce(|lead, earlier| {
        let takes_the_lead = earlier.0.is_within(lead.0) || lead.1.is_empty();
        let (lead, other) = if takes_the_lead { (earlier, lead) } else { (lead, earlier) };
        match lead.1.is_empty() {
            true => other,
            false => (lead.0, lead.1.filled_from(other.1)),
        }
    });
    combined.map(|(_, limits)| limits)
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
        self.0.iter().any(|rule| rule.treatment.level().is_some() && rule.applies_on(station))
    }

    /// The points whose absence is an alarm.
    pub fn expected(&self) -> impl Iterator<Item = PointId> {
        self.0.iter().filter_map(Rule::expected)
    }
}
