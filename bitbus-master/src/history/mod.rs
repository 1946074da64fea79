//! Samples and alarms in one SQLite file. Needs the feature `history`.
//!
//! [Open](History::open) a file, have it [record](History::record) what a
//! [`Monitor`](crate::monitor::Monitor) sees, and read it with a [`Query`], even while recording
//! goes on. [`History::curves`] reduces a long range for a plot, and a [feed](History::set_feeds)
//! passes every sample on to another system. A [`Retention`] says how much is stored.
//!
//! ```
//! use bitbus::history::{History, Query};
//! use bitbus::points::{Datum, Kind, PointInfo, Value};
//! use std::time::SystemTime;
//!
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! # let folder = tempfile::tempdir()?;
//! let history = History::open(folder.path().join("history.sqlite"))?;
//!
//! // Samples usually come from `history.record(..)`, but can also be handed in.
//! let station = bitbus::Address::new(27)?;
//! let voltage = PointInfo::new("voltage", Kind::Float).with_unit("V");
//! let sample = (SystemTime::now(), Some(Datum::Value(Value::Float(12.6))));
//! history.offer("main", station, &voltage, [sample]);
//! history.flush().await;
//!
//! let mut query = Query::new().station(station).point("volt*");
//! let page = history.samples(&mut query).await?;
//! assert_eq!(page[0].value, Some(Value::Float(12.6)));
//! assert!(history.samples(&mut query).await?.is_empty());
//! # Ok(())
//! # }
//! ```
//!
//! # How it works
//!
//! Samples arrive by time, a few of each of many points, but are read by point. Writing each where
//! it will be read would touch a page of the disk for every point in every second. So they are
//! written as they come, and sorted later:
//!
//! ```text
//!       commit            seal                 merge                expire
//! inbox ──────▶ journal ──────▶ small blocks ───────▶ large blocks ────────▶ gone
//! ```
//!
//! Take 40 points that are scanned once a second.
//!
//! 1. The *recorder* puts each scan into the *inbox*, in memory.
//! 2. Every 0.9 s, the *committer* appends all that is there as one row of the *journal*. A crash
//!    loses at most that much. If the disk refuses, the samples go back to the inbox.
//! 3. After 1,200 rows, *compaction* seals the journal: it makes 40 small *blocks*, each with the
//!    samples of one point, compressed.
//! 4. When a point's small blocks have 2,048 samples together, they are merged. A large block's
//!    extremes are in the index, so a plot seldom needs to read it.
//! 5. The oldest blocks expire when the file is past its retention.
//!
//! Each step is one transaction, so a committed sample is always in exactly one place. A reader
//! looks in all of them within one transaction, and sees each sample once.
//!
//! | Files | Job |
//! | --- | --- |
//! | `database` | The public [`History`] |
//! | `recorder`, `gaps`, `inbox` | Gather samples: from a monitor, and from stations that were not scanned |
//! | `committer`, `writer`, `spill`, `faults` | Commit them, and cope with a disk that fails |
//! | `compactor`, `compaction`, `expire`, `migrate`, `retention` | Seal, merge and remove |
//! | `reader`, `query`, `curve`, `feed`, `outlook`, `rows`, `csv` | Read |
//! | `file`, `schema`, `blocks`, `codec`, `sample` | The stored format |

mod blocks;
mod codec;
mod committer;
mod compaction;
mod compactor;
mod csv;
mod curve;
mod database;
mod error;
mod expire;
mod faults;
mod feed;
mod file;
mod gaps;
mod inbox;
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
