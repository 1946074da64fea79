//! Points: their declarations, their values and their samples.

use super::timestamp::timestamp;
use bitbus::history::SampleRow;
use bitbus::monitor::PointState;
use bitbus::points::{Class, Datum, PointInfo, Reading, Value};
use serde::{Deserialize, Serialize};
use std::fmt::{self, Display, Formatter};

/// A number, a boolean or a text. A value to be written may always be text, such as "0x1f", "on"
/// or the name of a state.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(test, derive(utoipa::ToSchema))]
#[serde(
    untagged,
    expecting = "give a number, true, false or text as the value"
)]
#[cfg_attr(test, schema(as = Plain))]
pub enum Scalar {
    Boolean(bool),
    Integer(i64),
    Float(f64),
    Text(String),
}

impl Scalar {
    /// What a sample of the history holds: a value, a text, or neither if the point had failed.
    pub(crate) fn of_sample(value: Option<Value>, text: Option<String>) -> Option<Self> {
        value.map(Self::from).or(text.map(Self::Text))
    }
}

impl From<Value> for Scalar {
    fn from(value: Value) -> Self {
        match value {
            Value::Float(number) => Self::Float(number),
            Value::Integer(number) => Self::Integer(number),
            Value::Boolean(on) => Self::Boolean(on),
            Value::Bits(bits) => Self::Integer(bits.into()),
        }
    }
}

impl From<Datum> for Scalar {
    fn from(datum: Datum) -> Self {
        match datum {
            Datum::Value(value) => value.into(),
            Datum::Text(text) => Self::Text(text),
        }
    }
}

impl Display for Scalar {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::Boolean(on) => on.fmt(f),
            Self::Integer(number) => number.fmt(f),
            Self::Float(number) => Value::Float(*number).fmt(f),
            Self::Text(text) => f.write_str(text),
        }
    }
}

/// A point as it is declared.
#[derive(Serialize, Deserialize)]
#[cfg_attr(test, derive(utoipa::ToSchema))]
pub struct Declaration {
    pub name: String,
    /// float, integer, boolean, bits or text.
    pub kind: String,
    pub unit: String,
    pub writable: bool,
    /// The lowest and highest value that may be written.
    pub range: Option<Vec<Scalar>>,
    /// Its 15-bit address.
    pub address: Option<u16>,
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub description: String,
    /// The names of its states, or of its bits.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub labels: Vec<Label>,
    /// It shows an interlock or the safe state. Writing "armed" resets it.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub interlock: bool,
}

/// The name of a state or a bit.
#[derive(Serialize, Deserialize)]
#[cfg_attr(test, derive(utoipa::ToSchema))]
pub struct Label {
    pub number: i64,
    pub name: String,
}

/// A value in words.
#[derive(Default, Serialize, Deserialize)]
#[cfg_attr(test, derive(utoipa::ToSchema))]
pub struct Words {
    /// The name of its state, or the names of its bits that are set.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub label: Option<String>,
    /// An integer that JavaScript's numbers would round.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub digits: Option<String>,
    /// Why an interlock is tripped.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cause: Option<String>,
}

impl Words {
    /// Beside a number, `text` is the cause of an interlock's trip.
    fn new(info: &PointInfo, value: Option<Value>, text: Option<&str>) -> Self {
        if info.class == Class::Text {
            return Self::default();
        }
        let digits = match value {
            Some(Value::Integer(number)) if !fits_a_float(number) => Some(number.to_string()),
            _ => None,
        };
        Self {
            label: value.and_then(|value| info.label(value)),
            digits,
            cause: text.map(str::to_owned),
        }
    }
}

/// Whether this integer, and every smaller one, is exact as an `f64`.
pub(crate) fn fits_a_float(number: i64) -> bool {
    number.unsigned_abs() <= 1 << f64::MANTISSA_DIGITS
}

/// A text point's `value` is only a checksum, so its text stands in place of that.
fn reported_value(info: &PointInfo, value: Option<Value>, text: Option<&str>) -> Option<Scalar> {
    match info.class {
        Class::Text => text.map(|text| Scalar::Text(text.to_owned())),
        _ => value.map(Scalar::from),
    }
}

impl From<&PointInfo> for Declaration {
    fn from(info: &PointInfo) -> Self {
        let labels = info.labels.iter().map(|(number, name)| Label {
            number: *number,
            name: name.clone(),
        });
        Self {
            name: info.name.clone(),
            kind: info.type_name(),
            unit: info.unit.clone(),
            writable: info.writable,
            range: info.range.map(|(low, high)| vec![low.into(), high.into()]),
            address: info.address.map(|address| address.get()),
            description: info.description.clone(),
            labels: labels.collect(),
            interlock: info.class == Class::Interlock,
        }
    }
}

/// A point's value, straight from its station.
#[derive(Serialize, Deserialize)]
#[cfg_attr(test, derive(utoipa::ToSchema))]
pub struct ValueReport {
    pub station: u8,
    #[serde(flatten)]
    pub declaration: Declaration,
    pub value: Option<Scalar>,
    #[serde(flatten)]
    pub words: Words,
    /// Why there is no value.
    pub reason: Option<String>,
}

impl ValueReport {
    /// From one of the results of `StationHandle::read_with_text`.
    pub fn new(station: u8, info: &PointInfo, (reading, text): (Reading, Option<String>)) -> Self {
        let value = reading.as_ref().ok().copied();
        Self {
            reason: reading.err(),
            ..Self::from_parts(station, info, value, text.as_deref())
        }
    }

    /// For a point that holds `datum`.
    pub fn holding(station: u8, info: &PointInfo, datum: &Datum) -> Self {
        Self::from_parts(station, info, datum.value(), datum.text())
    }

    fn from_parts(station: u8, info: &PointInfo, value: Option<Value>, text: Option<&str>) -> Self {
        Self {
            station,
            declaration: Declaration::from(info),
            value: reported_value(info, value, text),
            words: Words::new(info, value, text),
            reason: None,
        }
    }
}

/// A point in the image.
#[derive(Serialize)]
#[cfg_attr(test, derive(utoipa::ToSchema))]
pub struct PointReport {
    pub line: String,
    pub station: u8,
    #[serde(flatten)]
    pub declaration: Declaration,
    /// The last good value. It is current only while the quality is fresh.
    pub value: Option<Scalar>,
    #[serde(flatten)]
    pub words: Words,
    /// When that value arrived.
    pub time: Option<String>,
    /// fresh, stale or failed.
    pub quality: String,
    #[serde(flatten)]
    pub extras: Extras,
}

/// What a point has only if a rule asks for it, or if it has failed.
#[derive(Serialize)]
#[cfg_attr(test, derive(utoipa::ToSchema))]
pub struct Extras {
    #[serde(skip_serializing_if = "Option::is_none")]
    reason: Option<String>,
    /// The alarm's limits.
    #[serde(skip_serializing_if = "Option::is_none")]
    low: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    high: Option<f64>,
    /// The warning's limits.
    #[serde(skip_serializing_if = "Option::is_none")]
    warning_low: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    warning_high: Option<f64>,
    /// The lowest and the highest value.
    #[serde(skip_serializing_if = "Option::is_none")]
    peaks: Option<[f64; 2]>,
    #[serde(skip_serializing_if = "Option::is_none")]
    smoothed: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    ever_set: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    ever_clear: Option<u32>,
    /// The word's flags and its value.
    #[serde(skip_serializing_if = "Option::is_none")]
    split: Option<[u32; 2]>,
}

impl From<&PointState> for Extras {
    fn from(point: &PointState) -> Self {
        let (low, high) = point.limits;
        let (warning_low, warning_high) = point.warning_limits;
        Self {
            reason: point.reason.as_deref().map(str::to_owned),
            low,
            high,
            warning_low,
            warning_high,
            peaks: point.peaks.map(Into::into),
            smoothed: point.smoothed,
            ever_set: point.latches.map(|latches| latches.ever_set),
            ever_clear: point.latches.map(|latches| latches.ever_clear),
            split: point.split.map(Into::into),
        }
    }
}

impl PointReport {
    pub(crate) fn new(line: &str, point: &PointState) -> Self {
        let (value, time) = point.sample.unzip();
        let text = point.text.as_deref();
        Self {
            line: line.to_owned(),
            station: point.station.get(),
            declaration: Declaration::from(&*point.info),
            value: reported_value(&point.info, value, text),
            words: Words::new(&point.info, value, text),
            time: time.map(timestamp),
            quality: point.quality.to_string(),
            extras: Extras::from(point),
        }
    }
}

/// A sample from the history or from a watch.
#[derive(Serialize)]
#[cfg_attr(test, derive(utoipa::ToSchema))]
pub struct SampleReport {
    pub time: String,
    pub line: String,
    pub station: u8,
    pub name: String,
    pub value: Option<Scalar>,
    pub unit: String,
    /// fresh, stale or failed.
    pub quality: String,
}

impl From<SampleRow> for SampleReport {
    fn from(row: SampleRow) -> Self {
        Self {
            time: timestamp(row.time),
            line: row.line,
            station: row.station.get(),
            name: row.name,
            value: Scalar::of_sample(row.value, row.text),
            unit: row.unit,
            quality: row.quality.to_string(),
        }
    }
}
