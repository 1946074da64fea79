//! All that the station knows of its records, and the only way to change it.
//!
//! Several things must agree with each record: the [`index`]'s tables, the [`journal`], its link in
//! `archived/`, its open [`files`] and its faults. So a record can be read by anyone, but is
//! changed only by [`Inventory::insert`], [`Inventory::edit`] and [`Inventory::forget`], which see
//! to those. The inventory has no opinion on what the change should be.

mod activity;
mod cursors;
mod files;
mod held;
mod index;
mod journal;

pub use cursors::Cursor;
pub use files::Files;
pub use index::Index;
pub use journal::check_format;

use super::disk::{Directory, Entry, FileStat};
use super::faults::{Faults, Operation};
use super::record::{Check, Origin, Record, State, Stored};
use super::time::Moment;
use activity::Activity;
use bitbus_core::files::{ARCHIVED, RECORDS};
use bitbus_core::internal::records::RecordId;
use journal::Journal;
use std::io;
use std::path::{Path, PathBuf};
use std::time::SystemTime;
use tokio::time::Instant;

/// Records on one station, archived or not. Each takes about a kilobyte of memory.
const MAX_RECORDS: usize = 1_000_000;
/// A full index looks for the files that it left out once it has room for so many.
const MIN_ROOM: usize = MAX_RECORDS / 100;

pub struct Inventory {
    index: Index,
    journal: Journal,
    files: Files,
    activity: Activity,
    faults: Faults,
    /// The journal was absent or damaged, and no full scan has ended since. A file that is found
    /// meanwhile may have been archived already.
    lacks_history: bool,
    /// The time of the work in hand. It stands still during one call, and never goes back.
    now: Moment,
}

/// What a scan needs. It can report faults, but can change no record.
pub struct ScanView<'a> {
    pub directory: &'a Directory,
    pub index: &'a Index,
    pub faults: &'a mut Faults,
    pub wall: SystemTime,
}

impl Inventory {
    /// It is empty until [`load`](Self::load).
    pub fn new(directory: Directory, now: Moment) -> Self {
        Self {
            index: Index::default(),
            journal: Journal::default(),
            files: Files::new(directory),
            activity: Activity::default(),
            faults: Faults::default(),
            lacks_history: true,
            now,
        }
    }

    pub fn set_time(&mut self, now: Moment) {
        self.now = Moment {
            instant: now.instant.max(self.now.instant),
            wall: now.wall,
        };
    }

    pub fn now(&self) -> Instant {
        self.now.instant
    }

    pub fn moment(&self) -> Moment {
        self.now
    }

    pub fn index(&self) -> &Index {
        &self.index
    }

    pub fn get(&self, id: RecordId) -> Option<&Record> {
        self.index.get(id)
    }

    pub fn files(&self) -> &Files {
        &self.files
    }

    pub fn files_mut(&mut self) -> &mut Files {
        &mut self.files
    }

    pub fn directory(&self) -> &Directory {
        self.files.directory()
    }

    pub fn activity(&self) -> &Activity {
        &self.activity
    }

    pub fn activity_mut(&mut self) -> &mut Activity {
        &mut self.activity
    }

    pub fn faults(&self) -> &Faults {
        &self.faults
    }

    pub fn faults_mut(&mut self) -> &mut Faults {
        &mut self.faults
    }

    pub fn lacks_history(&self) -> bool {
        self.lacks_history
    }

    pub fn scan_view(&mut self) -> ScanView<'_> {
        ScanView {
            directory: self.files.directory(),
            index: &self.index,
            faults: &mut self.faults,
            wall: self.now.wall,
        }
    }

    // Changing records.

    pub fn is_full(&self) -> bool {
        self.index.len() >= MAX_RECORDS
    }

    pub fn has_ample_room(&self) -> bool {
        self.index.len() < MAX_RECORDS - MIN_ROOM
    }

    pub fn new_id(&mut self) -> RecordId {
        self.journal.note_new_id();
        self.index.new_id(self.now.wall)
    }

    pub fn insert(&mut self, record: Record) {
        if !record.is_whole() {
            self.activity.note_recent(record.id());
        }
        self.journal.save(&record.stored);
        self.index.put(Box::new(record), self.now.instant);
    }

    /// Changes a record. `None` if there is no such record.
    pub fn edit<T>(
        &mut self,
        id: RecordId,
        change: impl FnOnce(&mut Record, &mut Files) -> T,
    ) -> Option<T> {
        let mut record = self.index.take(id)?;
        let before = record.stored.clone();
        let result = change(&mut record, &mut self.files);
        self.put_back(record, &before);
        Some(result)
    }

    fn put_back(&mut self, mut record: Box<Record>, before: &Stored) {
        debug_assert_eq!(record.id(), before.id);
        record.stored.is_checked = record.check() == Check::Intact;
        record.stored.is_rewritten = record.state() == State::Rewritten;

        if must_be_journalled(before, &record.stored) {
            self.journal.save(&record.stored);
            self.update_link(before, &record.stored);
        }
        if before.path != record.stored.path {
            self.faults.set(Operation::Move, &before.path, None);
        }
        self.files.note_change(&record);
        self.index.put(record, self.now.instant);
    }

    /// Ends a record. Its file, if it has one, is left alone.
    pub fn forget(&mut self, id: RecordId) -> Option<Box<Record>> {
        let record = self.index.take(id)?;
        self.journal.forget(id);
        self.remove_link(link_path(&record.stored));
        self.faults.set(Operation::Move, &record.stored.path, None);
        self.files.cursors().remove(id);
        self.files.close(id);
        Some(record)
    }

    /// Frees a record's name in `archived/` for its own file. Only a record of uncertain origin has
    /// a link there, so it counts as written in place from now on.
    pub fn remove_link_of(&mut self, id: RecordId) {
        self.edit(id, |record, _| {
            if record.stored.origin == Origin::Uncertain {
                record.stored.origin = Origin::InPlace;
            }
        });
    }

    /// The link is a courtesy, which Windows does not allow, so a failure is no fault.
    fn update_link(&self, before: &Stored, after: &Stored) {
        let old = link_path(before);
        let new = link_path(after);
        if old == new {
            return;
        }
        self.remove_link(old);
        if let Some(link) = new {
            let _ = self.directory().link(&link, &after.path);
        }
    }

    fn remove_link(&self, link: Option<PathBuf>) {
        if let Some(link) = link
            && matches!(self.directory().entry(&link), Ok(Entry::Link))
        {
            let _ = self.directory().root().remove_file(link);
        }
    }

    // The journal.

    /// Makes the changes so far outlast the process.
    pub fn flush_journal(&mut self) {
        if let Err(error) = self.journal.flush() {
            self.report_journal(Err(error));
        }
    }

    /// Makes new ids outlast a power cut. That must come before the master is told of them.
    pub fn sync_new_ids(&mut self) {
        if let Err(error) = self.journal.sync_new_ids() {
            self.report_journal(Err(error));
        }
    }

    /// Every file on the disk is now in the index. Only now is the journal first written, so that
    /// one which exists is sure to know of all that was there.
    pub fn note_full_scan(&mut self) {
        self.lacks_history = false;
        self.rewrite_journal();
    }

    /// Writes the journal anew if it has failed, or is mostly entries that are out of date.
    pub fn maintain_journal(&mut self) {
        if self.journal.needs_rewriting(self.index.len()) {
            self.rewrite_journal();
        }
    }

    /// For a journal whose file has been deleted. It is written anew at the next chance.
    pub fn close_journal(&mut self) {
        self.journal.close();
    }

    fn rewrite_journal(&mut self) {
        let records = self.index.all().map(|record| &record.stored);
        let written = self.journal.rewrite(self.files.directory(), records);
        self.report_journal(written);
    }

    fn report_journal(&mut self, written: io::Result<()>) {
        let cause = written.err().map(|error| {
            format!(
                "{} cannot be written ({error}), so a restart may archive records twice: \
                 fix the station's disk",
                journal::PATH
            )
        });
        self.faults.set_general(Operation::WriteJournal, cause);
    }

    // Changing directory.

    /// Drops every record, and leaves the journal on the disk as it is.
    pub fn clear(&mut self) {
        self.index = Index::default();
        self.journal = Journal::default();
    }

    /// Goes on with the same records, in the directory that has the station's path now.
    pub fn set_directory(&mut self, directory: Directory) {
        self.files.set_directory(directory);
    }

    /// Starts again with the records that the journal of `directory` has.
    pub fn load(&mut self, directory: Directory) {
        let loaded = journal::load(&directory);
        self.clear();
        self.files.close_all();
        self.set_directory(directory);
        self.lacks_history = !loaded.is_complete;
        for stored in loaded.records {
            self.restore(stored);
        }
    }

    fn restore(&mut self, stored: Stored) {
        // Of two records with one path, one had lost its file already.
        if let Some(rival) = self.index.id_at(&stored.path) {
            if self.directory().file_at(&stored.path) != Some(stored.stat.file) {
                return;
            }
            self.index.take(rival);
        }
        let record = Record::new(stored, self.now);
        self.index.put(Box::new(record), self.now.instant);
    }
}

/// Whether `directory` comes with an index of its own.
pub fn has_journal(directory: &Directory) -> bool {
    directory.root().exists(journal::PATH)
}

/// Mere growth need not be in the journal, since the scan after a restart sees it anyway. But a
/// check that has passed counts only together with the size and times that the file had.
fn must_be_journalled(before: &Stored, after: &Stored) -> bool {
    if before == after {
        return false;
    }
    if after.is_checked {
        return true;
    }
    let without_growth = Stored {
        stat: FileStat {
            file: after.stat.file,
            ..before.stat
        },
        ..after.clone()
    };
    *before != without_growth
}

/// Where a record has a link in `archived/`, if it has one.
///
/// A record of uncertain origin is not moved, in case its writer comes back. In case it was handed
/// over whole, a program that waits for it in `archived/` finds this link there.
fn link_path(stored: &Stored) -> Option<PathBuf> {
    if stored.origin != Origin::Uncertain || stored.archived.is_none() {
        return None;
    }
    let inside = stored.path.strip_prefix(RECORDS).ok()?;
    Some(Path::new(ARCHIVED).join(inside))
}
