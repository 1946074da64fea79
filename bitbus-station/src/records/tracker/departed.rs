//! Records whose files have been removed or moved out. The files most recently read or written are
//! held open here, so what they still had, and whatever a writer adds to them, is not lost.

use super::Tracker;
use crate::records::disk::{OPENING_DISTURBS, Stamp, is_open_for_writing};
use crate::records::names::{is_unfinished, shown};
use crate::records::record::{Age, Check, MAX_HOLD, Record, State, Writer};
use bitbus_core::internal::records::{CopyHint, RecordId};
use std::fs::File;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

const MAX_HELD: usize = 64;
/// A file with no name makes no news.
const LOOK_PERIOD: Duration = Duration::from_secs(1);

impl Tracker {
    pub(super) fn held_file(&self, id: RecordId) -> Option<Arc<File>> {
        self.held
            .iter()
            .find(|(held, _)| *held == id)
            .map(|(_, file)| file.clone())
    }

    pub(super) fn let_go(&mut self, id: RecordId) {
        self.held.retain(|(held, _)| *held != id);
    }

    pub(super) fn hold(&mut self, id: RecordId, file: Arc<File>) {
        self.let_go(id);
        if OPENING_DISTURBS {
            return;
        } else if self.held.len() >= MAX_HELD {
            // First a whole file that has no known writer, and never one that is all there is of a log.
            let worth = |id| match self.register.get(id) {
                Some(record) if record.is_whole() && !record.is_open() && !record.is_offered() => 0,
                Some(record)
                    if !record.is_on_disk() && (record.is_offered() || record.is_open()) =>
                {
                    2
                }
                _ => 1,
            };
            let least = self
                .held
                .iter()
                .enumerate()
                .map(|(index, (id, _))| (worth(*id), index))
                .min();
            let Some((..2, index)) = least else { return };
            self.held.remove(index);
        }
        self.held.push_back((id, file));
    }

    /// Whether a log that has left its path has rows to give, or a writer that is sure to add some.
    pub(super) fn has_more_to_give(&mut self, id: RecordId) -> bool {
        let Some(stamp) = self.held_file(id).and_then(|file| Stamp::of(&file).ok()) else {
            return false;
        };
        let has_more = self.edit(id, |tracker, record| {
            tracker.ask_about_writers(record);
            record.check != Check::Differs
                && (stamp.size > record.archived_size() || record.is_open())
        });
        has_more == Some(true)
    }

    /// For a record that will not return to `records/`. It is offered from its open file, or watched
    /// there, or forgotten.
    pub(super) fn retire(&mut self, id: RecordId) {
        let Some(stamp) = self.held_file(id).and_then(|file| Stamp::of(&file).ok()) else {
            return self.give_up(id);
        };
        let stays = self.edit(id, |tracker, record| {
            let (old, now) = (
                std::mem::replace(&mut record.stored.stamp, stamp),
                tracker.now,
            );
            if stamp.size != old.size {
                (record.written, tracker.last_written) = (Age::zero(now), Some(now));
            }
            let may_differ = matches!(record.check, Check::Differs | Check::Urgent(_));
            if stamp.size < record.archived_size()
                || (may_differ
                    && !record
                        .stored
                        .archived
                        .is_some_and(|it| tracker.begins_with(record, it)))
            {
                record.start_another_copy();
            }
            (record.padding, record.snapshot, record.is_growing) = (None, None, true);
            if record.by_size() == State::Waiting {
                record.enter(State::Removed, now);
                record.due = None;
                return true;
            }
            record.enter(State::Lingering, now);
            record.due = Some(now + LOOK_PERIOD);
            // No news comes of it any more, so only the kernel's own answer counts.
            let is_open = is_open_for_writing(tracker.held_file(id).as_deref(), Path::new(""));
            record.writer = Writer::Unknown;
            record.set_writer(is_open, now);
            // Its disk space is not freed meanwhile, so a writer that is only possible gets an hour.
            is_open.unwrap_or(now - record.since < MAX_HOLD)
        });
        if stays != Some(true) {
            self.forget(id);
        }
    }

    fn give_up(&mut self, id: RecordId) {
        let Some(record) = self.forget(id) else {
            return;
        };
        if is_a_loss(&record) {
            tracing::warn!(
                "{} was removed before all of it was archived",
                shown(&record.stored.path)
            );
        }
    }
}

fn is_a_loss(record: &Record) -> bool {
    let was_only_passing = record.stored.archived.is_none() && is_unfinished(&record.stored.path);
    let lacks_bytes =
        record.size() > record.archived_size() && record.stored.copy != CopyHint::Unknown;
    record.check == Check::Differs || (lacks_bytes && !was_only_passing)
}
