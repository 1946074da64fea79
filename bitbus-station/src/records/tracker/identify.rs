//! Which record a file is: the one with its inode, else the one that had its path, else a new one.

use super::Tracker;
use crate::records::content;
use crate::records::disk::{Arrival, Note, Stamp};
use crate::records::faults::Task;
use crate::records::index::MAX_RECORDS;
use crate::records::names::{
    database_of, is_rotation, is_saved, is_unfinished, record_name, rotated_from,
};
use crate::records::record::{
    Age, MAX_REPEATS, Origin, Pace, REPEAT_WITHIN, Record, State, Stored,
};
use bitbus_core::files::{ARCHIVED, RECORDS};
use bitbus_core::internal::records::{CopyHint, RecordId};
use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

/// Nanoseconds by which the times that one rename sets may differ.
const ONE_STEP: u64 = 10_000_000;
/// A whole file that begins with an earlier one of this size is no coincidence.
const TELLING_SIZE: u64 = 512;

/// The file at a path, if there is one, and the news of it.
#[derive(Clone, Copy, Default)]
pub(super) struct Sighting {
    pub stamp: Option<Stamp>,
    pub note: Note,
}

impl Tracker {
    pub(super) fn identify(&mut self, sightings: BTreeMap<PathBuf, Sighting>) {
        let (mut strangers, mut displaced) = (Vec::new(), BTreeMap::new());
        for (path, Sighting { stamp, note }) in sightings {
            let known = self
                .register
                .at(&path)
                .map(|it| (it.stored.id, it.stored.stamp.file));
            match (known, stamp) {
                (Some((id, file)), Some(stamp)) if file == stamp.file => {
                    self.observe(id, stamp, note)
                }
                _ => {
                    displaced.extend(known.map(|(id, _)| (path.clone(), id)));
                    strangers.extend(stamp.map(|stamp| (path, stamp, note)));
                }
            }
        }
        // Renames first: a log that was rotated must not be taken for its successor.
        strangers.retain(|(path, stamp, note)| {
            let Some((id, from)) = self.renamed_record(stamp) else {
                return true;
            };
            displaced.remove(&from);
            self.rename(id, path);
            self.observe(id, *stamp, *note);
            false
        });
        // Ids, and so the names in the archive, follow the order of writing.
        strangers.sort_by_key(|(_, stamp, _)| stamp.modified);
        let unseen = strangers
            .iter()
            .filter(|(_, _, note)| note.arrival.is_none());
        self.delivered_to =
            self.folders_last_delivered_to(unseen.map(|(path, stamp, _)| (&**path, stamp)));
        for (path, stamp, note) in strangers {
            match displaced.remove(&path) {
                Some(id) => self.replace(id, path, stamp, note),
                None => self.admit(path, stamp, note, None),
            }
        }
        for id in displaced.into_values() {
            if self.has_more_to_give(id) {
                self.retire(id);
            } else {
                self.edit(id, |tracker, record| {
                    record.enter(State::Missing, tracker.now);
                    record.due = Some(tracker.now);
                });
            }
        }
    }

    /// Another file has a record's path. It is that record's next form, unless the old file had a
    /// life of its own: it lasted and was then removed, or it is still being written.
    fn replace(&mut self, id: RecordId, path: PathBuf, stamp: Stamp, note: Note) {
        let Some(old) = self.register.get(id) else {
            return;
        };
        let was_removed = note.was_vacated || old.state == State::Missing;
        let had_lasted = old.written.at(self.now) >= REPEAT_WITHIN;
        // It may be an edited copy, or a table that has been saved again with more rows.
        let may_continue = stamp.size > old.archived_size()
            && (!was_removed || old.archived_size() >= TELLING_SIZE);
        let earlier = match &old.stored.copy {
            CopyHint::Own(copy) if may_continue => Some(copy.clone()),
            _ => None,
        };
        let is_handed_over = note.arrival == Some(Arrival::Delivered);
        if (was_removed && had_lasted) || (!is_handed_over && self.has_more_to_give(id)) {
            self.retire(id);
            self.admit(path, stamp, note, earlier);
        } else {
            self.observe(id, stamp, note);
        }
    }

    /// The record whose file this is, if it has left its own path. If not, this is a second link.
    fn renamed_record(&self, stamp: &Stamp) -> Option<(RecordId, PathBuf)> {
        let has_left = |record: &&Record| {
            self.directory
                .stamp(&record.stored.path)
                .is_none_or(|there| there.file != stamp.file)
        };
        let record = self.register.of_file(stamp.file).take(16).find(has_left)?;
        Some((record.stored.id, record.stored.path.clone()))
    }

    fn rename(&mut self, id: RecordId, to: &Path) {
        self.edit(id, |tracker, record| {
            record.due = Some(tracker.now);
            let from = std::mem::replace(&mut record.stored.path, to.to_owned());
            if is_rotation(&from, to) {
                // With its successor, so that they are archived in order.
                record.is_growing = true;
            } else if record.is_in_records() && record.stored.name != record_name(to) {
                record.stored.name = record_name(to);
                record.stored.is_renamed = matches!(record.stored.copy, CopyHint::Own(_));
            }
        });
    }

    /// `earlier` is a copy in the archive that the new record may continue.
    fn admit(&mut self, path: PathBuf, stamp: Stamp, note: Note, earlier: Option<String>) {
        if self.register.len() >= MAX_RECORDS {
            let cause =
                "there are over a million records, and no more are taken: purge the station";
            return self
                .troubles
                .set(Task::Register, Path::new(RECORDS), Some(cause.to_owned()));
        }
        if self.is_sqlite_s_own(&path) {
            return;
        }
        let origin = self.origin(&path, &stamp, note);
        let may_be_archived =
            path.starts_with(ARCHIVED) || (self.lacks_history && note.arrival.is_none());
        let copy = match earlier {
            Some(copy) => CopyHint::Earlier(copy),
            _ if may_be_archived => CopyHint::Unknown,
            _ => CopyHint::None,
        };
        let stored = Stored {
            id: self.register.new_id(self.wall),
            name: record_name(&path),
            path,
            is_renamed: false,
            origin,
            stamp,
            copy,
            archived: None,
            beginning: None,
            pace: Pace::default(),
            is_checked: false,
            is_rewritten: false,
        };
        let mut record = Record::new(stored, self.wall, self.now);
        record.set_writer(note.is_open, self.now);
        if origin == Origin::Whole && record.is_in_records() {
            self.succeed_namesake(&mut record);
        } else if origin != Origin::Whole {
            self.last_written = self.last_written.max(note.arrival.map(|_| self.now));
        }
        self.insert(record);
    }

    fn is_sqlite_s_own(&self, path: &Path) -> bool {
        let Some((database, stamp)) =
            database_of(path).and_then(|it| Some((it, self.directory.stamp(it)?)))
        else {
            return false;
        };
        let start = self
            .directory
            .open_file(database, stamp.file)
            .and_then(|it| content::read(&it, 0, 16));
        // A database is empty until its first transaction ends.
        start.is_ok_and(|start| start.is_empty() || start == b"SQLite format 3\0")
    }

    /// A whole file whose name was last used by one that is still here may be its next form.
    fn succeed_namesake(&self, record: &mut Record) {
        let name = record.stored.name.clone();
        let Some(earlier) = self
            .register
            .namesakes(&name)
            .find(|it| it.stored.name == name)
        else {
            return;
        };
        let (CopyHint::Own(copy), true) = (&earlier.stored.copy, earlier.is_whole()) else {
            return;
        };
        let size = earlier.archived_size();
        let ends_a_line = || {
            let last = self
                .open_file(earlier)
                .and_then(|file| content::read(&file, size.saturating_sub(1), 1));
            last.is_ok_and(|byte| byte == b"\n")
        };
        // "25.12" does not continue "25.1".
        if size == record.stored.stamp.size || size >= TELLING_SIZE || ends_a_line() {
            record.stored.copy = CopyHint::Earlier(copy.clone());
        }
        if earlier.written.at(self.now) < REPEAT_WITHIN {
            record.repeats = earlier.repeats.saturating_add(1);
            (record.stored.pace, record.has_warned) = (earlier.stored.pace, earlier.has_warned);
        }
        if record.repeats >= MAX_REPEATS {
            record.calm = Age::zero(self.now);
            record.enter(State::Rewritten, self.now);
        }
    }

    pub(super) fn origin(&self, path: &Path, stamp: &Stamp, note: Note) -> Origin {
        match note.arrival {
            _ if note.was_written => Origin::InPlace,
            _ if path.starts_with(ARCHIVED) => Origin::Whole,
            Some(Arrival::Delivered) => Origin::Whole,
            Some(Arrival::InPlace) => Origin::InPlace,
            None if is_saved(path) => Origin::Whole,
            None => self.origin_by_times(path, stamp),
        }
    }

    /// The folders whose last change was that one of these files was renamed into them. That stamps
    /// the folder and then the file, after the file's last write.
    fn folders_last_delivered_to<'a>(
        &self,
        files: impl Iterator<Item = (&'a Path, &'a Stamp)>,
    ) -> BTreeSet<PathBuf> {
        let (mut renamed_into, mut made_in) = (BTreeSet::new(), BTreeSet::new());
        for (path, stamp) in files {
            let parent = path.parent().unwrap_or(path);
            let Some(folder) = self.directory.stamp(parent) else {
                continue;
            };
            if stamp.modified >= folder.modified
                && stamp.file.born.abs_diff(folder.modified) <= ONE_STEP
            {
                made_in.insert(parent);
            } else if stamp.modified < folder.modified
                && stamp
                    .changed
                    .checked_sub(folder.modified)
                    .is_some_and(|it| it <= ONE_STEP)
            {
                renamed_into.insert(parent);
            }
        }
        // A file that was made at that moment explains the folder's time just as well.
        renamed_into
            .difference(&made_in)
            .map(|folder| folder.to_path_buf())
            .collect()
    }

    /// For a file that came unseen. Its times can rule a rename out, but the clock that stamps them
    /// is coarse, and a change of mode looks much the same.
    fn origin_by_times(&self, path: &Path, stamp: &Stamp) -> Origin {
        let parent = path.parent().unwrap_or(path);
        let folder = self.directory.stamp(parent).unwrap_or_default();
        if stamp.changed > folder.modified.saturating_add(ONE_STEP) || is_unfinished(path) {
            return Origin::InPlace;
        }
        // A rotation renames too, and the rotator sets a new log's owner and mode.
        let may_be_rotated = stamp.size == 0 || rotated_from(&record_name(path)).is_some();
        let was_touched_since_written = stamp.modified < stamp.changed.min(folder.modified);
        match was_touched_since_written && self.delivered_to.contains(parent) && !may_be_rotated {
            true => Origin::Whole,
            false => Origin::InDoubt,
        }
    }
}
