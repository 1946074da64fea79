//! Merges all of a monitor's rules into each point's *effective rule*.
//!
//! For most settings, the last rule that has one counts. Limits are different, since losing one is
//! dangerous: a broader rule never takes away a narrower one's. With `supply_temp` above 60 and then
//! `*_temp` outside 5 to 80, that point alarms below 5 and above 60.

use super::limits::{Bounds, Side};
use super::rule::RuleSettings;
use super::{Level, Limits, PointId, Rule};
use bitbus_core::ConfigError;
use bitbus_sdlc::Address;

pub(super) fn combine(rules: &[Rule], station: Address, name: &str) -> RuleSettings {
    let covering: Vec<&Rule> = rules
        .iter()
        .filter(|rule| rule.covers(station, name))
        .collect();
    let mut combined = RuleSettings::default();
    for Rule { settings, .. } in &covering {
        combined.period = settings.period.or(combined.period);
        combined.peaks |= settings.peaks;
        combined.latches |= settings.latches;
        combined.time_constants = settings.time_constants.or(combined.time_constants);
        combined.value_bits = settings.value_bits.or(combined.value_bits);
    }
    combined.warning = combine_limits(&covering, Level::Warning);
    combined.alarm = combine_limits(&covering, Level::Alarm);
    combined
}

/// One rule's limits at one level.
#[derive(Clone, Copy)]
struct Candidate<'a> {
    rule: &'a Rule,
    bounds: &'a Bounds,
}

fn combine_limits(covering: &[&Rule], level: Level) -> Option<Bounds> {
    // A later rule that is at least as narrow replaces all of an earlier one's limits.
    let mut candidates: Vec<Candidate<'_>> = Vec::new();
    for rule in covering {
        if let Some(bounds) = rule.settings.limits(level) {
            candidates.retain(|earlier| !rule.is_within(earlier.rule));
            candidates.push(Candidate { rule, bounds });
        }
    }
    if candidates.is_empty() {
        return None;
    }

    let mut winners = Side::ALL.map(|side| winner(&candidates, side));
    if let [Some(low), Some(high), _] = winners
        && low.bounds.low() > high.bounds.high()
    {
        // Together they would leave no good value, so the broader one gives way.
        let loser = if low.rule.is_within(high.rule) {
            Side::High
        } else {
            Side::Low
        };
        winners[loser as usize] = None;
    }
    Some(Bounds::new(Side::ALL.map(|side| {
        match winners[side as usize] {
            Some(winner) => *winner.bounds.of(side),
            None => Limits::new(),
        }
    })))
}

/// The last candidate that sets this side, and has no narrower one before it that does.
fn winner<'a>(candidates: &[Candidate<'a>], side: Side) -> Option<Candidate<'a>> {
    let mut setting = candidates.to_vec();
    setting.retain(|candidate| candidate.bounds.is_set(side));
    while let Some(last) = setting.pop() {
        let is_narrower = |earlier: &Candidate<'_>| earlier.rule.is_within(last.rule);
        if !setting.iter().any(is_narrower) {
            return Some(last);
        }
    }
    None
}

/// Rules that have been checked, in the order given.
pub(super) struct Rules(Vec<Rule>);

impl Rules {
    pub fn new(rules: Vec<Rule>) -> Result<Self, ConfigError> {
        for rule in &rules {
            rule.check()?;
        }
        Ok(Self(rules))
    }

    pub fn iter(&self) -> impl Iterator<Item = &Rule> {
        self.0.iter()
    }

    pub fn effective(&self, station: Address, name: &str) -> RuleSettings {
        combine(&self.0, station, name)
    }

    /// Whether any point of this station might have limits.
    pub fn guards(&self, station: Address) -> bool {
        self.iter()
            .any(|rule| rule.settings.level().is_some() && rule.applies_on(station))
    }

    /// The points whose absence is an alarm.
    pub fn expected(&self) -> impl Iterator<Item = PointId> {
        self.0.iter().filter_map(Rule::expected)
    }
}
