//! Exports the history as JSON, CSV or Parquet, a page at a time, so that any size fits in memory.
//!
//! An export is *long*, with a row for each sample, or *wide*, with a column for each point:
//!
//! ```text
//! long                                    wide
//! time   station  point        value      time   7/temperature [°C]  7/heater
//! 09:00  7        temperature  21.5       09:00  21.5                1
//! 09:01  7        temperature  22         09:01  22
//! 09:00  7        heater       1
//! ```
//!
//! - `filter.rs` turns what the user typed into queries of the history.
//! - This file reads the pages, and encodes each.
//! - `wide.rs` merges series into wide rows.
//! - `table.rs` has the rows and their CSV, and `parquet.rs` their Parquet.

mod filter;
mod parquet;
mod table;
mod wide;

pub use filter::{Filter, split_series};

use self::parquet::ParquetWriter;
use crate::problem::Problem;
use crate::report::SampleReport;
use bitbus::history::{History, Query, SampleRow};
use futures_util::future::BoxFuture;
use futures_util::stream::{self, BoxStream};
use std::collections::VecDeque;
use std::str::FromStr;
use std::time::Duration;
use wide::WideReader;

/// The history's file in a laboratory's directory.
pub const FILE_NAME: &str = "history.sqlite";

/// The kind of file.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Format {
    /// An array of samples. It cannot be wide.
    Json,
    /// Text that a spreadsheet opens.
    Csv,
    /// Compressed columns with types.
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
        [Self::Json, Self::Csv, Self::Parquet]
            .into_iter()
            .find(|format| format.name().eq_ignore_ascii_case(text))
            .ok_or_else(|| format!("{text:?} is no format: use json, csv or parquet"))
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

/// An export's bytes, in pieces. It ends after an error.
type ExportStream = BoxStream<'static, Result<Vec<u8>, Problem>>;

/// Begins an export of the samples that match `queries`.
///
/// # Errors
///
/// A usage error for a wide table as JSON, with over 2000 columns, or with rows under 1 ms apart.
/// These come before the first piece. A failure to read the history may also come later.
pub fn export(
    history: History,
    queries: Vec<Query>,
    format: Format,
    shape: Shape,
) -> BoxFuture<'static, Result<ExportStream, Problem>> {
    Box::pin(async move {
        let export = match shape {
            Shape::Long => Export::long(history, queries, format)?,
            Shape::Wide(every) => Export::wide(history, &queries, format, every).await?,
        };
        let pieces: ExportStream = Box::pin(stream::try_unfold(Some(export), next_piece));
        Ok(pieces)
    })
}

/// One step of the stream: a piece, and the export if it has more.
async fn next_piece(export: Option<Export>) -> Result<Option<(Vec<u8>, Option<Export>)>, Problem> {
    let Some(mut export) = export else {
        return Ok(None);
    };
    let mut piece = std::mem::take(&mut export.header).into_bytes();
    if let Some(page) = export.next_page().await? {
        piece.extend(page);
        Ok(Some((piece, Some(export))))
    } else {
        piece.extend(export.finish()?);
        Ok(Some((piece, None)))
    }
}

/// An export that is under way.
struct Export {
    history: History,
    /// What goes before the first page. It is empty once it has been sent.
    header: String,
    body: Body,
}

enum Body {
    Long {
        /// Those that are not exhausted yet. The first remembers how far it has been read.
        queries: VecDeque<Query>,
        encoder: LongEncoder,
    },
    Wide {
        reader: WideReader,
        encoder: WideEncoder,
    },
}

enum LongEncoder {
    Json { needs_comma: bool },
    Csv,
    Parquet(ParquetWriter),
}

enum WideEncoder {
    Csv,
    Parquet(ParquetWriter),
}

impl Export {
    fn long(history: History, queries: Vec<Query>, format: Format) -> Result<Self, Problem> {
        let (header, encoder) = match format {
            Format::Json => ("[", LongEncoder::Json { needs_comma: false }),
            Format::Csv => (SampleRow::CSV_HEADER, LongEncoder::Csv),
            Format::Parquet => {
                let writer = ParquetWriter::new(&table::long_columns())?;
                ("", LongEncoder::Parquet(writer))
            }
        };
        Ok(Self {
            history,
            header: header.to_owned(),
            body: Body::Long {
                queries: queries.into(),
                encoder,
            },
        })
    }

    async fn wide(
        history: History,
        queries: &[Query],
        format: Format,
        every: Option<Duration>,
    ) -> Result<Self, Problem> {
        if format == Format::Json {
            return Err(Problem::usage(
                "a wide table is csv or parquet: choose one of those formats",
            ));
        }
        let reader = WideReader::open(&history, queries, every).await?;
        let columns = reader.columns();
        let (header, encoder) = if format == Format::Csv {
            (table::csv_header(&columns), WideEncoder::Csv)
        } else {
            let writer = ParquetWriter::new(&columns)?;
            (String::new(), WideEncoder::Parquet(writer))
        };
        Ok(Self {
            history,
            header,
            body: Body::Wide { reader, encoder },
        })
    }

    /// The bytes of the next page, which may be none. `None` is the end.
    async fn next_page(&mut self) -> Result<Option<Vec<u8>>, Problem> {
        match &mut self.body {
            Body::Long { queries, encoder } => {
                let Some(query) = queries.front_mut() else {
                    return Ok(None);
                };
                let samples = self.history.samples(query).await?;
                if samples.is_empty() {
                    queries.pop_front();
                }
                encoder.encode(samples).map(Some)
            }
            Body::Wide { reader, encoder } => {
                let rows = reader.next_rows(&self.history).await?;
                if rows.is_empty() {
                    return Ok(None);
                }
                encoder.encode(rows).map(Some)
            }
        }
    }

    /// What goes after the last page.
    fn finish(self) -> Result<Vec<u8>, Problem> {
        match self.body {
            Body::Long { encoder, .. } => match encoder {
                LongEncoder::Json { .. } => Ok(b"]\n".into()),
                LongEncoder::Csv => Ok(Vec::new()),
                LongEncoder::Parquet(writer) => writer.finish(),
            },
            Body::Wide { encoder, .. } => match encoder {
                WideEncoder::Csv => Ok(Vec::new()),
                WideEncoder::Parquet(writer) => writer.finish(),
            },
        }
    }
}

impl LongEncoder {
    fn encode(&mut self, samples: Vec<SampleRow>) -> Result<Vec<u8>, Problem> {
        match self {
            Self::Json { needs_comma } => {
                let mut bytes = Vec::new();
                for sample in samples {
                    if *needs_comma {
                        bytes.push(b',');
                    }
                    serde_json::to_writer(&mut bytes, &SampleReport::from(sample))
                        .map_err(|error| Problem::of(&error))?;
                    *needs_comma = true;
                }
                Ok(bytes)
            }
            Self::Csv => {
                let text: String = samples.iter().map(SampleRow::to_csv).collect();
                Ok(text.into_bytes())
            }
            Self::Parquet(writer) => writer.write(samples.into_iter().map(table::long_row)),
        }
    }
}

impl WideEncoder {
    fn encode(&mut self, rows: Vec<table::Row>) -> Result<Vec<u8>, Problem> {
        match self {
            Self::Csv => {
                let text: String = rows.iter().map(table::csv_line).collect();
                Ok(text.into_bytes())
            }
            Self::Parquet(writer) => writer.write(rows.into_iter()),
        }
    }
}
