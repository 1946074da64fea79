//! Writes rows as Parquet, and gives up the bytes of each row group as soon as it is whole.

use super::table::{CellKind, Column, Row};
use crate::problem::{Outcome, Problem};
use crate::report::Scalar;
use parquet::basic::{Compression, Encoding, LogicalType, Repetition, TimeUnit, Type as Physical};
use parquet::column::writer::{ColumnWriter, ColumnWriterImpl};
use parquet::data_type::DataType;
use parquet::errors::ParquetError;
use parquet::file::properties::WriterProperties;
use parquet::file::writer::SerializedFileWriter;
use parquet::schema::types::Type;
use std::sync::Arc;
use std::time::UNIX_EPOCH;

/// Cells that are held in memory before they are written as a row group.
const CELLS_IN_A_GROUP: usize = 800_000;
const TIME_COLUMN: &str = "time";

pub struct ParquetWriter {
    /// Its bytes are taken away as they come, so it never holds the whole file.
    file: SerializedFileWriter<Vec<u8>>,
    /// The rows of the next group.
    waiting: Vec<Row>,
    rows_in_a_group: usize,
}

impl From<ParquetError> for Problem {
    fn from(error: ParquetError) -> Self {
        Self::new(Outcome::Failed, error)
    }
}

impl ParquetWriter {
    pub fn new(columns: &[Column]) -> Result<Self, Problem> {
        // Times never repeat, and rise by small steps.
        let properties = WriterProperties::builder()
            .set_compression(Compression::SNAPPY)
            .set_column_dictionary_enabled(TIME_COLUMN.into(), false)
            .set_column_encoding(TIME_COLUMN.into(), Encoding::DELTA_BINARY_PACKED)
            .build();
        let file = SerializedFileWriter::new(Vec::new(), schema(columns)?, Arc::new(properties))?;
        Ok(Self {
            file,
            waiting: Vec::new(),
            rows_in_a_group: CELLS_IN_A_GROUP / (columns.len() + 1),
        })
    }

    /// Returns the bytes that are ready, which are none until a group is full.
    pub fn write(&mut self, rows: impl Iterator<Item = Row>) -> Result<Vec<u8>, Problem> {
        self.waiting.extend(rows);
        if self.waiting.len() >= self.rows_in_a_group {
            self.write_group()?;
        }
        Ok(std::mem::take(self.file.inner_mut()))
    }

    /// Returns the rest of the file.
    pub fn finish(mut self) -> Result<Vec<u8>, Problem> {
        if !self.waiting.is_empty() {
            self.write_group()?;
        }
        Ok(self.file.into_inner()?)
    }

    fn write_group(&mut self) -> Result<(), ParquetError> {
        let rows = std::mem::take(&mut self.waiting);
        let mut group = self.file.next_row_group()?;
        let mut column_index = 0;
        while let Some(mut column) = group.next_column()? {
            let mut cells = rows.iter().map(|row| cell_at(row, column_index));
            write_column(column.untyped(), &mut cells)?;
            column.close()?;
            column_index += 1;
        }
        group.close()?;
        Ok(())
    }
}

fn schema(columns: &[Column]) -> Result<Arc<Type>, ParquetError> {
    let microseconds = LogicalType::timestamp(true, TimeUnit::MICROS);
    let mut fields = vec![field(TIME_COLUMN, Physical::INT64, Some(microseconds))?];
    for Column { name, kind } in columns {
        fields.push(match kind {
            CellKind::Float => field(name, Physical::DOUBLE, None)?,
            CellKind::Integer => field(name, Physical::INT64, None)?,
            CellKind::Boolean => field(name, Physical::BOOLEAN, None)?,
            CellKind::Text => field(name, Physical::BYTE_ARRAY, Some(LogicalType::String))?,
        });
    }
    let schema = Type::group_type_builder("history")
        .with_fields(fields)
        .build()?;
    Ok(Arc::new(schema))
}

fn field(
    name: &str,
    physical: Physical,
    logical: Option<LogicalType>,
) -> Result<Arc<Type>, ParquetError> {
    let field = Type::primitive_type_builder(name, physical)
        .with_repetition(Repetition::OPTIONAL)
        .with_logical_type(logical)
        .build()?;
    Ok(Arc::new(field))
}

/// Column 0 is the time, and the row's cells follow it.
fn cell_at(row: &Row, column_index: usize) -> Option<Scalar> {
    if column_index > 0 {
        return row.cells[column_index - 1].clone();
    }
    let since_1970 = row.time.duration_since(UNIX_EPOCH).ok()?;
    Some(Scalar::Integer(since_1970.as_micros() as i64))
}

/// A cell that is not of its column's type is written as null.
fn write_column(
    writer: &mut ColumnWriter<'_>,
    cells: &mut dyn Iterator<Item = Option<Scalar>>,
) -> Result<(), ParquetError> {
    match writer {
        ColumnWriter::DoubleColumnWriter(writer) => write_cells(writer, cells, |cell| match cell {
            Scalar::Float(number) => Some(number),
            _ => None,
        }),
        ColumnWriter::Int64ColumnWriter(writer) => write_cells(writer, cells, |cell| match cell {
            Scalar::Integer(number) => Some(number),
            _ => None,
        }),
        ColumnWriter::BoolColumnWriter(writer) => write_cells(writer, cells, |cell| match cell {
            Scalar::Boolean(on) => Some(on),
            _ => None,
        }),
        ColumnWriter::ByteArrayColumnWriter(writer) => write_cells(writer, cells, |cell| {
            Some(cell.to_string().into_bytes().into())
        }),
        _ => Ok(()),
    }
}

#[expect(
    clippy::min_ident_chars,
    reason = "parquet names an associated type `T`"
)]
fn write_cells<T: DataType>(
    writer: &mut ColumnWriterImpl<'_, T>,
    cells: &mut dyn Iterator<Item = Option<Scalar>>,
    convert: impl Fn(Scalar) -> Option<T::T>,
) -> Result<(), ParquetError> {
    // Parquet stores only the values that are present, and a level for each row: 1, or 0 for null.
    let mut values = Vec::new();
    let mut definition_levels = Vec::new();
    for cell in cells {
        let value = cell.and_then(&convert);
        definition_levels.push(i16::from(value.is_some()));
        values.extend(value);
    }
    writer.write_batch(&values, Some(&definition_levels), None)?;
    Ok(())
}
