//! Python's `Rule` and `Limits` as the monitor's.

use crate::errors::invalid;
use crate::values::{Seconds, parse_optional};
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
        let mut limits = Self::new()
            .hysteresis(given.hysteresis)
            .flags(given.flags)
            .rate(given.errors, given.within.into());
        if given.smoothed {
            limits = limits.smoothed();
        }
        if let Some(low) = given.low {
            limits = limits.low(low);
        }
        if let Some(high) = given.high {
            limits = limits.high(high);
        }
        limits
    }
}

impl Rule {
    /// The monitor's rule, or a `ValueError` that says what is wrong with it.
    pub fn check(self) -> PyResult<monitor::Rule> {
        let mut rule = monitor::Rule::new(&self.name);
        if let Some(station) = parse_optional::<Address>(self.station)? {
            rule = rule.station(station);
        }
        if let Some(Seconds(period)) = self.period {
            rule = rule.period(period);
        }
        if let Some(time_constant) = self.time_constant {
            rule = rule.time_constant(time_constant);
        }
        if let Some(limits) = self.warning {
            rule = rule.warning(limits.into());
        }
        if let Some(limits) = self.alarm {
            rule = rule.alarm(limits.into());
        }

        rule.check().map_err(invalid)?;
        Ok(rule)
    }
}
