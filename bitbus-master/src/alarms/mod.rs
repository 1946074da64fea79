//! Alarms as an operator knows them, after OPC UA and EPICS: listed until they have both cleared
//! and been acknowledged, shelved for a time, and remembered across restarts.
//!
//! A [`Monitor`](crate::monitor::Monitor) says what is wrong with points now. An [`AlarmBoard`]
//! follows one or more, adds the troubles of the master and those that stations tell of, and keeps
//! the life cycle of each.

mod board;
mod builder;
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
