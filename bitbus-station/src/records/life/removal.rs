//! Records whose files have been removed, or moved out of the station's folders.
//!
//! The files most recently read or written are held open. What such a file still had, and whatever
//! its writer goes on to add, is collected from there. Any other is lost, and the log says so.

use crate::records::disk::{FileStat, is_open_for_writing};
use crate::records::inventory::{Files, Inventory};
use crate::records::names::{is_unfinished, shown};
use crate::records::record::{Check, Record, State, Writer};
use crate::records::time::Age;
use bitbus_core::internal::records::{CopyHint, RecordId};
use std::path::Path;
use std::time::Duration;
use tokio::time::Instant;

/// How often a `Lingering` file is looked at, since a file with no name makes no events.
const POLL_INTERVAL: Duration = Duration::from_secs(1);
/// How long a file is held for a writer that is only possible. Its disk space is not freed
/// meanwhile.
const MAX_LINGER_UNSEEN: Duration = Duration::from_secs(3600);

/// A record's file is no longer at its path, and no other file is.
pub fn note_gone(inventory: &mut Inventory, id: RecordId) {
    if has_more_to_give(inventory, id) {
        retire(inventory, id);
        return;
    }
    let now = inventory.now();
    inventory.edit(id, |record, _| {
        record.enter(State::Missing, now);
        record.due = Some(now);
    });
}

/// Whether a log that has left its path has rows to give, or a writer that may add some. It asks
/// the system about writers, and notes the answer in the record.
pub fn has_more_to_give(inventory: &mut Inventory, id: RecordId) -> bool {
    let Some(stat) = stat_of_held_file(inventory, id) else {
        return false;
    };
    let now = inventory.now();
    let has_more = inventory.edit(id, |record, files| {
        files.ask_about_writers(record, now);
        let has_grown = stat.size > record.archived_size();
        record.check() != Check::Differs && (has_grown || record.is_open())
    });
    has_more == Some(true)
}

fn stat_of_held_file(inventory: &Inventory, id: RecordId) -> Option<FileStat> {
    FileStat::of(inventory.files().held(id)?).ok()
}

/// For a record whose file will not return. It is `Removed` while its open file has bytes to give,
/// `Lingering` while that may get more, and then forgotten.
pub fn retire(inventory: &mut Inventory, id: RecordId) {
    let Some(stat) = stat_of_held_file(inventory, id) else {
        give_up(inventory, id);
        return;
    };
    let Some(record) = inventory.get(id) else {
        return;
    };
    let now = inventory.now();
    let was_written = stat.size != record.stored.stat.size;
    if was_written {
        inventory.activity_mut().note_write(now);
    }

    let is_needed = inventory.edit(id, |record, files| {
        record.stored.stat = stat;
        if was_written {
            record.written = Age::zero(now);
        }
        if differs_from_its_copy(record, files) {
            record.start_another_copy();
        }
        record.padding = None;
        record.snapshot = None;
        record.is_growing = true;

        if record.state_by_size() == State::Waiting {
            record.enter(State::Removed, now);
            record.due = None;
            true
        } else {
            record.enter(State::Lingering, now);
            record.due = Some(now + POLL_INTERVAL);
            look_for_writer(record, files, now)
        }
    });
    if is_needed != Some(true) {
        inventory.forget(id);
    }
}

fn differs_from_its_copy(record: &Record, files: &Files) -> bool {
    if record.is_truncated() {
        return true;
    }
    if !matches!(record.check(), Check::Differs | Check::Urgent(_)) {
        return false;
    }
    let archived = record.stored.archived;
    archived.is_none_or(|archived| !files.begins_with(record, archived))
}

/// Returns whether a `Lingering` record may have a writer. No events come of its file any more, so
/// only the kernel's own answer counts.
fn look_for_writer(record: &mut Record, files: &Files, now: Instant) -> bool {
    let no_path = Path::new("");
    let is_open = is_open_for_writing(files.held(record.id()), no_path);
    record.writer = Writer::Unknown;
    record.note_writer(is_open, now);
    is_open.unwrap_or(now - record.since < MAX_LINGER_UNSEEN)
}

fn give_up(inventory: &mut Inventory, id: RecordId) {
    let Some(record) = inventory.forget(id) else {
        return;
    };
    if is_a_loss(&record) {
        tracing::warn!(
            "{} was removed before all of it was archived",
            shown(&record.stored.path)
        );
    }
}

fn is_a_loss(record: &Record) -> bool {
    let was_temporary = record.stored.archived.is_none() && is_unfinished(&record.stored.path);
    let lacks_bytes =
        record.size() > record.archived_size() && record.stored.copy != CopyHint::Unknown;
    record.check() == Check::Differs || (lacks_bytes && !was_temporary)
}
