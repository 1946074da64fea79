//! Takes a record from one state to the next, as its file changes and as time passes.

use super::{RETRY_PERIOD, Tracker};
use crate::records::content::{self, SMALL};
use crate::records::disk::{Arrival, Note, Stamp, is_open_for_writing};
use crate::records::names::{is_unfinished, rotated_from, shown};
use crate::records::record::{
    Age, Check, GRACE, LONGEST_HOLD, MOST_REPEATS, Origin, Pace, REPEAT_WITHIN, Record, State,
    Stored, Writer,
};
use bitbus_core::internal::records::{CopyHint, RecordId};
use bitbus_core::internal::split_extension;
use std::time::Duration;
use tokio::time::Instant;

/// A file that has only grown is checked whole once it has paused for this long.
const PAUSE: Duration = Duration::from_secs(5);
/// How long what may be a rotator's copy of a log waits for the log to be truncated.
const COPY_WAIT: Duration = Duration::from_secs(2);
/// The bytes a second at which a slow disk makes that copy.
const COPY_RATE: u64 = 2 << 20;
/// A larger file is not hashed to see whether it has settled, as that would hold up the others.
const LARGEST_COMPARED: u64 = 256 << 20;
/// Files that are looked at for a log's copy.
const MOST_SIBLINGS: usize = 1000;
const SOON: Duration = Duration::from_millis(400);

impl Tracker {
    /// Takes in a new look at a record's file, which may be another file by now.
    pub(super) fn observe(&mut self, id: RecordId, stamp: Stamp, note: Note) {
        let is_as_known = |it: &Record| it.is_on_disk() && it.stored.stamp == stamp;
        if note == Note::default() && self.register.get(id).is_some_and(is_as_known) {
            return;
        }
        self.edit(id, |tracker, record| {
            let (old, now) = (std::mem::replace(&mut record.stored.stamp, stamp), tracker.now);
            let is_replaced = stamp.file != old.file;
            let is_written = is_replaced
                || note.was_written
                || (stamp.size, stamp.modified) != (old.size, old.modified);
            if !record.is_on_disk() {
                let state =
                    if record.stored.archived.is_some() { State::Archived } else { State::New };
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
        let Stored { path, stamp, origin, .. } = &record.stored;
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
        if gap >= LONGEST_HOLD {
            record.stored.pace = Pace::default();
        }
        record.written = Age::of(&stamp, self.wall, now);
        record.edits = record.edits.wrapping_add(1);
        if is_replaced {
            self.held.retain(|(held, _)| *held != record.stored.id);
            record.repeats = if gap < REPEAT_WITHIN { record.repeats.saturating_add(1) } else { 0 };
            if record.state == State::New && is_unfinished(&record.stored.path) {
                record.since = now;
            }
        }
        if !record.is_whole() {
            record.is_growing |= record.state != State::New;
            self.last_written = Some(now);
            if let Some(Ok(file)) = record.stored.archived.map(|_| self.open_file(record)) {
                self.hold(record.stored.id, file);
            }
        }
        let has_grown = !is_replaced && stamp.size > old.size;
        if !has_grown && record.snapshot.is_none() {
            self.cursors.remove(record.stored.id);
        }
        if record.state == State::Rewritten {
            let file = self.open_file(record).ok();
            let ends = |size| file.as_ref().and_then(|file| content::ends(file, size).ok());
            if !has_grown || ends(old.size) != Some(record.form.0) {
                record.calm = Age::zero(now);
            }
            record.form = (ends(stamp.size).unwrap_or(0), None);
            // It may have been written again with the same beginning.
            let is_worth_a_check =
                stamp.size <= SMALL || old.size < record.archived_size() || is_replaced;
            record.check = if is_worth_a_check { Check::Urgent(now) } else { Check::Differs };
        } else if stamp.size < record.archived_size()
            || (record.is_whole() && record.repeats >= MOST_REPEATS)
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

    pub(super) fn mark_rewritten(&mut self, record: &mut Record) {
        (record.check, record.checking, record.snapshot) = (Check::Differs, None, None);
        if record.state == State::Rewritten {
            return;
        }
        // A log that starts again is no near-copy of its past, and must be followed at once.
        if record.appends >= 2 && record.stored.stamp.size < record.archived_size() {
            record.stored.pace = Pace::default();
        }
        let ends =
            self.open_file(record).and_then(|file| content::ends(&file, record.stored.stamp.size));
        (record.form, record.calm) = ((ends.unwrap_or(0), None), Age::zero(self.now));
        record.enter(State::Rewritten, self.now);
        record.due = Some(self.now);
        self.cursors.remove(record.stored.id);
    }

    /// Zeros at the end are held back for a while, so that filling them in is growth.
    fn find_padding(&self, record: &mut Record) {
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
        record.padding = filled.ok().filter(|&filled| filled < size).map(|filled| match old {
            Some((before, since)) if before == filled => (filled, since),
            Some(_) => (filled, Age::zero(self.now)),
            None => (filled, record.written),
        });
    }

    pub(super) fn advance_due(&mut self) {
        while let Some(&(_, id)) = self.register.due.first().filter(|(due, _)| *due <= self.now) {
            self.advance(id, false);
        }
    }

    /// Leaves the record due later, or gone. With `at_once`, nothing is given time to settle.
    pub(super) fn advance(&mut self, id: RecordId, at_once: bool) {
        self.check_if_small_and_urgent(id);
        let Some(record) = self.register.get(id) else { return };
        let now = self.now;
        let wait = match record.state {
            State::Missing if now >= record.since + GRACE => return self.give_up(id),
            State::Missing => Some(record.since + GRACE),
            State::Removed => None,
            State::New => self.mature(id, at_once),
            State::Rewritten => self.release_form(id, at_once),
            State::Waiting | State::Archived => {
                self.edit(id, |tracker, record| tracker.level(record, at_once)).flatten()
            }
        };
        self.edit(id, |_, record| {
            record.due = wait.map(|wait| wait.max(now + Duration::from_millis(1)))
        });
    }

    /// For a file that is taken to begin with what was archived. Returns when to look again.
    fn level(&mut self, record: &mut Record, at_once: bool) -> Option<Instant> {
        self.find_padding(record);
        if at_once || record.padding_ends_at().is_some_and(|end| self.now >= end) {
            record.padding = None;
        }
        record.enter(record.by_size(), self.now);
        let is_done =
            record.state == State::Archived && record.is_whole() && record.is_in_records();
        if is_done && !self.put_away(record) {
            return Some(self.now + RETRY_PERIOD);
        }
        // Filling a mapping makes no news.
        record.padding.map(|_| self.now + SOON)
    }

    fn mature(&mut self, id: RecordId, at_once: bool) -> Option<Instant> {
        let record = self.register.get(id)?;
        let log = rotated_from(&record.stored.name).filter(|_| !record.is_whole());
        let log = log
            .and_then(|name| self.register.latest_named(&name))
            .filter(|log| log.archived_size() > 0);
        let ready = match log {
            // One that goes on being written for longer than a copy would take is a log of its own.
            Some(log) => {
                let copying = Duration::from_secs((log.archived_size() / COPY_RATE).min(60));
                record.written.reaches(COPY_WAIT).min(record.since + COPY_WAIT + copying)
            }
            None => record.matures_at(),
        };
        if self.now < ready && !at_once {
            return Some(ready);
        }
        if let Some(log) = log.map(|log| log.stored.id) {
            self.check_now(log);
            self.pass_to_heir(log);
        }
        self.edit(id, |tracker, record| {
            if record.writer == Writer::Unknown {
                tracker.ask_about_writers(record);
            }
            record.is_growing |= !record.is_whole() && record.is_open();
            tracker.level(record, at_once)
        })?
    }

    pub(super) fn ask_about_writers(&self, record: &mut Record) {
        let is_open = self.open_file(record).ok().and_then(|file| is_open_for_writing(&file));
        record.set_writer(is_open, self.now);
    }

    /// Once a rewritten file has settled, it goes on as a new record. Returns when to look again.
    fn release_form(&mut self, id: RecordId, at_once: bool) -> Option<Instant> {
        let (settles, deadline) = self.register.get(id)?.release_times();
        let has_settled =
            at_once || (self.now >= settles && self.edit(id, Self::is_really_still)?);
        if !has_settled && self.now < deadline {
            return Some(self.register.get(id)?.release_times().0.min(deadline));
        }
        if self.pass_to_heir(id) {
            return None;
        }
        let old = self.forget(id)?;
        let pace = if has_settled && old.is_whole() {
            old.stored.pace
        } else {
            old.stored.pace.after_a_form(has_settled)
        };
        if pace != old.stored.pace && pace.settled.saturating_add(pace.forced) == 3 {
            tracing::warn!(
                "{} is rewritten again and again, so not every form of it is archived, though the last will be: \
                 append to it, or give each result its own name",
                shown(&old.stored.path)
            );
        }
        let copy = match old.stored.copy.clone() {
            CopyHint::Own(copy) | CopyHint::Earlier(copy) => CopyHint::Earlier(copy),
            _ => CopyHint::None,
        };
        self.begin_anew(&old, Stored { copy, pace, ..old.stored.clone() }, at_once);
        None
    }

    /// A file that is open may be changing through a mapping, which only its hash shows.
    fn is_really_still(&mut self, record: &mut Record) -> bool {
        let pace = record.stored.pace;
        if record.stored.stamp.size > LARGEST_COMPARED
            || !record.is_open()
            || pace == Pace::default()
            || record.written.at(self.now) < pace.hold()
        {
            return true;
        }
        let digest = self.open_file(record).and_then(|file| content::digest(&file, u64::MAX)).ok();
        let is_still = std::mem::replace(&mut record.form.1, digest) == digest;
        if !is_still {
            record.calm = Age::zero(self.now);
        }
        is_still
    }

    fn begin_anew(&mut self, old: &Record, stored: Stored, at_once: bool) {
        let id = self.register.new_id(self.wall);
        let stored = Stored {
            id,
            archived: None,
            is_renamed: false,
            is_checked: false,
            is_rewritten: false,
            ..stored
        };
        let mut record = Record::new(stored, self.wall, self.now);
        (record.writer, record.written, record.repeats) = (old.writer, old.written, old.repeats);
        (record.is_growing, record.behind_since) = (!old.is_whole(), old.behind_since);
        record.due = self.level(&mut record, at_once);
        self.insert(record);
    }

    /// If a truncated log's bytes live on in a copy, as with logrotate's `copytruncate`, the record
    /// goes on there, and the log is a new one.
    fn pass_to_heir(&mut self, id: RecordId) -> bool {
        let Some(heir) = self.find_heir(id).and_then(|heir| self.forget(heir)) else {
            return false;
        };
        self.held.retain(|(held, _)| *held != id);
        self.edit(id, |tracker, record| {
            let successor =
                Stored { copy: CopyHint::None, pace: Pace::default(), ..record.stored.clone() };
            tracker.begin_anew(record, successor, false);
            (record.stored.path, record.stored.stamp) = (heir.stored.path, heir.stored.stamp);
            (record.writer, record.written, record.padding) = (heir.writer, heir.written, None);
            (record.check, record.due) = (Check::Routine(tracker.now + PAUSE), None);
            record.edits = record.edits.wrapping_add(1);
            record.enter(record.by_size(), tracker.now);
        });
        true
    }

    fn find_heir(&self, id: RecordId) -> Option<RecordId> {
        let log = self.register.get(id).filter(|log| log.state == State::Rewritten)?;
        let archived = log.stored.archived.filter(|digest| digest.size > 0)?;
        let file_name = log.stored.path.file_name()?.to_string_lossy();
        let stem = log.stored.path.with_file_name(split_extension(&file_name).0);
        let mut copies: Vec<_> = (self.register.paths_from(&stem).take(MOST_SIBLINGS))
            .filter_map(|path| self.register.at(path))
            .filter(|it| {
                it.is_on_disk()
                    && it.stored.archived.is_none()
                    && it.stored.stamp.size >= archived.size
            })
            .filter(|it| rotated_from(&it.stored.name).as_ref() == Some(&log.stored.name))
            .collect();
        copies.sort_by_key(|copy| copy.stored.stamp.modified);
        let continues = |copy: &&Record| {
            let digest =
                self.open_file(copy).and_then(|file| content::digest(&file, archived.size));
            digest.is_ok_and(|digest| digest == archived)
        };
        copies.into_iter().find(continues).map(|heir| heir.stored.id)
    }

    fn give_up(&mut self, id: RecordId) {
        let Some(record) = self.forget(id) else { return };
        let (size, archived) = (record.size(), record.archived_size());
        if size > archived
            && (record.stored.archived.is_some() || !is_unfinished(&record.stored.path))
            && record.stored.copy != CopyHint::Unknown
        {
            let path = shown(&record.stored.path);
            tracing::warn!(
                "{path} was removed before {} of its {size} bytes were archived",
                size - archived
            );
        }
    }
}
