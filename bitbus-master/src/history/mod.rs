//! Samples and alarms in one SQLite file. Needs the feature `history`.
//!
//! Each second's samples are committed as one row of a *journal*, so a crash loses at most that.
//! The journal is later *sealed* into compressed *blocks* of one point each, and small blocks are
//! *merged*. `schema.rs` has the tables.

mod blocks;
mod codec;
mod committer;
mod compaction;
mod csv;
mod curve;
mod database;
mod error;
mod expire;
mod feed;
mod file;
mod gaps;
mod migrate;
mod outlook;
mod query;
mod reader;
mod recorder;
mod retention;
mod rows;
mod sample;
mod schema;
mod spill;
mod writer;

pub use csv::csv_cell;
pub use curve::{Curve, Span};
pub use database::History;
pub use error::HistoryError;
pub use feed::Arrivals;
pub use outlook::{Limit, Outlook};
pub use query::Query;
pub use recorder::Recorder;
pub use retention::Retention;
pub use rows::{AlarmRow, SampleRow, Series, SettingRow};
