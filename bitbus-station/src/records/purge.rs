//! A purge: how the station removes a record's file once the archive has it.
//!
//! The master names the digest of its copy. The danger is a writer that opens the file just as it
//! is removed, whose rows would go nowhere. No system call removes a file only if it is unopened,
//! so there are four steps:
//!
//! 1. [`Purge::begin`] opens the file.
//! 2. The caller hashes it, apart from the tracker, so that a large file holds up no log. If that
//!    is not the master's digest, [`Purge::refuse`] has the record collected again.
//! 3. [`Purge::withdraw`] moves it to `archived/`. A program that opens its old path from now on
//!    makes a new file. One that had just got in is found by the last step, and followed there.
//! 4. [`Purge::finish`] removes it.
//!
//! Each step first confirms that the file has no writer, and has not changed since the purge began.

use super::collect::{self, gone, storage_error};
use super::disk::can_see_writers;
use super::inventory::{Files, Inventory};
use super::life::{removal, verify};
use super::names::shown;
use super::record::{QuietTime, Record, State, Writer};
use super::tracker::Tracker;
use bitbus_core::files::FileError;
use bitbus_core::internal::records::{CopyHint, Listed, MAX_LISTED, RecordId};
use bitbus_core::records::Kept;
use std::fs::File;
use std::sync::Arc;
use tokio::time::Instant;

/// Why a purge has left a record.
pub enum NotPurged {
    /// A rule protects it, which the master shows to the operator.
    Kept(Kept),
    Failed(FileError),
}

impl From<FileError> for NotPurged {
    fn from(error: FileError) -> Self {
        Self::Failed(error)
    }
}

/// The purge of one record, between its steps.
#[derive(Clone)]
pub struct Purge {
    id: RecordId,
    /// The record's `changes` when the purge began.
    changes: u32,
    quiet_time: QuietTime,
    file: Arc<File>,
    is_busy: bool,
}

impl Purge {
    pub fn begin(
        tracker: &mut Tracker,
        id: RecordId,
        quiet_time: QuietTime,
    ) -> Result<Self, NotPurged> {
        tracker.refresh(id);
        let inventory = tracker.inventory();
        let record = inventory.index().get_on_disk(id).ok_or_else(gone)?;
        let opened = inventory.files().open(record);
        let purge = Self {
            id,
            changes: record.changes,
            quiet_time,
            file: opened.map_err(|error| storage_error(record, error))?,
            is_busy: record.is_busy(inventory.now()),
        };
        purge.confirm(tracker)?;
        Ok(purge)
    }

    pub fn file(&self) -> Arc<File> {
        self.file.clone()
    }

    /// Whether the file was written so lately that a writer may be about to open it.
    pub fn is_busy(&self) -> bool {
        self.is_busy
    }

    /// The file's hash was not the archive's, so one of the two has changed unseen.
    pub fn refuse(&self, tracker: &mut Tracker) -> NotPurged {
        if let Err(reason) = self.confirm(tracker) {
            return reason;
        }
        verify::check_now(tracker.inventory(), self.id);
        collect::collect_again(tracker.inventory(), self.id);
        NotPurged::Kept(Kept::NotInArchive)
    }

    pub fn withdraw(&self, tracker: &mut Tracker) -> Result<(), NotPurged> {
        self.confirm(tracker)?;
        let inventory = tracker.inventory();
        inventory.remove_link_of(self.id);
        inventory.edit(self.id, |record, files| {
            if record.is_in_records() {
                // If it cannot be moved, the last step removes it where it is.
                let _ = files.move_to_archived(record);
            }
        });
        Ok(())
    }

    pub fn finish(self, tracker: &mut Tracker) -> Result<(), NotPurged> {
        self.confirm(tracker)?;
        let inventory = tracker.inventory();
        let record = inventory.get(self.id).ok_or_else(gone)?;
        debug_assert!(!record.is_open() && record.changes == self.changes);
        let removed = inventory
            .directory()
            .root()
            .remove_file(&record.stored.path);
        removed.map_err(|error| storage_error(record, error))?;

        if record.writer == Writer::Unknown && record.state() == State::Archived {
            // If it has a writer after all, the rows still to come are followed in the nameless
            // file.
            inventory.edit(self.id, |record, files| files.hold(record, self.file));
            removal::retire(inventory, self.id);
        } else {
            inventory.forget(self.id);
        }
        Ok(())
    }

    /// Fails if the record has a writer, or has changed since the purge began.
    ///
    /// It asks about writers first, and looks at the file second. In the other order, a program
    /// could write and close between the two, and neither would show it.
    fn confirm(&self, tracker: &mut Tracker) -> Result<(), NotPurged> {
        if ask_whether_open(tracker.inventory(), self.id) {
            return Err(NotPurged::Kept(Kept::Open));
        }

        tracker.catch_up();
        tracker.refresh(self.id);
        let inventory = tracker.inventory();
        let record = inventory.index().get_on_disk(self.id).ok_or_else(gone)?;
        if let Some(kept) = record.may_be_written(self.quiet_time, inventory.now()) {
            return Err(NotPurged::Kept(kept));
        }
        if record.changes != self.changes {
            return Err(NotPurged::Kept(Kept::NotCollected));
        }
        Ok(())
    }
}

/// Asks the system now. A record that is too busy to be asked about counts as open.
pub fn ask_whether_open(inventory: &mut Inventory, id: RecordId) -> bool {
    let now = inventory.now();
    let is_open = inventory.edit(id, |record, files| {
        files.ask_about_writers(record, now);
        record.is_open() || Files::is_too_busy_to_ask(record, now)
    });
    is_open == Some(true)
}

/// One page of the records on the disk, each with the reason for which a purge would leave it.
pub fn list(tracker: &mut Tracker, after: RecordId, quiet_time: QuietTime) -> Vec<Listed> {
    let is_first_page = after == 0;
    if is_first_page {
        tracker.look_where_there_are_no_events();
    }

    let inventory = tracker.inventory();
    let now = inventory.now();
    let records = inventory.index().after(after);
    let on_disk = records.filter(|record| record.is_on_disk());
    let ids: Vec<_> = on_disk.take(MAX_LISTED).map(Record::id).collect();

    let mut page = Vec::with_capacity(ids.len());
    for id in ids {
        inventory.edit(id, |record, files| {
            if is_worth_asking_about_writers(record, files, quiet_time, now) {
                files.ask_about_writers(record, now);
            }
            page.push(describe(record, quiet_time, now));
        });
    }
    page
}

/// A writer can notice the question, so it is not put where the answer would change nothing.
fn is_worth_asking_about_writers(
    record: &Record,
    files: &Files,
    quiet_time: QuietTime,
    now: Instant,
) -> bool {
    let is_recent = record.written.at(now) < quiet_time.duration();
    let stays_anyway = is_recent && !record.is_whole() && record.writer == Writer::Closed;
    if !stays_anyway {
        return true;
    }
    // Where writers cannot be seen, asking shows that, which is the better reason to give.
    !files.open(record).is_ok_and(|file| can_see_writers(&file))
}

fn describe(record: &Record, quiet_time: QuietTime, now: Instant) -> Listed {
    // A copy of which nothing is known is for the master to look for.
    let may_be_collected = record.stored.copy == CopyHint::Unknown
        || (record.state() == State::Archived && record.padding.is_none());
    let kept = match record.may_be_written(quiet_time, now) {
        Some(Kept::Open) => Some(Kept::Open),
        _ if !may_be_collected => Some(Kept::NotCollected),
        kept => kept,
    };
    Listed {
        offer: record.offer(now),
        path: shown(&record.stored.path),
        stage: record.stage(),
        kept,
    }
}
