//! A `[[point]]` table, which becomes a rule of each line that it concerns.

use super::checked::LineConfig;
use bitbus::Address;
use bitbus::monitor::{Limits, Rule};
use bitbus_config::{Mistake, Parsed, Time};
use serde::Deserialize;
use std::time::Duration;
use toml::Spanned;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct PointTable {
    name: String,
    line: Option<Spanned<String>>,
    station: Option<Spanned<Parsed<String>>>,
    period: Option<Time>,
    #[serde(default)]
    peaks: bool,
    #[serde(default)]
    latches: bool,
    time_constant: Option<Time>,
    second_time_constant: Option<Spanned<Time>>,
    split: Option<u32>,
    warning: Option<AlarmTable>,
    alarm: Option<AlarmTable>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct AlarmTable {
    low: Option<f64>,
    high: Option<f64>,
    #[serde(default)]
    hysteresis: f64,
    #[serde(default)]
    flags: u32,
    errors: Option<u32>,
    within: Option<Time>,
    #[serde(default)]
    smoothed: bool,
}

impl AlarmTable {
    fn limits(&self) -> Limits {
        let within = self.within.map_or(Duration::ZERO, |within| within.0);
        let limits = Limits::new().hysteresis(self.hysteresis).flags(self.flags);
        let limits = limits.rate(self.errors.unwrap_or(1), within);
        let limits = if self.smoothed {
            limits.smoothed()
        } else {
            limits
        };
        self.high
            .into_iter()
            .fold(self.low.into_iter().fold(limits, Limits::low), Limits::high)
    }
}

pub fn add_rule(spanned: &Spanned<PointTable>, lines: &mut [LineConfig]) -> Result<(), Mistake> {
    let table = spanned.get_ref();
    let rule = table.rule()?;
    rule.check().map_err(|error| Mistake::at(spanned, error))?;
    let is_named =
        |station: &Spanned<Parsed<String>>| station.get_ref().0.parse::<Address>().is_err();
    let is_for_one_line = table.line.is_some() || table.station.as_ref().is_some_and(is_named);
    let rule = if is_for_one_line {
        rule.for_one_line()
    } else {
        rule
    };
    let is_chosen = |line: &&mut LineConfig| {
        table
            .line
            .as_ref()
            .is_none_or(|name| line.shown_name().eq_ignore_ascii_case(name.get_ref()))
    };
    let (mut line_found, mut station_found) = (false, false);
    for line in lines.iter_mut().filter(is_chosen) {
        let rule = match &table.station {
            None => Some(rule.clone()),
            Some(station) => line
                .station(&station.get_ref().0)
                .map(|it| rule.clone().station(it)),
        };
        (line_found, station_found) = (true, station_found || rule.is_some());
        line.rules.extend(rule);
    }
    match (&table.line, &table.station) {
        (Some(line), _) if !line_found => Err(Mistake::at(
            line,
            "no line has this name: check it against the [[line]] tables",
        )),
        (_, Some(station)) if !station_found => Err(Mistake::at(
            station,
            "no listed station has this address or name: check it",
        )),
        _ => Ok(()),
    }
}

impl PointTable {
    fn rule(&self) -> Result<Rule, Mistake> {
        let mut rule = Rule::new(&self.name);
        rule = self
            .period
            .into_iter()
            .fold(rule, |rule, period| rule.period(period.0));
        rule = if self.peaks { rule.peaks() } else { rule };
        rule = if self.latches { rule.latches() } else { rule };
        rule = self.split.into_iter().fold(rule, Rule::split);
        rule = match (self.time_constant, &self.second_time_constant) {
            (None, None) => rule,
            (Some(first), None) => rule.time_constant(first.0.as_secs_f64()),
            (Some(first), Some(second)) => {
                rule.time_constants(first.0.as_secs_f64(), second.get_ref().0.as_secs_f64())
            }
            (None, Some(second)) => {
                return Err(Mistake::at(
                    second,
                    "give time_constant too, for the first stage",
                ));
            }
        };
        rule = self
            .warning
            .iter()
            .map(AlarmTable::limits)
            .fold(rule, Rule::warning);
        Ok(self
            .alarm
            .iter()
            .map(AlarmTable::limits)
            .fold(rule, Rule::alarm))
    }
}
