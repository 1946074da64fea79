//! A point's value, which Python and a running station share.

use crate::declarations::{CommandSpec, FieldSpec};
use crate::errors::mistake;
use crate::values::{Plain, Seconds};
use bitbus::points::{Class, Datum, PointInfo};
use bitbus::station::AnyPoint;
use pyo3::prelude::*;

#[pyclass(frozen, module = "bitbus._native")]
pub struct Point(pub AnyPoint);

/// Python hears of a value that does not fit, where the library would only fail the point.
fn fit(info: &PointInfo, Plain(datum): Plain) -> PyResult<Datum> {
    let PointInfo {
        name, kind, class, ..
    } = info;
    match datum {
        datum if *class == Class::Text => Ok(datum),
        Datum::Value(value) if value.kind() == *kind => Ok(datum),
        Datum::Value(value) => value.convert(*kind).map(Datum::Value).ok_or_else(|| {
            mistake(format!(
                "{name} holds {kind} values, and {value} is none: for any number, declare it with 0.0"
            ))
        }),
        Datum::Text(text) => {
            info.parse(&text).map(Datum::Value).map_err(|it| mistake(format!("{name}: {it}")))
        }
    }
}

#[pymethods]
impl Point {
    #[new]
    fn new(
        field: FieldSpec,
        period: Option<Seconds>,
        safe: Option<Plain>,
        tolerance: Option<f64>,
        keep: bool,
        plausible: Option<(f64, f64)>,
    ) -> PyResult<Self> {
        let mut point = AnyPoint::new(field.info()?);
        point = period
            .into_iter()
            .fold(point, |point, period| point.period(period.0));
        point = safe
            .into_iter()
            .fold(point, |point, value| point.safe(value.0));
        point = tolerance.into_iter().fold(point, AnyPoint::tolerance);
        point = if keep { point.keep() } else { point };
        if let Some((low, high)) = plausible {
            point = point.plausible(low..=high);
        }
        point.check().map(|()| Self(point)).map_err(mistake)
    }

    fn get(&self) -> Option<Plain> {
        self.0.get().ok().map(Plain)
    }

    fn set(&self, value: Plain) -> PyResult<()> {
        // The old value must not pass for the present one.
        let datum = fit(self.0.info(), value)
            .inspect_err(|_| self.0.fail("it was given a value of another type"))?;
        self.0.set(datum);
        Ok(())
    }

    /// A first value, which nobody has measured.
    fn preset(&self, value: Plain) -> PyResult<()> {
        self.0.preset(fit(self.0.info(), value)?);
        Ok(())
    }

    fn fail(&self, reason: &str) {
        self.0.fail(reason);
    }

    /// Whether `value` is its safe value, if it has one.
    fn is_safe(&self, value: Plain) -> Option<bool> {
        let accept = |datum| self.0.info().accept(datum).ok();
        self.0
            .safe_value()
            .map(|safe| accept(safe.clone()) == accept(value.0))
    }
}

#[pyfunction]
pub fn check_command(command: CommandSpec) -> PyResult<()> {
    command.info().map(drop)
}
