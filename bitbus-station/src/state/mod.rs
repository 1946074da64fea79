//! What a station remembers across a restart: trips, the safe state, kept values and incidents.

mod file;
mod format;
mod spare;

pub(crate) use file::{Found, Progress, StateFile};
pub(crate) use format::{SafeMark, Saved, SavedHold, SavedRun, SavedTrip, SavedValue, SavedValues};
