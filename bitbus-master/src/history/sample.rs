//! A sample as it is stored. Its series says what its number means.

use bitbus_core::internal::since_1970;
use bitbus_core::points::{Datum, Value};
use std::sync::Arc;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

/// They sort by time.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Sample {
    /// Microseconds since 1970.
    pub time: i64,
    pub content: Content,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Content {
    /// A float's bits, or any other value as an integer.
    Number(i64),
    Text(Arc<String>),
    Stale,
    Failed,
}

impl From<Value> for Content {
    fn from(value: Value) -> Self {
        Self::Number(match value {
            Value::Float(number) => number.to_bits().cast_signed(),
            Value::Integer(number) => number,
            Value::Boolean(on) => on.into(),
            Value::Bits(bits) => bits.into(),
        })
    }
}

impl From<Datum> for Content {
    fn from(datum: Datum) -> Self {
        match datum {
            Datum::Value(value) => value.into(),
            Datum::Text(text) => Self::Text(text.into()),
        }
    }
}

impl Content {
    /// As a plot shows it.
    pub fn as_f64(&self, is_float: bool) -> Option<f64> {
        match *self {
            Self::Number(bits) if is_float => Some(f64::from_bits(bits.cast_unsigned())),
            Self::Number(number) => Some(number as f64),
            _ => None,
        }
    }
}

/// The last time that has a four-digit year, and so can be written in a CSV file.
const END_OF_9999: i64 = 253_402_300_799_000_000;

pub(super) fn to_micros(time: SystemTime) -> i64 {
    let micros = since_1970(time).as_micros();
    micros.min(END_OF_9999 as u128) as i64
}

pub(super) fn from_micros(micros: i64) -> SystemTime {
    UNIX_EPOCH + Duration::from_micros(micros.clamp(0, END_OF_9999).cast_unsigned())
}
