//! Alarms as an operator knows them, after OPC UA and EPICS: listed until they have both cleared
//! and been acknowledged, shelved for a time, and remembered across restarts.
//!
//! A [`Monitor`](crate::monitor::Monitor) says what is wrong with points now. An [`AlarmBoard`]
//! follows one or more, adds the faults of the master and those that stations tell of, and keeps
//! the life cycle of each. So a fault at three in the morning is still listed at eight.
//!
//! ```text
//!            raise           acknowledge
//! (none) ──────────▶ Raised ─────────────▶ Acknowledged
//!                    │    ▲ ◀─────────────      │
//!              clear │    │ raise   worsen      │ clear
//!                    ▼    │                     ▼
//!                    Cleared ─────────────▶   Closed, and off the list
//!                             acknowledge
//! ```
//!
//! A [`Subject`] has at most one alarm at a time, however often its cause comes and goes. Shelving
//! is apart from these [`Stage`]s: it only stops people from being told. Each change is an entry in
//! the board's [log](AlarmBoard::log), which is what notifiers read.
//!
//! ```
//! use bitbus::alarms::{AlarmBoard, Stage, Subject};
//! use bitbus::monitor::{AlarmKind, Level};
//!
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! let board = AlarmBoard::builder().start()?;
//!
//! // Most alarms come from `board.follow("main", &monitor)`. This one is the application's own.
//! let disk = Subject::new(AlarmKind::DiskTrouble, "data");
//! board.raise(&disk, Level::Warning, "the disk is 95% full");
//! board.clear(&disk);
//!
//! // It is over, but nobody has seen it yet.
//! let alarm = &board.list()[0];
//! assert_eq!(alarm.stage, Stage::Cleared);
//!
//! board.acknowledge(&[alarm.id], "day shift", "removed old runs").await?;
//! assert!(board.list().is_empty());
//! # Ok(())
//! # }
//! ```
//!
//! # The source
//!
//! The `ledger` is the life cycle, with no I/O. Three kinds of task feed it, and each clears only
//! the alarms that it raises, and only on proof that the cause has ended. Not to see a fault, as
//! just after a restart, is no such proof.
//!
//! | Task | Raises | Its other files |
//! | --- | --- | --- |
//! | `follow` | A point's limits, failures and trips, as the monitor judges them | `held_clears` |
//! | `survey` | What depends on a whole station, a line, a rule or the clock | `line_survey`, `rule_survey`, `clock_watch`, `findings` |
//! | `station_watch` | What a station tells of itself, and two benches with one address | `inquiry`, `station_alarms`, `claim`, `collisions`, `roster` |
//!
//! `board` and `builder` are the public face, `listed`, `log` and `chatter` are the ledger's parts,
//! and `shared`, `journal` and `format` store it.

mod board;
mod builder;
mod chatter;
mod claim;
mod clock_watch;
mod collisions;
mod findings;
mod follow;
mod format;
mod held_clears;
mod inquiry;
mod journal;
mod ledger;
mod line_survey;
mod listed;
mod log;
mod roster;
mod rule_survey;
mod shared;
mod station_alarms;
mod station_watch;
mod survey;

pub use board::AlarmBoard;
pub use builder::AlarmBoardBuilder;
pub use ledger::BoardError;
pub use listed::{Act, ListedAlarm, Shelf, Stage, Subject};
pub use log::{Bookmark, Change, LogEntry};
