//! The way from a record to its file: by its path, or by the descriptor that is held open.

use super::cursors::Cursors;
use super::held::HeldFiles;
use crate::records::content;
use crate::records::disk::{Directory, FileStat, OPENING_DISTURBS, Snapshot, is_open_for_writing};
use crate::records::record::{Record, Writer};
use bitbus_core::files::{ARCHIVED, Digest};
use bitbus_core::internal::records::RecordId;
use bitbus_core::internal::{MAX_NAME, escape_path, fit_name};
use std::fs::File;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Weak};
use tokio::time::Instant;

const MAX_SNAPSHOTS: usize = 16;

pub struct Files {
    directory: Directory,
    held: HeldFiles,
    cursors: Cursors,
    /// Each belongs to its record, and is listed here only to be counted.
    snapshots: Vec<Weak<Snapshot>>,
}

impl Files {
    pub(super) fn new(directory: Directory) -> Self {
        Self {
            directory,
            held: HeldFiles::default(),
            cursors: Cursors::default(),
            snapshots: Vec::new(),
        }
    }

    pub fn directory(&self) -> &Directory {
        &self.directory
    }

    pub(super) fn set_directory(&mut self, directory: Directory) {
        self.directory = directory;
    }

    pub fn cursors(&mut self) -> &mut Cursors {
        &mut self.cursors
    }

    /// The record's own file. It fails with `NotFound` if another file has its path by now.
    pub fn open(&self, record: &Record) -> io::Result<Arc<File>> {
        if let Some(file) = self.held.get(record.id()) {
            return Ok(file.clone());
        }
        let stored = &record.stored;
        let file = self.directory.open_file(&stored.path, stored.stat.file)?;
        Ok(Arc::new(file))
    }

    /// The digest of the file's first `size` bytes, or of all if there are fewer.
    pub fn digest(&self, record: &Record, size: u64) -> Option<Digest> {
        let file = self.open(record).ok()?;
        content::digest(&file, size).ok()
    }

    /// False also if the file cannot be read.
    pub fn begins_with(&self, record: &Record, beginning: Digest) -> bool {
        self.digest(record, beginning.size) == Some(beginning)
    }

    // Files that are held open.

    pub fn hold(&mut self, record: &Record, file: Arc<File>) {
        self.held.hold(record, file);
    }

    pub fn held(&self, id: RecordId) -> Option<&File> {
        self.held.get(id).map(Arc::as_ref)
    }

    pub fn held_ids(&self) -> impl Iterator<Item = RecordId> {
        self.held.ids()
    }

    pub fn close(&mut self, id: RecordId) {
        self.held.close(id);
    }

    pub(super) fn close_all(&mut self) {
        self.held = HeldFiles::default();
    }

    pub(super) fn note_change(&mut self, record: &Record) {
        self.held.note_change(record);
    }

    // Writers.

    /// Whether to ask about its writers could make one of them fail, as it can on Windows.
    pub fn is_too_busy_to_ask(record: &Record, now: Instant) -> bool {
        OPENING_DISTURBS && record.is_busy(now)
    }

    /// Asks the system whether the file is open for writing, and notes the answer in the record.
    pub fn ask_about_writers(&self, record: &mut Record, now: Instant) {
        let is_open = if Self::is_too_busy_to_ask(record, now) {
            None
        } else {
            let file = self.open(record).ok();
            let path = self.directory.path().join(&record.stored.path);
            is_open_for_writing(file.as_deref(), &path)
        };
        if is_open.is_none() && !record.is_open() {
            // The event of one close is no proof: a second program may have it open too.
            record.writer = Writer::Unknown;
        }
        record.note_writer(is_open, now);
    }

    // Snapshots.

    pub fn has_room_for_a_snapshot(&mut self) -> bool {
        self.snapshots
            .retain(|snapshot| snapshot.strong_count() > 0);
        self.snapshots.len() < MAX_SNAPSHOTS
    }

    pub fn take_snapshot(&mut self, record: &Record) -> io::Result<Arc<Snapshot>> {
        let file = self.open(record)?;
        let snapshot = Arc::new(Snapshot::take(&self.directory, &file)?);
        self.snapshots.push(Arc::downgrade(&snapshot));
        Ok(snapshot)
    }

    // Moving.

    /// Moves the record's file to a free path in `archived/`. It fails with `NotFound` if the file
    /// is not exactly as it was last seen.
    pub fn move_to_archived(&self, record: &mut Record) -> io::Result<()> {
        debug_assert!(record.is_in_records() && !record.is_open());
        let stored = &mut record.stored;
        if self.directory.stat(&stored.path) != Some(stored.stat) {
            return Err(ErrorKind::NotFound.into());
        }

        let hash_mark = match stored.archived {
            Some(digest) => format!("~{:.16}", digest.to_string()),
            None => String::new(),
        };
        // The last resort has no folder, since a file may have that folder's name.
        let flat_name = escape_path(stored.name.as_bytes(), 1);
        let id_mark = format!("~{:x}", stored.id);
        let target = self
            .move_as(&stored.path, &stored.name, "")
            .or_else(|_| self.move_as(&stored.path, &stored.name, &hash_mark))
            .or_else(|_| self.move_as(&stored.path, &flat_name, &id_mark))?;

        // Only the time that the move itself changed is taken over. Any other difference is a
        // write, which the next scan must still find.
        if let Some(FileStat { changed, .. }) = self.directory.stat(&target) {
            stored.stat.changed = changed;
        }
        stored.path = target;
        Ok(())
    }

    /// Moves a file to `name` in `archived/`, with `mark` in that name, and returns its new path.
    fn move_as(&self, from: &Path, name: &str, mark: &str) -> io::Result<PathBuf> {
        let max_length = MAX_NAME - ARCHIVED.len() - "/".len();
        let target = Path::new(ARCHIVED).join(fit_name(name, mark, max_length));
        self.directory.move_file(from, &target)?;
        Ok(target)
    }
}
