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

const CELLS_IN_A_GROUP: usize = 800_000;

pub struct ParquetWriter {
    file: SerializedFileWriter<Vec<u8>>,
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
        let field = |name: &str, physical, logical| {
            let builder =
                Type::primitive_type_builder(name, physical).with_repetition(Repetition::OPTIONAL);
            builder.with_logical_type(logical).build().map(Arc::new)
        };
        let time = field(
            "time",
            Physical::INT64,
            Some(LogicalType::timestamp(true, TimeUnit::MICROS)),
        );
        let others = columns.iter().map(|Column { name, kind }| match kind {
            CellKind::Float => field(name, Physical::DOUBLE, None),
            CellKind::Integer => field(name, Physical::INT64, None),
            CellKind::Boolean => field(name, Physical::BOOLEAN, None),
            CellKind::Text => field(name, Physical::BYTE_ARRAY, Some(LogicalType::String)),
        });
        let fields = [time].into_iter().chain(others).collect::<Result<_, _>>()?;
        let schema = Type::group_type_builder("history")
            .with_fields(fields)
            .build()?;
        let properties = WriterProperties::builder()
            .set_compression(Compression::SNAPPY)
            .set_column_dictionary_enabled("time".into(), false)
            .set_column_encoding("time".into(), Encoding::DELTA_BINARY_PACKED);
        let file = SerializedFileWriter::new(Vec::new(), schema.into(), properties.build().into())?;
        Ok(Self {
            file,
            waiting: Vec::new(),
            rows_in_a_group: CELLS_IN_A_GROUP / (columns.len() + 1),
        })
    }

    pub fn write(&mut self, rows: impl Iterator<Item = Row>) -> Result<Vec<u8>, Problem> {
        self.waiting.extend(rows);
        if self.waiting.len() >= self.rows_in_a_group {
            self.write_group()?;
        }
        Ok(std::mem::take(self.file.inner_mut()))
    }

    pub fn finish(mut self) -> Result<Vec<u8>, Problem> {
        if !self.waiting.is_empty() {
            self.write_group()?;
        }
        Ok(self.file.into_inner()?)
    }

    fn write_group(&mut self) -> Result<(), ParquetError> {
        let (rows, mut group) = (
            std::mem::take(&mut self.waiting),
            self.file.next_row_group()?,
        );
        let mut place = None::<usize>;
        while let Some(mut column) = group.next_column()? {
            let micros = |row: &Row| {
                row.time
                    .duration_since(UNIX_EPOCH)
                    .ok()
                    .map(|it| Scalar::Integer(it.as_micros() as i64))
            };
            let cells = rows
                .iter()
                .map(|row| place.map_or_else(|| micros(row), |it| row.cells[it].clone()));
            match column.untyped() {
                ColumnWriter::DoubleColumnWriter(out) => put(out, cells, |it| {
                    if let Scalar::Float(it) = it {
                        Some(it)
                    } else {
                        None
                    }
                }),
                ColumnWriter::Int64ColumnWriter(out) => put(out, cells, |it| {
                    if let Scalar::Integer(it) = it {
                        Some(it)
                    } else {
                        None
                    }
                }),
                ColumnWriter::BoolColumnWriter(out) => put(out, cells, |it| {
                    if let Scalar::Boolean(it) = it {
                        Some(it)
                    } else {
                        None
                    }
                }),
                ColumnWriter::ByteArrayColumnWriter(out) => {
                    put(out, cells, |it| Some(it.to_string().into_bytes().into()))
                }
                _ => Ok(()),
            }?;
            column.close()?;
            place = Some(place.map_or(0, |it| it + 1));
        }
        group.close().map(drop)
    }
}

fn put<T: DataType>(
    out: &mut ColumnWriterImpl<'_, T>,
    cells: impl Iterator<Item = Option<Scalar>>,
    convert: impl Fn(Scalar) -> Option<T::T>,
) -> Result<(), ParquetError> {
    let (mut values, mut are_present) = (Vec::new(), Vec::new());
    for value in cells.map(|cell| cell.and_then(&convert)) {
        are_present.push(i16::from(value.is_some()));
        values.extend(value);
    }
    out.write_batch(&values, Some(&are_present), None).map(drop)
}
