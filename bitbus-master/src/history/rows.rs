//! What is read from the history.

use super::csv::csv_cell;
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
pub struct Series {
    /// The name under which its line was recorded.
    pub line: String,
    /// The station that holds the point.
    pub station: Address,
    /// The point's name there.
    pub name: String,
    /// float, integer, boolean, bits or text.
    pub kind: String,
    /// Empty if it has none.
    pub unit: String,
}

/// A row of the table `points`.
pub(super) struct StoredSeries {
    pub id: i64,
    pub series: Series,
}

impl StoredSeries {
    /// From a row with [`Series::COLUMNS`] and then `id`.
    pub fn read(row: &Row<'_>) -> rusqlite::Result<Self> {
        Ok(Self {
            series: Series::read(row)?,
            id: row.get(5)?,
        })
    }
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

    /// What a stored number means in this series.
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
        SampleRow {
            time: from_micros(sample.time),
            line: self.line.clone(),
            station: self.station,
            name: self.name.clone(),
            unit: self.unit.clone(),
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
pub struct SampleRow {
    /// When it was taken.
    pub time: SystemTime,
    /// The name under which its line was recorded.
    pub line: String,
    /// The station that holds the point.
    pub station: Address,
    /// The point's name there.
    pub name: String,
    /// The point's unit at that time.
    pub unit: String,
    /// `None` where the point went stale or failed.
    pub value: Option<Value>,
    /// In place of the value, for a text point.
    pub text: Option<String>,
    /// Fresh if there is a value or a text, and otherwise why not.
    pub quality: Quality,
}

impl SampleRow {
    /// The first line of a CSV file. Its byte-order mark makes spreadsheets read units as UTF-8.
    pub const CSV_HEADER: &str = "\u{feff}time,line,station,point,value,unit,quality\r\n";

    /// This row as a line of CSV, in which no text can act as a formula.
    pub fn to_csv(&self) -> String {
        let time = humantime::format_rfc3339_millis(self.time);
        let line = csv_cell(&self.line);
        let station = self.station;
        let name = csv_cell(&self.name);
        let value = match self.value {
            None => self.text.as_deref().map(csv_cell).unwrap_or_default(),
            // As plain numbers, so that they can be plotted.
            Some(value @ (Value::Bits(_) | Value::Boolean(_))) => value.as_f64().to_string(),
            Some(value) => value.to_string(),
        };
        let unit = csv_cell(&self.unit);
        let quality = self.quality;
        format!("{time},{line},{station},{name},{value},{unit},{quality}\r\n")
    }
}

/// A writable point took a new value and stayed at it, whoever wrote it.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct SettingRow {
    /// When it was first seen to have that value.
    pub time: SystemTime,
    /// The point.
    pub series: Series,
    /// The new value.
    pub value: Value,
}

/// A stored raising or clearing of an alarm.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct AlarmRow {
    /// When, by the master's clock.
    pub time: SystemTime,
    /// The name under which its line was recorded.
    pub line: String,
    /// The station that holds the point.
    pub station: Address,
    /// The point's name there.
    pub name: String,
    /// What is, or was, wrong.
    pub kind: AlarmKind,
    /// False when it cleared.
    pub raised: bool,
    /// The value that raised or cleared it, if one did.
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
                .find(|known| known.to_string() == kind)
                .ok_or(FromSqlError::InvalidType)?,
            raised: row.get(5)?,
            value: row.get(6)?,
        })
    }
}

fn address(row: &Row<'_>, column: usize) -> rusqlite::Result<Address> {
    Address::new(row.get(column)?).map_err(|error| FromSqlError::other(error).into())
}
