//! What is read from the history.

use super::sample::{Content, Sample, from_micros};
use crate::monitor::{AlarmKind, Quality};
use bitbus_core::points::{PointInfo, Value};
use bitbus_sdlc::Address;
use rusqlite::Row;
use rusqlite::types::FromSqlError;
use std::time::SystemTime;

/// The samples of one point. If its kind or unit changes, another series begins.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the names say it")]
pub struct Series {
    pub line: String,
    pub station: Address,
    pub name: String,
    /// float, integer, boolean, bits or text.
    pub kind: String,
    pub unit: String,
}

impl Series {
    /// The columns that [`read`](Self::read) takes.
    pub(super) const COLUMNS: &str = "line, station, name, kind, unit";

    pub(super) fn new(line: &str, station: Address, point: &PointInfo) -> Self {
        Self {
            line: line.to_owned(),
            station,
            name: point.name.clone(),
            kind: point.type_name(),
            unit: point.unit.clone(),
        }
    }

    pub(super) fn read(row: &Row<'_>) -> rusqlite::Result<Self> {
        Ok(Self {
            line: row.get(0)?,
            station: address(row, 1)?,
            name: row.get(2)?,
            kind: row.get(3)?,
            unit: row.get(4)?,
        })
    }

    pub(super) fn is_float(&self) -> bool {
        is_float(&self.kind)
    }

    pub(super) fn value(&self, number: i64) -> Value {
        match self.kind.as_str() {
            "integer" => Value::Integer(number),
            "boolean" => Value::Boolean(number != 0),
            "bits" => Value::Bits(number as u32),
            _ => Value::Float(f64::from_bits(number.cast_unsigned())),
        }
    }

    pub(super) fn row(&self, sample: &Sample) -> SampleRow {
        let (value, text, quality) = match &sample.content {
            Content::Number(number) => (Some(self.value(*number)), None, Quality::Fresh),
            Content::Text(text) => (None, Some(String::clone(text)), Quality::Fresh),
            Content::Stale => (None, None, Quality::Stale),
            Content::Failed => (None, None, Quality::Failed),
        };
        let (line, name, unit) = (self.line.clone(), self.name.clone(), self.unit.clone());
        SampleRow {
            time: from_micros(sample.time),
            line,
            station: self.station,
            name,
            unit,
            value,
            text,
            quality,
        }
    }
}

pub(super) fn is_float(kind: &str) -> bool {
    kind == "float"
}

/// A stored sample.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the names say it")]
pub struct SampleRow {
    pub time: SystemTime,
    pub line: String,
    pub station: Address,
    pub name: String,
    pub unit: String,
    /// `None` where the point went stale or failed.
    pub value: Option<Value>,
    /// In place of the value, for a text point.
    pub text: Option<String>,
    pub quality: Quality,
}

/// A writable point took a new value and kept it, whoever wrote it.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the names say it")]
pub struct SettingRow {
    pub time: SystemTime,
    pub series: Series,
    pub value: Value,
}

/// A stored raising or clearing of an alarm.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the names say it")]
pub struct AlarmRow {
    pub time: SystemTime,
    pub line: String,
    pub station: Address,
    pub name: String,
    pub kind: AlarmKind,
    pub raised: bool,
    pub value: Option<f64>,
}

impl AlarmRow {
    pub(super) const COLUMNS: &str = "time, line, station, name, kind, raised, value";

    pub(super) fn read(row: &Row<'_>) -> rusqlite::Result<Self> {
        let kind = row.get_ref(4)?.as_str()?;
        Ok(Self {
            time: from_micros(row.get(0)?),
            line: row.get(1)?,
            station: address(row, 2)?,
            name: row.get(3)?,
            kind: AlarmKind::OF_A_POINT
                .into_iter()
                .find(|it| it.to_string() == kind)
                .ok_or(FromSqlError::InvalidType)?,
            raised: row.get(5)?,
            value: row.get(6)?,
        })
    }
}

fn address(row: &Row<'_>, column: usize) -> rusqlite::Result<Address> {
    Address::new(row.get(column)?).map_err(|error| FromSqlError::other(error).into())
}
