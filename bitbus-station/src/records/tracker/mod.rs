//! The one owner of a station's records. It blocks on the disk, and is told the time.
//!
//! - [`state`], with [`folders`], [`cursors`] and [`contact`]: what it holds.
//! - [`upkeep`]: taking the directory, and the work of each call and each patrol.
//! - [`edit`]: how a record is changed and written down.
//! - [`scan`]: what is where on the disk, by the kernel's news and by looking.
//! - [`identify`]: which record each file is.
//! - [`observe`], [`advance`] and [`forms`]: what a change, and the passing of time, do to a record.
//! - [`departed`]: files that have been removed with bytes still to give.
//! - [`verify`]: whether a file still begins with what was archived.
//! - [`announce`], [`serve`] and [`release`]: the master's collection and its purge.

mod advance;
mod announce;
mod contact;
mod cursors;
mod departed;
mod edit;
mod folders;
mod forms;
mod identify;
mod observe;
mod release;
mod scan;
mod serve;
mod state;
mod upkeep;
mod verify;

pub use contact::MasterKind;
pub use state::Tracker;
