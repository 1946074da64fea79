//! Where a record ends and the next begins, when one file has held both.

use super::Tracker;
use super::observe::PAUSE;
use crate::records::content::{self};
use crate::records::names::{last_part, rotated_from};
use crate::records::record::{Age, Check, Pace, Record, State, Stored};
use bitbus_core::internal::records::{CopyHint, RecordId};
use std::io::ErrorKind;
use std::time::Duration;
use tokio::time::Instant;

/// A larger file is not hashed to see whether it has settled, as that would hold up the others.
const LARGEST_COMPARED: u64 = 256 << 20;
/// Files that are looked at for a log's copy.
const MAX_SIBLINGS: usize = 1000;

/// The wait for news of where a file has gone.
pub(super) const NEWS_PAUSE: Duration = Duration::from_millis(100);

/// What came of the search for a truncated log's copy.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Heir {
    Found(RecordId),
    /// What may be the copy is being renamed, as by the next rotation, so it is too early to tell.
    Moving,
    None,
}

impl Tracker {
    /// Once a rewritten file has settled, it goes on as a new record. Returns when to look again.
    pub(super) fn release_form(&mut self, id: RecordId, at_once: bool) -> Option<Instant> {
        let (settles, deadline) = self.register.get(id)?.release_times();
        let has_settled =
            at_once || (self.now >= settles && self.edit(id, Self::is_really_still)?);
        if !has_settled && self.now < deadline {
            return Some(self.register.get(id)?.release_times().0.min(deadline));
        }
        match self.pass_to_heir(id) {
            Heir::Found(_) => return None,
            Heir::Moving => return Some(self.now + NEWS_PAUSE),
            Heir::None => {}
        }
        let old = self.forget(id)?;
        let pace = if has_settled && old.is_whole() {
            old.stored.pace
        } else {
            old.stored.pace.after_a_form(has_settled)
        };
        let copy = match old.stored.copy.clone() {
            CopyHint::Own(copy) | CopyHint::Earlier(copy) => CopyHint::Earlier(copy),
            _ => CopyHint::None,
        };
        self.begin_anew(
            &old,
            Stored {
                copy,
                pace,
                ..old.stored.clone()
            },
            at_once,
        );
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
        let digest = self
            .open_file(record)
            .and_then(|file| content::digest(&file, u64::MAX))
            .ok();
        let is_still = std::mem::replace(&mut record.form.digest, digest) == digest;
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
            beginning: None,
            is_renamed: false,
            is_checked: false,
            is_rewritten: false,
            ..stored
        };
        let mut record = Record::new(stored, self.wall, self.now);
        (record.writer, record.written, record.repeats) = (old.writer, old.written, old.repeats);
        (record.is_growing, record.behind_since) = (!old.is_whole(), old.behind_since);
        (record.appends, record.has_warned) = (old.form.appends, old.has_warned);
        record.due = self.level(&mut record, at_once);
        self.insert(record);
    }

    /// A log that is truncated before its first acknowledgement may be in the archive all the same.
    /// Its id must then go with the copy, or those rows would be archived twice.
    pub(super) fn keep_track_of_beginning(&mut self, id: RecordId) {
        let is_unacknowledged =
            |it: &Record| it.is_on_disk() && !it.is_whole() && it.stored.archived.is_none();
        if self.register.get(id).is_some_and(is_unacknowledged)
            && self.pass_to_heir(id) == Heir::None
        {
            self.edit(id, |tracker, record| {
                let page = tracker
                    .open_file(record)
                    .and_then(|file| content::digest(&file, content::PAGE));
                record.stored.beginning = page.ok().filter(|digest| digest.size > 0);
            });
        }
    }

    /// If a truncated log's bytes live on in a copy, as with logrotate's `copytruncate`, the record
    /// goes on there, and the log is a new one.
    pub(super) fn pass_to_heir(&mut self, id: RecordId) -> Heir {
        let found = self.find_heir(id).unwrap_or(Heir::None);
        let Heir::Found(heir) = found else {
            return found;
        };
        let Some(heir) = self.forget(heir) else {
            return Heir::None;
        };
        self.let_go(id);
        self.edit(id, |tracker, record| {
            let successor = Stored {
                copy: CopyHint::None,
                pace: Pace::default(),
                ..record.stored.clone()
            };
            tracker.begin_anew(record, successor, false);
            (record.stored.path, record.stored.stamp) = (heir.stored.path, heir.stored.stamp);
            (record.writer, record.written, record.padding) = (heir.writer, heir.written, None);
            (record.check, record.due) = (Check::Routine(tracker.now + PAUSE), None);
            record.edits = record.edits.wrapping_add(1);
            record.enter(record.by_size(), tracker.now);
        });
        found
    }

    fn find_heir(&self, id: RecordId) -> Option<Heir> {
        let log = self.register.get(id)?;
        let known = match log.stored.archived {
            Some(archived) => {
                Some(archived).filter(|it| it.size > 0 && log.state == State::Rewritten)?
            }
            None => log
                .stored
                .beginning
                .filter(|beginning| !self.begins_with(log, *beginning))?,
        };
        // A copy that has not been archived is among the latest records to be behind.
        let behind = self.register.behind.iter().rev().take(MAX_SIBLINGS);
        let due = self
            .register
            .due
            .iter()
            .take(MAX_SIBLINGS)
            .filter_map(|&(_, id)| self.register.get(id));
        let missing = due.filter(|it| it.state == State::Missing);
        let is_a_copy = |it: &&Record| {
            let log_of_it = rotated_from(last_part(&it.stored.name));
            (it.is_on_disk() || it.state == State::Missing)
                && it.stored.archived.is_none()
                && it.stored.stamp.size >= known.size
                && it.stored.id > id
                && log_of_it.as_deref() == Some(last_part(&log.stored.name))
        };
        let mut copies: Vec<_> = behind
            .filter_map(|&(_, id)| self.register.get(id))
            .chain(missing)
            .filter(is_a_copy)
            .collect();
        // Other folders may have logs of the same name and the same heading.
        let is_beside = |copy: &&Record| copy.stored.path.parent() == log.stored.path.parent();
        if copies.iter().any(is_beside) {
            copies.retain(is_beside);
        }
        copies.sort_by_key(|copy| copy.stored.stamp.modified);
        if let Some(heir) = copies.iter().find(|copy| self.begins_with(copy, known)) {
            return Some(Heir::Found(heir.stored.id));
        }
        let has_left = |copy: &&Record| {
            self.open_file(copy)
                .is_err_and(|it| it.kind() == ErrorKind::NotFound)
        };
        copies.iter().any(has_left).then_some(Heir::Moving)
    }
}
