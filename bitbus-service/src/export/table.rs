//! Rows with a time and typed cells.

use crate::report::{Scalar, timestamp};
use bitbus::history::{SampleRow, csv_cell};
use bitbus::points::Value;
use std::time::SystemTime;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum CellKind {
    Float,
    Integer,
    Boolean,
    Text,
}

/// A column after the first, which is always the time.
pub struct Column {
    pub name: String,
    pub kind: CellKind,
}

pub struct Row {
    pub time: SystemTime,
    /// One for each [`Column`].
    pub cells: Vec<Option<Scalar>>,
}

/// `value` has every number, and `integer` has those that a float might round.
pub fn long_columns() -> Vec<Column> {
    use CellKind::{Float, Integer, Text};
    let columns = [
        ("line", Text),
        ("station", Integer),
        ("point", Text),
        ("value", Float),
        ("unit", Text),
        ("quality", Text),
        ("integer", Integer),
        ("text", Text),
    ];
    columns
        .map(|(name, kind)| Column {
            name: name.to_owned(),
            kind,
        })
        .into()
}

/// Its cells are those of [`long_columns`].
pub fn long_row(sample: SampleRow) -> Row {
    let float = sample.value.map(|value| Scalar::Float(value.as_f64()));
    let integer = match sample.value {
        Some(value @ (Value::Integer(_) | Value::Bits(_))) => Some(Scalar::from(value)),
        _ => None,
    };
    let cells = vec![
        Some(Scalar::Text(sample.line)),
        Some(Scalar::Integer(sample.station.get().into())),
        Some(Scalar::Text(sample.name)),
        float,
        Some(Scalar::Text(sample.unit)),
        Some(Scalar::Text(sample.quality.to_string())),
        integer,
        sample.text.map(Scalar::Text),
    ];
    Row {
        time: sample.time,
        cells,
    }
}

/// Its byte-order mark makes spreadsheets read units as UTF-8.
pub fn csv_header(columns: &[Column]) -> String {
    let mut line = "\u{feff}time".to_owned();
    for column in columns {
        line.push(',');
        line += &csv_cell(&column.name);
    }
    line + "\r\n"
}

pub fn csv_line(row: &Row) -> String {
    let mut line = timestamp(row.time);
    for cell in &row.cells {
        line.push(',');
        match cell {
            None => {}
            Some(Scalar::Text(text)) => line += &csv_cell(text),
            // As a number, so that it can be plotted.
            Some(Scalar::Boolean(on)) => line.push(if *on { '1' } else { '0' }),
            Some(number) => line += &number.to_string(),
        }
    }
    line + "\r\n"
}
