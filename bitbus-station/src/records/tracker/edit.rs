//! Changes to the register, each of which the journal and the signposts follow.

use super::Tracker;
use crate::records::disk::Entry;
use crate::records::faults::Task;
use crate::records::index::differs_materially;
use crate::records::journal;
use crate::records::record::{Check, Origin, Record, State, Stored};
use bitbus_core::files::{ARCHIVED, RECORDS};
use bitbus_core::internal::records::RecordId;
use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

impl Tracker {
    pub(super) fn write_journal(&mut self, sync: bool) {
        if let Err(error) = self.register.journal.flush(sync) {
            self.report_journal(Err(error));
        }
    }

    pub(super) fn rewrite_journal(&mut self) {
        let written = self.register.rewrite_journal(&self.directory);
        self.report_journal(written);
    }

    pub(super) fn report_journal(&mut self, written: io::Result<()>) {
        let cause = written.err().map(|error| {
            format!("{} cannot be written ({error}), so a restart may archive records twice: mend the station's disk", journal::PATH)
        });
        self.troubles
            .set(Task::WriteJournal, Path::new(RECORDS), cause);
    }

    /// The only way to change a record. `change` cannot reach it through the register meanwhile.
    pub(super) fn edit<T>(
        &mut self,
        id: RecordId,
        change: impl FnOnce(&mut Self, &mut Record) -> T,
    ) -> Option<T> {
        let mut record = self.register.take(id)?;
        let before = record.stored.clone();
        let result = change(self, &mut record);
        record.stored.is_checked = record.check == Check::Intact;
        record.stored.is_rewritten = record.state == State::Rewritten;
        if differs_materially(&before, &record.stored) {
            self.register.journal.save(&record.stored);
            self.move_signpost(
                signpost(&before),
                signpost(&record.stored).zip(Some(&record.stored.path)),
            );
        }
        if before.path != record.stored.path {
            self.troubles.set(Task::Move, &before.path, None);
        }
        self.register.put(record, self.now);
        Some(result)
    }

    pub(super) fn insert(&mut self, record: Record) -> RecordId {
        let id = record.stored.id;
        if self.watch.is_err() && !record.is_whole() {
            self.folders.note_lively(id);
        }
        self.register.journal.save(&record.stored);
        self.register.put(Box::new(record), self.now);
        id
    }

    pub(super) fn forget(&mut self, id: RecordId) -> Option<Box<Record>> {
        let record = self.register.take(id)?;
        self.register.journal.forget(id);
        self.move_signpost(signpost(&record.stored), None);
        self.troubles.set(Task::Move, &record.stored.path, None);
        self.cursors.remove(id);
        self.let_go(id);
        Some(record)
    }

    fn move_signpost(&self, old: Option<PathBuf>, new: Option<(PathBuf, &PathBuf)>) {
        if old.as_ref() == new.as_ref().map(|(link, _)| link) {
            return;
        }
        if let Some(old) = old.filter(|old| matches!(self.directory.entry(old), Ok(Entry::Link))) {
            let _ = self.directory.root().remove_file(old);
        }
        if let Some((link, target)) = new {
            let _ = self.directory.link(&link, target);
        }
    }

    pub(super) fn open_file(&self, record: &Record) -> io::Result<Arc<File>> {
        match self.held_file(record.stored.id) {
            Some(file) => Ok(file),
            None => self
                .directory
                .open_file(&record.stored.path, record.stored.stamp.file)
                .map(Arc::new),
        }
    }
}

/// A record in doubt is not moved, in case its writer comes back. In case it was handed over whole,
/// whoever waits for it in `archived/` finds a link there.
fn signpost(stored: &Stored) -> Option<PathBuf> {
    let inside = stored.path.strip_prefix(RECORDS).ok()?;
    (stored.origin == Origin::InDoubt && stored.archived.is_some())
        .then(|| Path::new(ARCHIVED).join(inside))
}
