//! The master's collection: what it is offered, what it reads, and what it acknowledges.

use super::{MasterKind, Tracker};
use crate::records::content;
use crate::records::disk::{Snapshot, Stamp};
use crate::records::names::shown;
use crate::records::record::{Check, Origin, Record, State, Writer};
use bitbus_core::files::{Digest, FileError};
use bitbus_core::internal::records::{
    Block, CopyHint, MAX_GROWING, RecordId, Summary, Survey, name_mark,
};
use std::io;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

/// For how long after a write the master keeps asking by itself.
const LIVELY_FOR: Duration = Duration::from_secs(600);
const MAX_SNAPSHOTS: usize = 16;

pub(super) fn gone() -> FileError {
    FileError::NotFound("that record has gone, or is being rewritten".to_owned())
}

pub(super) fn failure(record: &Record) -> impl Fn(io::Error) -> FileError + use<> {
    let name = shown(&record.stored.path);
    move |error| FileError::storage(&name, error)
}

impl Tracker {
    pub fn survey(&mut self, at_once: bool, after: u64, most: u8, known_troubles: u32) -> Survey {
        if at_once && after == 0 {
            self.look_without_news();
            let unsettled: Vec<_> = self.register.due.iter().map(|(_, id)| *id).collect();
            unsettled.into_iter().for_each(|id| self.advance(id, true));
        }
        if std::mem::take(&mut self.register.has_unsynced_ids) {
            self.write_journal(true);
        }
        let growing: Vec<_> = self
            .register
            .growing
            .iter()
            .take(MAX_GROWING)
            .copied()
            .collect();
        let queued = self.register.queued.range((after.saturating_add(1), 0)..);
        let queued: Vec<_> = queued.take(most.into()).copied().collect();
        let (last_turn, now) = (queued.last().map_or(after, |(turn, _)| *turn), self.now);
        let mut offer = |(_, id)| {
            self.edit(id, |_, record| {
                record.offered = Some((record.size(), now));
                // To the back, so that every growing record has its turn.
                record.turn = if record.is_growing { 0 } else { record.turn };
                record.offer(now)
            })
        };
        let growing = growing.into_iter().filter_map(&mut offer).collect();
        let queued = queued.into_iter().filter_map(&mut offer).collect();
        self.set_master(MasterKind::Following);
        self.note_telling();
        self.contact.surveyed = Some(now);

        let (totals, (mut troubles, troubles_mark)) = (self.register.totals, self.troubles.first());
        troubles.retain(|_| troubles_mark != known_troubles);
        let summary = Summary {
            waiting: totals.waiting,
            waiting_bytes: totals.waiting_bytes,
            behind: self
                .register
                .behind
                .first()
                .map_or(Duration::ZERO, |(since, _)| now - *since),
            following: totals.following,
            is_lively: self
                .last_written
                .is_some_and(|written| now - written < LIVELY_FOR),
            troubles: self.troubles.count(),
            troubles_mark,
        };
        Survey {
            summary,
            troubles,
            growing,
            queued,
            last_turn,
        }
    }

    /// Reads up to `count` bytes. With none, it hashes all before `offset` anew.
    pub fn read(
        &mut self,
        id: RecordId,
        offset: u64,
        count: u16,
    ) -> Result<(Digest, Block), FileError> {
        self.refresh(id);
        let read = self.edit(id, |tracker, record| {
            if matches!(record.state, State::Rewritten | State::Missing) {
                return Err(gone());
            }
            // What an open file's times do not show may have changed through a mapping.
            if count == 0
                && (record.writer != Writer::Closed
                    || tracker.cursors.fresh_digest(record, offset).is_none())
            {
                tracker.cursors.remove(id);
            }
            let failure = failure(record);
            let snapshot = record
                .snapshot
                .as_ref()
                .map(|snapshot| Ok(snapshot.file.clone()));
            let file = snapshot
                .unwrap_or_else(|| tracker.open_file(record))
                .map_err(&failure)?;
            bitbus_core::internal::refuse_key(&file).map_err(&failure)?;
            let mut cursor = tracker
                .cursor_at(record, &file, offset)
                .map_err(&failure)?
                .ok_or_else(gone)?;
            if record.state == State::Removed {
                record.stored.stamp = Stamp::of(&file).map_err(&failure)?;
            }
            let count = if cursor.prefix.size == offset {
                count.into()
            } else {
                0
            };
            let mut bytes = content::read(&file, cursor.prefix.size, count).map_err(&failure)?;
            if bytes.last() == Some(&0) {
                // Zeros past the known size may be room that has yet to be filled.
                bytes.truncate(record.size().saturating_sub(offset).min(count) as usize);
            }
            cursor.prefix.push(&bytes);
            let digest = cursor.prefix.digest();
            tracker.cursors.keep(id, &file, cursor).map_err(&failure)?;
            if !record.is_whole() && record.snapshot.is_none() {
                tracker.hold(id, file);
            }
            Ok((
                digest,
                Block {
                    hash: digest.sha256,
                    bytes,
                },
            ))
        });
        read.unwrap_or_else(|| Err(gone()))
    }

    /// Takes a new look at one record's file.
    pub(super) fn refresh(&mut self, id: RecordId) {
        if let Some(path) = self
            .register
            .get(id)
            .filter(|it| it.is_on_disk())
            .map(|it| it.stored.path.clone())
        {
            self.look_at(&path);
            self.advance_due();
        }
    }

    /// The archive holds `digest` of this record as `copy`, which was named for `mark`.
    pub fn acknowledge(
        &mut self,
        id: RecordId,
        digest: Digest,
        mark: u32,
        copy: CopyHint,
    ) -> Result<(), FileError> {
        self.refresh(id);
        let has_departed = self.edit(id, |tracker, record| {
            let has_grown = record
                .stored
                .archived
                .is_some_and(|before| before.size < digest.size);
            record.appends = record.appends.saturating_add(has_grown.into());
            record.stored.is_renamed = mark != name_mark(&record.stored.name);
            (record.stored.archived, record.stored.copy) = (Some(digest), copy);
            record.stored.beginning = None;
            if let Some((_, then)) = record.offered.filter(|(size, _)| *size <= digest.size) {
                record.behind_since = Some(then);
            }
            record.due = Some(tracker.now);
            if record
                .snapshot
                .take_if(|snapshot| snapshot.stamp.size <= digest.size)
                .is_some()
            {
                record.check = Check::Urgent(tracker.now);
                tracker.cursors.remove(id);
            }
            if record.state == State::Removed {
                return true;
            }
            if tracker.cursors.fresh_digest(record, digest.size) == Some(digest)
                && record.is_on_disk()
                && record.snapshot.is_none()
            {
                tracker.conclude(record, true);
            } else if !has_grown || record.check >= Check::Intact {
                record.check = if has_grown {
                    Check::Routine(tracker.now)
                } else {
                    Check::Urgent(tracker.now)
                };
            }
            if digest.size <= content::SMALL || record.is_whole() {
                tracker.cursors.remove(id);
            }
            false
        });
        if has_departed.ok_or_else(gone)? {
            self.retire(id);
        }
        self.advance_due();
        Ok(())
    }

    /// A copying master holds this content of the file at `path`.
    pub fn acknowledge_copy(&mut self, path: &str, digest: Digest) -> Result<(), FileError> {
        let id = self.id_at(path)?;
        let mark = self.edit(id, |tracker, record| {
            // Each copy is a whole one, so a log is paced as if it were rewritten.
            if record.stored.origin == Origin::InPlace && record.stored.archived != Some(digest) {
                let pace = record.stored.pace;
                let is_overdue = record
                    .behind_since
                    .is_some_and(|since| tracker.now - since >= pace.deadline());
                record.stored.pace = pace.after_a_form(!is_overdue);
            }
            record.offered = Some((digest.size, tracker.now));
            name_mark(&record.stored.name)
        });
        self.acknowledge(id, digest, mark.unwrap_or(0), CopyHint::Unknown)
    }

    pub fn id_at(&mut self, path: &str) -> Result<RecordId, FileError> {
        self.look_at(Path::new(path));
        let record = self
            .register
            .at(Path::new(path))
            .filter(|record| record.is_on_disk());
        record
            .map(|record| record.stored.id)
            .ok_or_else(|| FileError::storage(path, io::ErrorKind::NotFound.into()))
    }

    /// If that cannot be done, the master goes on trying the file itself, and reports it.
    pub fn snapshot(&mut self, id: RecordId) {
        self.snapshots
            .retain(|snapshot| snapshot.strong_count() > 0);
        self.edit(id, |tracker, record| {
            let is_wanted = record.state == State::Waiting
                && record.stored.archived.is_none()
                && record.snapshot.is_none();
            if is_wanted && tracker.snapshots.len() < MAX_SNAPSHOTS {
                let taken = tracker
                    .open_file(record)
                    .and_then(|file| Snapshot::take(&tracker.directory, &file));
                record.snapshot = taken.ok().map(Arc::new);
                tracker
                    .snapshots
                    .extend(record.snapshot.as_ref().map(Arc::downgrade));
                tracker.cursors.remove(id);
            }
        });
    }

    /// Offers a record again. The master finds out how much of its copy is left.
    pub fn collect_again(&mut self, id: RecordId) {
        self.edit(id, |tracker, record| {
            if record.state == State::Archived {
                record.stored.archived = None;
                record.enter(State::Waiting, tracker.now);
            }
        });
    }
}
