//! Python's `Rule` and `Limits` as the monitor's.

use crate::errors::mistake;
use crate::values::Seconds;
use bitbus::{Address, monitor};
use pyo3::prelude::*;

#[derive(FromPyObject)]
struct Limits {
    low: Option<f64>,
    high: Option<f64>,
    hysteresis: f64,
    flags: u32,
    errors: u32,
    within: Seconds,
    smoothed: bool,
}

#[derive(FromPyObject)]
pub struct Rule {
    name: String,
    station: Option<String>,
    period: Option<Seconds>,
    time_constant: Option<f64>,
    warning: Option<Limits>,
    alarm: Option<Limits>,
}

impl From<Limits> for monitor::Limits {
    fn from(given: Limits) -> Self {
        let limits = Self::new().hysteresis(given.hysteresis).flags(given.flags);
        let limits = limits.rate(given.errors, given.within.0);
        let limits = if given.smoothed {
            limits.smoothed()
        } else {
            limits
        };
        given
            .high
            .into_iter()
            .fold(given.low.into_iter().fold(limits, Self::low), Self::high)
    }
}

impl Rule {
    pub fn check(self) -> PyResult<monitor::Rule> {
        use monitor::Rule;
        let station = self
            .station
            .map(|it| it.parse::<Address>())
            .transpose()
            .map_err(mistake)?;
        let mut rule = station
            .into_iter()
            .fold(Rule::new(&self.name), Rule::station);
        rule = self
            .period
            .into_iter()
            .fold(rule, |rule, period| rule.period(period.0));
        rule = self
            .time_constant
            .into_iter()
            .fold(rule, Rule::time_constant);
        rule = self
            .warning
            .map(Into::into)
            .into_iter()
            .fold(rule, Rule::warning);
        rule = self
            .alarm
            .map(Into::into)
            .into_iter()
            .fold(rule, Rule::alarm);
        rule.check().map(|()| rule).map_err(mistake)
    }
}
