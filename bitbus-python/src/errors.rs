//! Failures as the exceptions of `bitbus._errors`.

use bitbus::Failure;
use bitbus_service::internal::{Outcome, Problem};
use pyo3::exceptions::{PyOSError, PyValueError};
use pyo3::{PyErr, import_exception};
use std::fmt::Display;

import_exception!(bitbus._errors, Error);
import_exception!(bitbus._errors, NeverSent);
import_exception!(bitbus._errors, BadRequest);
import_exception!(bitbus._errors, Refused);
import_exception!(bitbus._errors, NoValue);
import_exception!(bitbus._errors, Unknown);

/// The exception that says what became of the work: never sent, refused, or unknown.
pub fn to_exception(problem: impl Into<Problem>) -> PyErr {
    let Problem {
        outcome,
        error,
        result,
        status,
        is_usage,
    } = problem.into();

    let is_callers_mistake =
        is_usage || status.is_some_and(|status| matches!(status.as_u16(), 400 | 404));
    match outcome {
        Outcome::NeverSent if is_callers_mistake => BadRequest::new_err(error),
        Outcome::NeverSent => NeverSent::new_err(error),
        Outcome::Refused => Refused::new_err((error, result)),
        Outcome::Unknown => Unknown::new_err(error),
        Outcome::Failed => Error::new_err(error),
    }
}

/// The same for work that a station does for its own script, where there is only a result code.
pub fn failure_to_exception(failure: Failure) -> PyErr {
    match failure.code() {
        Failure::UNFINISHED => Unknown::new_err(format!("outcome unknown: {}", failure.text())),
        code => Refused::new_err((format!("refused: {}", failure.text()), code)),
    }
}

pub fn no_value(point: &str, reason: &str) -> PyErr {
    NoValue::new_err(format!("{point} has no value: {reason}"))
}

/// A `ValueError`, for something wrong in the caller's settings.
pub fn invalid(error: impl Display) -> PyErr {
    PyValueError::new_err(error.to_string())
}

/// An `OSError`, for a port, a directory or a file that cannot be had.
pub fn unavailable(error: impl std::error::Error + 'static) -> PyErr {
    PyOSError::new_err(Problem::of(&error).error)
}
