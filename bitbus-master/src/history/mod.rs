//! Samples and alarms in an SQLite file. Needs the feature `history`.
//!
//! What the recorder has gathered is committed once a second, so a crash loses at most that.

mod csv;
mod database;
mod error;
mod query;
mod retention;
mod schema;
mod writer;

pub use database::History;
pub use error::HistoryError;
pub use query::{AlarmRow, Query, SampleRow};
pub use retention::Retention;
pub use writer::Recorder;
