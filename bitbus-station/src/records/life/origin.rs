//! How a file arrived: whole, by a rename, or written in place.
//!
//! The kernel's events say so. For a file that came unseen, as while the station was down, only its
//! times can tell. A rename sets the folder's modification time and the file's change time
//! together, both after the file's last write. To take a log for whole would move it from under its
//! writer, so anything less than that evidence gives [`Origin::Uncertain`].

use crate::records::disk::{Arrival, Directory, FileStat, SeenFile};
use crate::records::names::{is_saved, is_unfinished, record_name, rotated_from};
use crate::records::record::Origin;
use bitbus_core::files::ARCHIVED;
use std::collections::HashSet;
use std::path::PathBuf;

/// Nanoseconds by which the times that one system call sets may differ.
const SAME_MOMENT: u64 = 10_000_000;

/// The folders whose last change was surely that a file was renamed into them unseen.
#[derive(Default)]
pub struct Deliveries {
    folders: HashSet<PathBuf>,
}

impl Deliveries {
    /// Judges by the new files of one scan.
    pub fn among(newcomers: &[SeenFile], directory: &Directory) -> Self {
        let mut renamed_into = HashSet::new();
        let mut made_in = HashSet::new();
        for file in newcomers {
            if file.events.arrival.is_some() {
                continue;
            }
            let Some(folder) = directory.stat(file.folder()) else {
                continue;
            };
            if was_made_at(&file.stat, folder.modified) {
                made_in.insert(file.folder().to_owned());
            } else if was_renamed_at(&file.stat, folder.modified) {
                renamed_into.insert(file.folder().to_owned());
            }
        }

        // A file that was made at that moment explains the folder's time just as well.
        renamed_into.retain(|folder| !made_in.contains(folder));
        Self {
            folders: renamed_into,
        }
    }

    /// The origin of a file that is new at its path.
    pub fn origin_of(&self, file: &SeenFile, directory: &Directory) -> Origin {
        if file.events.was_written {
            return Origin::InPlace;
        }
        if file.path.starts_with(ARCHIVED) {
            return Origin::Whole;
        }
        match file.events.arrival {
            Some(Arrival::Delivered) => Origin::Whole,
            Some(Arrival::InPlace) => Origin::InPlace,
            None if is_saved(&file.path) => Origin::Whole,
            None => self.origin_by_times(file, directory),
        }
    }

    /// Times can rule a rename out, but their clock is coarse, and a change of mode looks much the
    /// same.
    fn origin_by_times(&self, file: &SeenFile, directory: &Directory) -> Origin {
        let stat = &file.stat;
        let folder = directory.stat(file.folder()).unwrap_or_default();
        let has_changed_since_it_came = stat.changed > folder.modified.saturating_add(SAME_MOMENT);
        if has_changed_since_it_came || is_unfinished(&file.path) {
            return Origin::InPlace;
        }

        // A rotation renames too, and the rotator sets a new log's owner and mode.
        let may_be_rotated = stat.size == 0 || rotated_from(&record_name(&file.path)).is_some();
        let was_touched_since_written = stat.modified < stat.changed.min(folder.modified);
        if was_touched_since_written && self.folders.contains(file.folder()) && !may_be_rotated {
            Origin::Whole
        } else {
            Origin::Uncertain
        }
    }
}

fn was_made_at(stat: &FileStat, time: u64) -> bool {
    stat.modified >= time && stat.file.born.abs_diff(time) <= SAME_MOMENT
}

fn was_renamed_at(stat: &FileStat, time: u64) -> bool {
    stat.modified < time && stat.changed >= time && stat.changed - time <= SAME_MOMENT
}
