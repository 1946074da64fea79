//! What the kernel has told of a directory, summed up for each path, and what a scan then sees
//! there.

use super::FileStat;
use std::collections::{BTreeMap, HashSet};
use std::path::{Path, PathBuf};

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

/// What has happened at one path. The default is that nothing is known to have.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct PathEvents {
    pub arrival: Option<Arrival>,
    /// The file that had the path before was removed or moved away, and not just replaced.
    pub was_vacated: bool,
    /// Since it arrived.
    pub was_written: bool,
    /// A writer closed it, though another may have opened it since.
    pub was_closed: bool,
    /// Whether the last event showed a writer at work, if any told of writers.
    pub is_open: Option<bool>,
}

impl PathEvents {
    /// These events and the `later` ones, as one.
    pub fn followed_by(self, later: Self) -> Self {
        let was_vacated = self.was_vacated || later.was_vacated;
        if later.arrival.is_some() {
            // The rest of the earlier events were about another file.
            return Self {
                was_vacated,
                ..later
            };
        }
        Self {
            arrival: self.arrival,
            was_vacated,
            was_written: self.was_written || later.was_written,
            was_closed: self.was_closed || later.was_closed,
            is_open: later.is_open.or(self.is_open),
        }
    }
}

/// All that has happened since the events were last taken.
#[derive(Default)]
pub struct Events {
    pub by_path: BTreeMap<PathBuf, PathEvents>,
    /// The folders in which anything happened, also to hidden files.
    pub folders: HashSet<PathBuf>,
    /// Events were lost.
    pub has_overflowed: bool,
}

/// What a scan saw at each path.
pub type Sightings = BTreeMap<PathBuf, Sighting>;

#[derive(Clone, Copy, Default)]
pub struct Sighting {
    /// `None` if no file is there.
    pub stat: Option<FileStat>,
    pub events: PathEvents,
}

impl Sighting {
    pub fn file(self, path: PathBuf, stat: FileStat) -> SeenFile {
        SeenFile {
            path,
            stat,
            events: self.events,
        }
    }
}

/// A sighting at which there was a file.
pub struct SeenFile {
    pub path: PathBuf,
    pub stat: FileStat,
    pub events: PathEvents,
}

impl SeenFile {
    pub fn folder(&self) -> &Path {
        self.path.parent().unwrap_or(&self.path)
    }
}
