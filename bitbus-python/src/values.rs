//! Values between Python and Rust. Python has already turned its other types into these four.

use crate::errors::mistake;
use bitbus::points::{Datum, Value, Values};
use bitbus_core::internal::bounded;
use pyo3::IntoPyObjectExt;
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyFloat, PyInt};
use std::time::Duration;

/// A `bool`, `int`, `float` or `str`.
#[derive(Clone)]
pub struct Plain(pub Datum);

impl<'a, 'py> FromPyObject<'a, 'py> for Plain {
    type Error = PyErr;

    fn extract(object: Borrowed<'a, 'py, PyAny>) -> PyResult<Self> {
        Ok(Self(if object.is_instance_of::<PyFloat>() {
            object.extract::<f64>()?.into()
        } else if object.is_instance_of::<PyBool>() {
            object.extract::<bool>()?.into()
        } else if object.is_instance_of::<PyInt>() {
            object.extract::<i64>()?.into()
        } else {
            object.extract::<String>()?.into()
        }))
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

pub type Pairs = Vec<(String, Plain)>;

pub fn to_pairs(values: Values) -> Pairs {
    values
        .0
        .into_iter()
        .map(|(name, datum)| (name, Plain(datum)))
        .collect()
}

pub fn from_pairs(pairs: Pairs) -> Values {
    Values(
        pairs
            .into_iter()
            .map(|(name, plain)| (name, plain.0))
            .collect(),
    )
}

/// A time from 0 up. Infinity is as long as the library's timers go.
#[derive(Clone, Copy)]
pub struct Seconds(pub Duration);

impl<'a, 'py> FromPyObject<'a, 'py> for Seconds {
    type Error = PyErr;

    fn extract(object: Borrowed<'a, 'py, PyAny>) -> PyResult<Self> {
        match object.extract::<f64>()? {
            seconds if seconds >= 0.0 => Ok(Self(bounded(
                Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX),
            ))),
            seconds => Err(mistake(format!(
                "{seconds} is no time: give seconds from 0 up"
            ))),
        }
    }
}

/// The seconds in a text such as `250ms` or `2h`.
#[pyfunction]
pub fn parse_time(text: &str) -> PyResult<f64> {
    bitbus_service::internal::parse::duration(text)
        .map(|it| it.as_secs_f64())
        .map_err(|mend| mistake(format!("{text:?} is no time: {mend}")))
}
