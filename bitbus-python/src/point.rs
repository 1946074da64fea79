//! A point's value, which Python and a running station share.

use crate::declarations::{CommandSpec, FieldSpec};
use crate::errors::invalid;
use crate::values::{Plain, Seconds};
use bitbus::points::{Class, Datum, PointInfo};
use bitbus::station::AnyPoint;
use pyo3::prelude::*;

/// It exists before its station starts, and outlasts it. A clone of `inner` shares its value.
#[pyclass(frozen, module = "bitbus._native")]
pub struct Point {
    pub inner: AnyPoint,
}

/// Converts a value to the point's kind.
///
/// The library would only fail the point for one that does not fit. Python gets an exception too.
fn convert(info: &PointInfo, Plain(datum): Plain) -> PyResult<Datum> {
    if info.class == Class::Text {
        return Ok(datum);
    }

    let PointInfo { name, kind, .. } = info;
    let value = match datum {
        Datum::Value(value) if value.kind() == *kind => value,
        Datum::Value(value) => value.convert(*kind).ok_or_else(|| {
            invalid(format!(
                "{name} holds {kind} values, and {value} is none: \
                 for any number, declare it with 0.0"
            ))
        })?,
        Datum::Text(text) => info
            .parse(&text)
            .map_err(|error| invalid(format!("{name}: {error}")))?,
    };
    Ok(Datum::Value(value))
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
        if let Some(Seconds(period)) = period {
            point = point.period(period);
        }
        if let Some(Plain(value)) = safe {
            point = point.safe(value);
        }
        if let Some(tolerance) = tolerance {
            point = point.tolerance(tolerance);
        }
        if keep {
            point = point.keep();
        }
        if let Some((low, high)) = plausible {
            point = point.plausible(low..=high);
        }

        point.check().map_err(invalid)?;
        Ok(Self { inner: point })
    }

    fn get(&self) -> Option<Plain> {
        self.inner.get().ok().map(Plain)
    }

    fn set(&self, value: Plain) -> PyResult<()> {
        match convert(self.inner.info(), value) {
            Ok(datum) => {
                self.inner.set(datum);
                Ok(())
            }
            Err(error) => {
                // The old value must not pass for the present one.
                self.inner.fail("it was given a value of another type");
                Err(error)
            }
        }
    }

    /// Sets a first value, which nobody has measured.
    fn preset(&self, value: Plain) -> PyResult<()> {
        let datum = convert(self.inner.info(), value)?;
        self.inner.preset(datum);
        Ok(())
    }

    fn fail(&self, reason: &str) {
        self.inner.fail(reason);
    }

    /// Whether `value` is its safe value. `None` if it has none.
    fn is_safe(&self, value: Plain) -> Option<bool> {
        let safe = self.inner.safe_value()?;

        // Both are compared as the point would hold them, so that `0` matches `False`.
        let info = self.inner.info();
        Some(info.accept(safe.clone()).ok() == info.accept(value.into()).ok())
    }
}

/// Raises for a mistake in a command when it is declared, and not only when its station starts.
#[pyfunction]
pub fn check_command(command: CommandSpec) -> PyResult<()> {
    let _checked = command.info()?;
    Ok(())
}
