//! Makes sure that a file still begins with the bytes that were archived of it.

use super::Tracker;
use super::cursors::Cursor;
use crate::records::content::{self, Prefix, SMALL};
use crate::records::record::{Check, Record, State, Writer};
use bitbus_core::files::Digest;
use bitbus_core::internal::records::RecordId;
use std::fs::File;
use std::io;
use std::time::Duration;

/// The bytes that one patrol hashes as a matter of routine. Urgent checks get so many times more.
const BUDGET: u64 = 1 << 20;
const URGENCY: u64 = 32;
/// What opening a file costs, in bytes hashed.
const OPENING: u64 = 32 << 10;
/// An open file is checked again after a quarter of the time for which it has not changed.
const RECHECK: std::ops::RangeInclusive<Duration> =
    Duration::from_secs(2)..=Duration::from_secs(600);

impl Tracker {
    /// The hash up to `offset`, or to the end. `None` if the file turns out to be rewritten.
    pub(super) fn cursor_at(
        &mut self,
        record: &mut Record,
        file: &File,
        offset: u64,
    ) -> io::Result<Option<Cursor>> {
        if let Some(cursor) = self.cursors.by_record.remove(&record.stored.id)
            && cursor.prefix.size == offset
            && offset > SMALL
            && content::ends(file, offset)? == cursor.ends
        {
            return Ok(Some(cursor));
        }
        let mut prefix = Prefix::default();
        if let Some(archived) = record
            .stored
            .archived
            .filter(|archived| archived.size <= offset)
        {
            prefix.extend_to(file, archived.size)?;
            if prefix.digest() != archived {
                self.conclude(record, false);
                return Ok(None);
            }
        }
        prefix.extend_to(file, offset)?;
        Ok(Some(Cursor {
            prefix,
            ends: 0,
            edits: record.edits,
            used: 0,
        }))
    }

    pub(super) fn check_if_small_and_urgent(&mut self, id: RecordId) {
        let is_due = |it: &Record| {
            matches!(it.check, Check::Urgent(_)) && (it.archived_size() <= SMALL || it.is_whole())
        };
        if self
            .register
            .get(id)
            .is_some_and(|record| record.is_on_disk() && is_due(record))
        {
            self.check_now(id);
        }
    }

    pub(super) fn check_now(&mut self, id: RecordId) {
        self.edit(id, |tracker, record| {
            record.checking = None;
            tracker.check_part(record, u64::MAX)
        });
    }

    pub(super) fn begins_with(&self, record: &Record, beginning: Digest) -> bool {
        let digest = self
            .open_file(record)
            .and_then(|file| content::digest(&file, beginning.size));
        digest.is_ok_and(|digest| digest == beginning)
    }

    /// Carries on the checks that are due, for one patrol's share.
    pub(super) fn check_some(&mut self) {
        let mut budget = BUDGET;
        while let Some(&(check, id)) = self.register.checks.first().filter(|_| budget > 0) {
            let rate = match check {
                Check::Urgent(_) => URGENCY,
                Check::Routine(due) if due <= self.now => 1,
                _ => return,
            };
            let hashed = self.edit(id, |tracker, record| {
                tracker.check_part(record, budget * rate)
            });
            budget = budget.saturating_sub((hashed.unwrap_or(0) + OPENING) / rate);
        }
    }

    /// Hashes up to `most` more bytes, and returns how many.
    fn check_part(&mut self, record: &mut Record, most: u64) -> u64 {
        let Some(archived) = record.stored.archived.filter(|_| record.is_on_disk()) else {
            return 0;
        };
        let (mut prefix, edits) = record
            .checking
            .take()
            .map_or((Prefix::default(), record.edits), |it| *it);
        let (start, goal) = (
            prefix.size,
            archived.size.min(prefix.size.saturating_add(most)),
        );
        if self
            .open_file(record)
            .and_then(|file| prefix.extend_to(&file, goal))
            .is_err()
        {
            // Whatever mends it changes the file, and the master reports what it cannot read.
            record.check = Check::Routine(self.now + *RECHECK.end());
            return 0;
        }
        let hashed = prefix.size - start;
        let again = match record.check {
            Check::Urgent(_) => Check::Urgent(self.now),
            _ => Check::Routine(self.now),
        };
        if prefix.size == goal && goal < archived.size {
            (record.check, record.checking) = (again, Some(Box::new((prefix, edits))));
        } else if edits != record.edits
            && prefix.digest() == archived
            && record.state != State::Rewritten
        {
            record.check = Check::Routine(self.now + *RECHECK.start());
        } else {
            self.conclude(record, prefix.digest() == archived);
        }
        hashed
    }

    /// Acts on whether the file was found to begin with what was archived.
    pub(super) fn conclude(&mut self, record: &mut Record, is_intact: bool) {
        record.due = Some(self.now);
        if !is_intact && record.state == State::Removed {
            // Nothing can change it any more, so this form is its last, and needs a copy of its own.
            return record.start_another_copy();
        }
        if !is_intact {
            return self.mark_rewritten(record);
        }
        if record.state == State::Rewritten {
            record.enter(record.by_size(), self.now);
        }
        let still = record.written.at(self.now);
        // News of a writer can be wrong: a file is also made by linking, and cut by its name alone.
        if record.writer == Writer::Unknown || (record.is_open() && still >= *RECHECK.start()) {
            self.ask_about_writers(record);
        }
        record.check = match record.is_open() {
            true => Check::Routine(self.now + (still / 4).clamp(*RECHECK.start(), *RECHECK.end())),
            false => Check::Intact,
        };
    }
}
