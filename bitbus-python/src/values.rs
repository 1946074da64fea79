//! Values between Python and Rust. Python has already turned its other types into these four.

use crate::errors::invalid;
use bitbus::points::{Datum, Value, Values};
use bitbus_core::internal::bounded;
use pyo3::IntoPyObjectExt;
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyFloat, PyInt};
use std::fmt::Display;
use std::str::FromStr;
use std::time::Duration;

/// A `bool`, `int`, `float` or `str`.
#[derive(Clone)]
pub struct Plain(pub Datum);

impl From<Plain> for Datum {
    fn from(Plain(datum): Plain) -> Self {
        datum
    }
}

impl<'a, 'py> FromPyObject<'a, 'py> for Plain {
    type Error = PyErr;

    fn extract(object: Borrowed<'a, 'py, PyAny>) -> PyResult<Self> {
        // A `bool` is also an `int`, so it is looked for first.
        let datum = if object.is_instance_of::<PyFloat>() {
            object.extract::<f64>()?.into()
        } else if object.is_instance_of::<PyBool>() {
            object.extract::<bool>()?.into()
        } else if object.is_instance_of::<PyInt>() {
            object.extract::<i64>()?.into()
        } else {
            object.extract::<String>()?.into()
        };
        Ok(Self(datum))
    }
}

impl<'py> IntoPyObject<'py> for Plain {
    type Target = PyAny;
    type Output = Bound<'py, PyAny>;
    type Error = PyErr;

    fn into_pyobject(self, py: Python<'py>) -> PyResult<Self::Output> {
        match self.0 {
            Datum::Value(Value::Float(number)) => number.into_bound_py_any(py),
            Datum::Value(Value::Integer(number)) => number.into_bound_py_any(py),
            Datum::Value(Value::Boolean(on)) => on.into_bound_py_any(py),
            Datum::Value(Value::Bits(bits)) => bits.into_bound_py_any(py),
            Datum::Text(text) => text.into_bound_py_any(py),
        }
    }
}

/// A command's arguments or results, by name.
pub type Pairs = Vec<(String, Plain)>;

pub fn to_pairs(Values(values): Values) -> Pairs {
    let values = values.into_iter();
    values.map(|(name, datum)| (name, Plain(datum))).collect()
}

pub fn from_pairs(pairs: Pairs) -> Values {
    let pairs = pairs.into_iter();
    Values(pairs.map(|(name, Plain(datum))| (name, datum)).collect())
}

/// A time from 0 up. Infinity is as long as the library's timers go.
#[derive(Clone, Copy)]
pub struct Seconds(pub Duration);

impl From<Seconds> for Duration {
    fn from(Seconds(duration): Seconds) -> Self {
        duration
    }
}

impl<'a, 'py> FromPyObject<'a, 'py> for Seconds {
    type Error = PyErr;

    fn extract(object: Borrowed<'a, 'py, PyAny>) -> PyResult<Self> {
        let seconds = object.extract::<f64>()?;
        if seconds.is_nan() || seconds < 0.0 {
            let text = format!("{seconds} is no time: give seconds from 0 up");
            return Err(invalid(text));
        }

        let duration = Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX);
        Ok(Self(bounded(duration)))
    }
}

/// The seconds in a text such as `250ms` or `2h`.
#[pyfunction]
pub fn parse_time(text: &str) -> PyResult<f64> {
    match bitbus_common::duration::parse(text) {
        Ok(duration) => Ok(duration.as_secs_f64()),
        Err(remedy) => Err(invalid(format!("{text:?} is no time: {remedy}"))),
    }
}

/// Parses a setting that may be absent. One that is malformed raises `ValueError`.
pub fn parse_optional<T: FromStr<Err: Display>>(text: Option<String>) -> PyResult<Option<T>> {
    let Some(text) = text else {
        return Ok(None);
    };
    text.parse().map(Some).map_err(invalid)
}
