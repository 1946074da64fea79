//! What is known to have happened in a directory, without looking at it.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;

pub type WatchId = i32;

/// How a file came to its path.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(
    not(target_os = "linux"),
    allow(dead_code, reason = "only inotify tells")
)]
pub enum Arrival {
    /// It was made there, or under another ordinary name among the records.
    InPlace,
    /// It was renamed from outside, or from a name that marks an unfinished file.
    Delivered,
}

/// What happened to one path.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Note {
    pub arrival: Option<Arrival>,
    /// The file that had the path before was removed or moved away, and not just replaced.
    pub was_vacated: bool,
    /// Since it arrived.
    pub was_written: bool,
    /// A writer closed it, though another may have opened it since.
    pub was_closed: bool,
    /// Whether the last news was of a writer at work.
    pub is_open: Option<bool>,
}

impl Note {
    /// This news and then `later`, as one.
    pub fn then(self, later: Self) -> Self {
        match later.arrival {
            Some(_) => Self {
                was_vacated: self.was_vacated || later.was_vacated,
                ..later
            },
            None => Self {
                arrival: self.arrival,
                was_vacated: self.was_vacated || later.was_vacated,
                was_written: self.was_written || later.was_written,
                was_closed: self.was_closed || later.was_closed,
                is_open: later.is_open.or(self.is_open),
            },
        }
    }
}

#[derive(Default)]
pub struct Changes {
    pub notes: BTreeMap<PathBuf, Note>,
    /// The folders in which anything happened, also to hidden files.
    pub folders: BTreeSet<PathBuf>,
    /// News was lost.
    pub overflowed: bool,
}
