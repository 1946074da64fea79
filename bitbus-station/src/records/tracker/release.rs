//! The only steps that move or remove a record's file.

use super::Tracker;
use super::advance::BUSY_WITHIN;
use super::serve::{failure, gone};
use crate::records::disk::{Stamp, can_see_writers};
use crate::records::faults::Task;
use crate::records::names::shown;
use crate::records::record::{Check, Origin, Record, State, Writer};
use bitbus_core::files::{ARCHIVED, FileError};
use bitbus_core::internal::records::{CopyHint, Listed, MAX_LISTED, RecordId};
use bitbus_core::internal::{MAX_NAME, escape_path, fit_name};
use bitbus_core::records::Kept;
use std::fs::File;
use std::io::{self, ErrorKind};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

/// A record on its way out, as it was when that began.
pub struct Leaving {
    id: RecordId,
    edits: u32,
    quiet_for: Option<Duration>,
    pub file: Arc<File>,
    pub is_busy: bool,
}

/// Either the step's result, or why the record stays.
pub type Step<T> = Result<Result<T, Kept>, FileError>;

impl Tracker {
    /// Moves a whole record that the archive holds to `archived/`. Returns whether it did.
    pub(super) fn put_away(&mut self, record: &mut Record) -> bool {
        self.ask_about_writers(record);
        if record.is_open() || matches!(record.check, Check::Urgent(_)) {
            return false;
        }
        let path = record.stored.path.clone();
        let cause = self
            .move_to_archived(record)
            .err()
            .filter(|error| error.kind() != ErrorKind::NotFound);
        let cause = cause.map(|error| {
            format!("it is archived, but cannot be moved to {ARCHIVED}/ ({error}): let the station's user write to both folders")
        });
        self.troubles.set(Task::Move, &path, cause);
        !record.is_in_records()
    }

    fn move_to_archived(&self, record: &mut Record) -> io::Result<()> {
        let stored = &mut record.stored;
        if self.directory.stamp(&stored.path) != Some(stored.stamp) {
            return Err(ErrorKind::NotFound.into());
        }
        let hash = stored.archived.map_or(String::new(), |digest| {
            format!("~{:.16}", digest.to_string())
        });
        // The last resort has no folder, since a file may have that folder's name.
        let flat = escape_path(stored.name.as_bytes(), 1);
        let mut result = Ok(());
        for (name, mark) in [
            (&stored.name, ""),
            (&stored.name, &hash),
            (&flat, &format!("~{:x}", stored.id)),
        ] {
            let target =
                Path::new(ARCHIVED).join(fit_name(name, mark, MAX_NAME - ARCHIVED.len() - 1));
            result = self.directory.move_file(&stored.path, &target);
            if result.is_ok() {
                // Only the time that the move itself changed: anything else is news.
                let moved = self.directory.stamp(&target).unwrap_or(stored.stamp);
                (stored.stamp, stored.path) = (
                    Stamp {
                        changed: moved.changed,
                        ..stored.stamp
                    },
                    target,
                );
                break;
            }
        }
        result
    }

    pub fn list(&mut self, after: RecordId, quiet_for: Option<Duration>) -> Vec<Listed> {
        if after == 0 {
            self.look_without_news();
        }
        let on_disk = self
            .register
            .after(after)
            .filter(|record| record.is_on_disk());
        let ids: Vec<_> = on_disk
            .take(MAX_LISTED)
            .map(|record| record.stored.id)
            .collect();
        let describe = |tracker: &mut Self, record: &mut Record| {
            // A writer can notice the question, so it is not put where the answer would change nothing.
            let is_recent = record.written.at(tracker.now) < quiet_for.unwrap_or(tracker.quiet_for);
            let stays_anyway = is_recent && !record.is_whole() && record.writer == Writer::Closed;
            if !(stays_anyway
                && tracker
                    .open_file(record)
                    .is_ok_and(|file| can_see_writers(&file)))
            {
                tracker.ask_about_writers(record);
            }
            let is_collected = record.stored.copy == CopyHint::Unknown
                || (record.state == State::Archived && record.padding.is_none());
            let kept = match record.may_be_written(quiet_for, tracker.quiet_for, tracker.now) {
                Some(Kept::Open) => Some(Kept::Open),
                _ if !is_collected => Some(Kept::NotCollected),
                kept => kept,
            };
            Listed {
                offer: record.offer(tracker.now),
                path: shown(&record.stored.path),
                stage: record.stage(),
                kept,
            }
        };
        ids.into_iter()
            .filter_map(|id| self.edit(id, describe))
            .collect()
    }

    pub fn is_open(&mut self, id: RecordId) -> bool {
        let is_open = self.edit(id, |tracker, record| {
            tracker.ask_about_writers(record);
            record.is_open() || tracker.is_too_busy_to_ask(record)
        });
        is_open == Some(true)
    }

    /// The first step of a purge. The caller then hashes the file.
    pub fn begin_release(&mut self, id: RecordId, quiet_for: Option<Duration>) -> Step<Leaving> {
        self.refresh(id);
        let record = self
            .register
            .get(id)
            .filter(|record| record.is_on_disk())
            .ok_or_else(gone)?;
        let file = self.open_file(record).map_err(failure(record))?;
        let is_busy = !record.is_whole() && record.written.at(self.now) < BUSY_WITHIN;
        let leaving = Leaving {
            id,
            edits: record.edits,
            quiet_for,
            file,
            is_busy,
        };
        Ok(self.confirm(&leaving)?.map(|()| leaving))
    }

    /// The file's hash was not the archive's, so one of the two has changed unseen.
    pub fn refuse_release(&mut self, leaving: &Leaving) -> Step<()> {
        if let Err(kept) = self.confirm(leaving)? {
            return Ok(Err(kept));
        }
        self.check_now(leaving.id);
        self.collect_again(leaving.id);
        Ok(Err(Kept::NotInArchive))
    }

    /// The second step takes the file's name away. A program that opens it from now on makes a new
    /// one; one that just got in before is found by the last step, and followed in `archived/`.
    pub fn withdraw(&mut self, leaving: &Leaving) -> Step<()> {
        let confirmed = self.confirm(leaving)?;
        if confirmed.is_ok() {
            // Which also clears the way of a signpost.
            self.edit(leaving.id, |_, record| {
                if record.stored.origin == Origin::InDoubt {
                    record.stored.origin = Origin::InPlace;
                }
            });
            // If it cannot be moved, the last step removes it where it is.
            self.edit(leaving.id, |tracker, record| {
                record
                    .is_in_records()
                    .then(|| tracker.move_to_archived(record))
            });
        }
        Ok(confirmed)
    }

    pub fn finish_release(&mut self, leaving: &Leaving) -> Step<()> {
        if let Err(kept) = self.confirm(leaving)? {
            return Ok(Err(kept));
        }
        let record = self.register.get(leaving.id).ok_or_else(gone)?;
        self.directory
            .root()
            .remove_file(&record.stored.path)
            .map_err(failure(record))?;
        if record.writer == Writer::Unknown && record.state == State::Archived {
            // If it has a writer after all, the rows still to come are followed in the nameless file.
            self.hold(leaving.id, leaving.file.clone());
            self.retire(leaving.id);
        } else {
            self.forget(leaving.id);
        }
        Ok(Ok(()))
    }

    /// That the record has no writer, and is as it was. In this order: a writer that has gone by
    /// the first question has left its traces by the second.
    fn confirm(&mut self, leaving: &Leaving) -> Step<()> {
        if self.is_open(leaving.id) {
            return Ok(Err(Kept::Open));
        }
        self.catch_up();
        self.refresh(leaving.id);
        let record = self
            .register
            .get(leaving.id)
            .filter(|it| it.is_on_disk())
            .ok_or_else(gone)?;
        let changed = (record.edits != leaving.edits).then_some(Kept::NotCollected);
        Ok(record
            .may_be_written(leaving.quiet_for, self.quiet_for, self.now)
            .or(changed)
            .map_or(Ok(()), Err))
    }
}
