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

/// Any but the first, which is the time.
pub struct Column {
    pub name: String,
    pub kind: CellKind,
}

pub struct Row {
    pub time: SystemTime,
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

pub fn long_row(
    SampleRow {
        time,
        line,
        station,
        name,
        unit,
        value,
        text,
        quality,
        ..
    }: SampleRow,
) -> Row {
    let words = |text: String| Some(Scalar::Text(text));
    let cells = vec![
        words(line),
        Some(Scalar::Integer(station.get().into())),
        words(name),
        value.map(|it| Scalar::Float(it.as_f64())),
        words(unit),
        words(quality.to_string()),
        value
            .filter(|it| matches!(it, Value::Integer(_) | Value::Bits(_)))
            .map(Scalar::from),
        text.map(Scalar::Text),
    ];
    Row { time, cells }
}

/// Its byte-order mark makes spreadsheets read units as UTF-8.
pub fn csv_header(columns: &[Column]) -> String {
    columns
        .iter()
        .fold("\u{feff}time".to_owned(), |line, column| {
            line + "," + &csv_cell(&column.name)
        })
        + "\r\n"
}

pub fn csv_line(row: &Row) -> String {
    let cell = |cell: &Option<Scalar>| match cell {
        None => String::new(),
        Some(Scalar::Text(text)) => csv_cell(text),
        // As a number, so that it can be plotted.
        Some(Scalar::Boolean(on)) => u8::from(*on).to_string(),
        Some(number) => number.to_string(),
    };
    row.cells
        .iter()
        .fold(timestamp(row.time), |line, it| line + "," + &cell(it))
        + "\r\n"
}
