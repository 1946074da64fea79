//! What all of a monitor's rules together say about a point.

use super::rule::Treatment;
use super::{PointId, Rule};
use bitbus_core::ConfigError;
use bitbus_sdlc::Address;

pub(super) struct Rules(Vec<Rule>);

impl Rules {
    pub fn new(rules: Vec<Rule>) -> Result<Self, ConfigError> {
        rules.iter().try_for_each(Rule::check).map(|()| Self(rules))
    }

    pub fn treatment(&self, station: Address, name: &str) -> Treatment {
        self.0.iter().filter(|rule| rule.covers(station, name)).fold(
            Treatment::default(),
            |earlier, rule| {
                let later = rule.treatment;
                Treatment {
                    period: later.period.or(earlier.period),
                    peaks: later.peaks || earlier.peaks,
                    latches: later.latches || earlier.latches,
                    time_constants: later.time_constants.or(earlier.time_constants),
                    value_bits: later.value_bits.or(earlier.value_bits),
                    alarm: later.alarm.or(earlier.alarm),
                }
            },
        )
    }

    /// Whether any point of this station might have an alarm.
    pub fn guards(&self, station: Address) -> bool {
        self.0.iter().any(|rule| rule.treatment.alarm.is_some() && rule.applies_on(station))
    }

    /// The names of the rules that apply to none of `points`.
    pub fn unused<'a>(&self, points: impl Iterator<Item = &'a PointId> + Clone) -> Vec<&str> {
        let is_unused =
            |rule: &&Rule| !points.clone().any(|point| rule.covers(point.station, &point.name));
        self.0.iter().filter(is_unused).map(|rule| rule.pattern.as_str()).collect()
    }

    /// The points whose absence is an alarm.
    pub fn expected(&self) -> impl Iterator<Item = PointId> {
        let exact = self
            .0
            .iter()
            .filter(|rule| rule.treatment.alarm.is_some() && !rule.pattern.contains('*'));
        exact
            .filter_map(|rule| Some(PointId { station: rule.station?, name: rule.pattern.clone() }))
    }
}
