//! Exports the history, a page at a time.

mod filter;
mod parquet;
mod table;
mod wide;

pub use filter::{Filter, split_series};

use self::parquet::ParquetWriter;
use crate::problem::Problem;
use crate::report::SampleReport;
use bitbus::history::{History, Query, SampleRow};
use futures_util::{Stream, stream};
use std::collections::VecDeque;
use std::str::FromStr;
use std::time::Duration;
use table::Row;
use wide::Wide;

/// The history's file in a laboratory's directory.
pub const FILE_NAME: &str = "history.sqlite";

/// The kind of file.
#[derive(Clone, Copy, PartialEq, Eq)]
#[allow(missing_docs, reason = "the names say it")]
pub enum Format {
    Json,
    Csv,
    Parquet,
}

impl Format {
    /// What it is called, and its extension.
    pub fn name(self) -> &'static str {
        match self {
            Self::Json => "json",
            Self::Csv => "csv",
            Self::Parquet => "parquet",
        }
    }
}

impl FromStr for Format {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let known = [Self::Json, Self::Csv, Self::Parquet]
            .into_iter()
            .find(|it| it.name().eq_ignore_ascii_case(text));
        known.ok_or_else(|| format!("{text:?} is no format: use json, csv or parquet"))
    }
}

/// What a row is.
#[derive(Clone, Copy)]
pub enum Shape {
    /// One sample.
    Long,
    /// One moment, or one interval of this length, with a column for each point.
    Wide(Option<Duration>),
}

enum Source {
    Long(VecDeque<Query>),
    Wide(Wide),
}

struct Export {
    history: History,
    source: Source,
    format: Format,
    parquet: Option<ParquetWriter>,
    has_rows: bool,
}

/// The bytes of the export, in pieces. What is wrong with the request fails here, before the first.
pub async fn export(
    history: History,
    queries: Vec<Query>,
    format: Format,
    shape: Shape,
) -> Result<impl Stream<Item = Result<Vec<u8>, Problem>>, Problem> {
    let (columns, source) = match shape {
        Shape::Long => (table::long_columns(), Source::Long(queries.into())),
        Shape::Wide(_) if format == Format::Json => {
            return Err(Problem::usage(
                "a wide table is csv or parquet: choose one of those formats",
            ));
        }
        Shape::Wide(every) => Wide::open(&history, &queries, every)
            .await
            .map(|it| (it.columns(), Source::Wide(it)))?,
    };
    let head = match (format, shape) {
        (Format::Json, _) => "[".to_owned(),
        (Format::Csv, Shape::Long) => SampleRow::CSV_HEADER.to_owned(),
        (Format::Csv, Shape::Wide(_)) => table::csv_header(&columns),
        (Format::Parquet, _) => String::new(),
    };
    let parquet = (format == Format::Parquet)
        .then(|| ParquetWriter::new(&columns))
        .transpose()?;
    let export = Export {
        history,
        source,
        format,
        parquet,
        has_rows: false,
    };
    Ok(stream::try_unfold(
        Some((export, head.into_bytes())),
        async |state| {
            let Some((mut export, mut bytes)) = state else {
                return Ok(None);
            };
            match export.next_page().await? {
                Some(page) => bytes.extend(page),
                None => return Ok(Some(([bytes, export.finish()?].concat(), None))),
            }
            Ok(Some((bytes, Some((export, Vec::new())))))
        },
    ))
}

impl Export {
    async fn next_page(&mut self) -> Result<Option<Vec<u8>>, Problem> {
        let rows: Vec<Row> = match &mut self.source {
            Source::Wide(wide) => wide.next_rows(&self.history).await?,
            Source::Long(queries) => {
                let Some(query) = queries.front_mut() else {
                    return Ok(None);
                };
                let page = self.history.samples(query).await?;
                if page.is_empty() {
                    queries.pop_front();
                }
                return Ok(Some(match &mut self.parquet {
                    Some(parquet) => parquet.write(page.into_iter().map(table::long_row))?,
                    None if self.format == Format::Csv => page
                        .iter()
                        .map(SampleRow::to_csv)
                        .collect::<String>()
                        .into(),
                    None => self.json(
                        page.into_iter()
                            .filter_map(|it| serde_json::to_string(&SampleReport::from(it)).ok()),
                    ),
                }));
            }
        };
        Ok(match &mut self.parquet {
            _ if rows.is_empty() => None,
            Some(parquet) => Some(parquet.write(rows.into_iter())?),
            None => Some(rows.iter().map(table::csv_line).collect::<String>().into()),
        })
    }

    fn json(&mut self, objects: impl Iterator<Item = String>) -> Vec<u8> {
        let parts = objects.map(|object| {
            if std::mem::replace(&mut self.has_rows, true) {
                format!(",{object}")
            } else {
                object
            }
        });
        parts.collect::<String>().into()
    }

    fn finish(self) -> Result<Vec<u8>, Problem> {
        match (self.parquet, self.format) {
            (Some(parquet), _) => parquet.finish(),
            (None, Format::Json) => Ok(b"]\n".into()),
            _ => Ok(Vec::new()),
        }
    }
}
