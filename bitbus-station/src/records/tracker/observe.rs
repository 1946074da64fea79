//! What a change to its file does to a record.

use super::Tracker;
use crate::records::content::{self, SMALL};
use crate::records::disk::{Arrival, Note, Stamp};
use crate::records::names::{is_unfinished, shown};
use crate::records::record::{
    Age, Check, Form, MAX_HOLD, MAX_REPEATS, Origin, Pace, REPEAT_WITHIN, Record, State, Stored,
    Writer,
};
use bitbus_core::internal::records::RecordId;
use std::time::Duration;

/// A file that has only grown is checked whole once it has paused for this long.
pub(super) const PAUSE: Duration = Duration::from_secs(5);

impl Tracker {
    /// Takes in a new look at a record's file, which may be another file by now.
    pub(super) fn observe(&mut self, id: RecordId, stamp: Stamp, note: Note) {
        let is_as_known = |it: &Record| it.is_on_disk() && it.stored.stamp == stamp;
        if note == Note::default() && self.register.get(id).is_some_and(is_as_known) {
            return;
        }
        self.edit(id, |tracker, record| {
            let (old, now) = (
                std::mem::replace(&mut record.stored.stamp, stamp),
                tracker.now,
            );
            let is_replaced = stamp.file != old.file;
            let is_written = is_replaced
                || note.was_written
                || (stamp.size, stamp.modified) != (old.size, old.modified);
            if !record.is_on_disk() {
                let state = if record.stored.archived.is_some() {
                    State::Archived
                } else {
                    State::New
                };
                record.enter(state, now);
            }
            if is_replaced || (is_written && note.is_open.is_none() && !record.is_open()) {
                record.writer = Writer::Unknown;
            }
            if note.was_closed {
                record.set_writer(Some(false), now);
            }
            record.set_writer(note.is_open, now);
            tracker.revise_origin(record, note, is_replaced, is_written);
            record.due = Some(now);
            if is_written {
                tracker.note_writing(record, old, is_replaced);
            } else if stamp.changed != old.changed || note.was_closed {
                // A mapping's writes, and a program that sets the time back, leave no other trace.
                record.edits = record.edits.wrapping_add(1);
                record.check = record.check.min(match record.state {
                    State::Rewritten => Check::Differs,
                    _ if stamp.size <= SMALL => Check::Urgent(now),
                    _ => Check::Routine(now),
                });
            }
        });
    }

    fn revise_origin(&self, record: &mut Record, note: Note, is_replaced: bool, is_written: bool) {
        let Stored {
            path,
            stamp,
            origin,
            ..
        } = &record.stored;
        record.stored.origin = match (*origin, note.arrival) {
            // Another file in a log's place, as an editor leaves it, is still that log.
            (Origin::InPlace, _) if is_replaced => Origin::InPlace,
            _ if is_replaced => self.origin(path, stamp, note),
            (_, Some(Arrival::Delivered)) if !note.was_written => Origin::Whole,
            (Origin::InDoubt, Some(Arrival::InPlace)) => Origin::InPlace,
            _ if is_written => Origin::InPlace,
            (origin, _) => origin,
        };
    }

    fn note_writing(&mut self, record: &mut Record, old: Stamp, is_replaced: bool) {
        let (now, stamp) = (self.now, record.stored.stamp);
        let gap = record.written.at(now);
        if gap >= MAX_HOLD {
            record.stored.pace = Pace::default();
        }
        record.written = Age::of(&stamp, self.wall, now);
        record.edits = record.edits.wrapping_add(1);
        if is_replaced {
            self.let_go(record.stored.id);
            record.repeats = if gap < REPEAT_WITHIN {
                record.repeats.saturating_add(1)
            } else {
                0
            };
            if record.state == State::New && is_unfinished(&record.stored.path) {
                record.since = now;
            }
        }
        if !record.is_whole() {
            record.is_growing |= record.state != State::New;
            self.last_written = Some(now);
            if self.watch.is_err() {
                self.folders.note_lively(record.stored.id);
            }
            if let Some(Ok(file)) = record.stored.archived.map(|_| self.open_file(record)) {
                self.hold(record.stored.id, file);
            }
        }
        let has_grown = !is_replaced && stamp.size > old.size;
        if !has_grown && record.snapshot.is_none() {
            self.cursors.remove(record.stored.id);
        }
        if record.state == State::Rewritten {
            self.note_form(record, has_grown.then_some(old.size), gap);
            // It may have been written again with the same beginning.
            let is_worth_a_check =
                stamp.size <= SMALL || old.size < record.archived_size() || is_replaced;
            record.check = if is_worth_a_check {
                Check::Urgent(now)
            } else {
                Check::Differs
            };
        } else if stamp.size < record.archived_size()
            || (record.is_whole() && record.repeats >= MAX_REPEATS)
        {
            self.mark_rewritten(record);
        } else if has_grown
            && record.archived_size() > SMALL
            && !matches!(record.check, Check::Urgent(_))
        {
            record.check = Check::Routine(now + PAUSE);
        } else {
            record.check = record.check.min(Check::Urgent(now));
        }
        record.may_be_padded = true;
        self.find_padding(record);
    }

    /// A rewritten file has been written again, `gap` after the last time, and may only have grown.
    fn note_form(&self, record: &mut Record, grown_from: Option<u64>, gap: Duration) {
        let (file, size, form) = (
            self.open_file(record).ok(),
            record.stored.stamp.size,
            record.form,
        );
        let ends = |size| {
            file.as_ref()
                .and_then(|file| content::ends(file, size).ok())
        };
        let is_appended = grown_from.is_some_and(|from| ends(from) == Some(form.ends));
        record.form = Form {
            ends: ends(size).unwrap_or(0),
            digest: None,
            was_truncated: form.was_truncated || size < record.archived_size(),
            appends: if is_appended {
                form.appends.saturating_add(1)
            } else {
                0
            },
            passed: form.passed.saturating_add((!is_appended).into()),
        };
        if record.form.is_a_new_log() {
            record.stored.pace = Pace::default();
        }
        if is_appended {
            return;
        }
        record.calm = Age::zero(self.now);
        // A file that is caught halfway through being saved is not worth a word.
        let is_passed_over =
            gap >= Pace::default().hold() || record.form.passed >= 10 || record.is_whole();
        if is_passed_over && !std::mem::replace(&mut record.has_warned, true) {
            tracing::warn!(
                "{} is rewritten again and again, so not every form of it is archived, though the last \
                 will be: append to it, or give each result its own name",
                shown(&record.stored.path)
            );
        }
    }

    pub(super) fn mark_rewritten(&mut self, record: &mut Record) {
        (record.check, record.checking, record.snapshot) = (Check::Differs, None, None);
        if record.state == State::Rewritten {
            return;
        }
        // What is written after a log has been emptied is most likely the next log.
        if record.appends >= 2 && record.stored.stamp.size < record.archived_size() {
            record.stored.pace = Pace::default();
        }
        let size = record.stored.stamp.size;
        let ends = self
            .open_file(record)
            .and_then(|file| content::ends(&file, size))
            .unwrap_or(0);
        record.form = Form {
            ends,
            was_truncated: size < record.archived_size(),
            ..Form::default()
        };
        record.calm = Age::zero(self.now);
        record.enter(State::Rewritten, self.now);
        record.due = Some(self.now);
        self.cursors.remove(record.stored.id);
    }

    /// Zeros at the end are held back for a while, so that filling them in is growth.
    pub(super) fn find_padding(&self, record: &mut Record) {
        let (size, old) = (record.stored.stamp.size, record.padding.take());
        let has_new_bytes = size > record.archived_size() || record.state == State::Rewritten;
        let may_begin = std::mem::take(&mut record.may_be_padded) && has_new_bytes;
        if record.is_whole() || (old.is_none() && !may_begin) {
            return;
        }
        let filled = self.open_file(record).and_then(|file| {
            match old.is_some() || content::looks_padded(&file, size)? {
                true => content::filled_size(&file, size),
                false => Ok(size),
            }
        });
        record.padding = filled
            .ok()
            .filter(|&filled| filled < size)
            .map(|filled| match old {
                Some((before, since)) if before == filled => (filled, since),
                Some(_) => (filled, Age::zero(self.now)),
                None => (filled, record.written),
            });
    }
}
