//! Notes in a record what has been done to its file.
//!
//! Sizes, times and events cannot prove that a file has only grown. So each change also decides how
//! soon [`verify`](super::verify) must hash it.

use super::origin::Deliveries;
use super::verify::PAUSE_BEFORE_CHECK;
use super::{padding, rewrite};
use crate::records::content::SMALL;
use crate::records::disk::{Arrival, FileStat, PathEvents, SeenFile};
use crate::records::inventory::{Files, Inventory};
use crate::records::names::is_unfinished;
use crate::records::pace::{MAX_SETTLE_TIME, Pace};
use crate::records::record::{Check, MAX_REPEATS, Origin, REPEAT_WITHIN, Record, State, Writer};
use crate::records::time::{Age, Moment};
use bitbus_core::internal::records::RecordId;
use std::time::Duration;
use tokio::time::Instant;

/// What was done to a file between two looks at it.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Change {
    /// No write that shows in its size, its modification time or the events.
    Unwritten,
    /// It is longer.
    Grown,
    /// It was written, and is no longer than it was.
    Overwritten,
    /// Another file has taken its place.
    Replaced,
}

impl Change {
    fn between(old: FileStat, file: &SeenFile) -> Self {
        let new = file.stat;
        if new.file != old.file {
            Self::Replaced
        } else if new.size > old.size {
            Self::Grown
        } else if file.events.was_written || new.size < old.size || new.modified != old.modified {
            Self::Overwritten
        } else {
            Self::Unwritten
        }
    }
}

/// Takes in a new look at the file at a record's path, which may be another file by now.
pub fn observe(inventory: &mut Inventory, id: RecordId, file: &SeenFile, deliveries: &Deliveries) {
    let Some(record) = inventory.get(id) else {
        return;
    };
    let old = record.stored.stat;
    if record.is_on_disk() && file.stat == old && file.events == PathEvents::default() {
        return;
    }

    let moment = inventory.moment();
    let now = moment.instant;
    let change = Change::between(old, file);
    let origin = match (record.stored.origin, file.events.arrival) {
        // Another file in a log's place, as an editor leaves it, is still that log.
        (Origin::InPlace, _) if change == Change::Replaced => Origin::InPlace,
        _ if change == Change::Replaced => deliveries.origin_of(file, inventory.directory()),
        (_, Some(Arrival::Delivered)) if !file.events.was_written => Origin::Whole,
        (Origin::Uncertain, Some(Arrival::InPlace)) => Origin::InPlace,
        _ if change != Change::Unwritten => Origin::InPlace,
        (origin, _) => origin,
    };

    inventory.edit(id, |record, files| {
        record.stored.stat = file.stat;
        record.stored.origin = origin;
        record.due = Some(now);
        if !record.is_on_disk() {
            note_return(record, now);
        }
        note_writer(record, file.events, change, now);
        if change != Change::Unwritten {
            note_write(record, files, change, old.size, moment);
        } else if file.stat.changed != old.changed || file.events.was_closed {
            note_possible_write(record, now);
        }
    });

    if change != Change::Unwritten && origin != Origin::Whole {
        inventory.activity_mut().note_write(now);
        inventory.activity_mut().note_recent(id);
    }
}

/// A file that had gone is back. Advancing it will find whether it has bytes to give.
fn note_return(record: &mut Record, now: Instant) {
    let state = match record.stored.archived {
        Some(_) => State::Archived,
        None => State::New,
    };
    record.enter(state, now);
}

fn note_writer(record: &mut Record, events: PathEvents, change: Change, now: Instant) {
    let has_unseen_writer =
        change != Change::Unwritten && events.is_open.is_none() && !record.is_open();
    if change == Change::Replaced || has_unseen_writer {
        record.writer = Writer::Unknown;
    }
    if events.was_closed {
        record.note_closed(now);
    }
    record.note_writer(events.is_open, now);
}

/// A write through a mapping, or by a program that sets the time back, leaves no other trace than a
/// close or a new change time.
fn note_possible_write(record: &mut Record, now: Instant) {
    record.count_change();
    if record.state() == State::Rewritten {
        return;
    }
    if record.stored.stat.size <= SMALL {
        record.hasten_check(Check::Urgent(now));
    } else {
        record.hasten_check(Check::Routine(now));
    }
}

fn note_write(
    record: &mut Record,
    files: &mut Files,
    change: Change,
    old_size: u64,
    moment: Moment,
) {
    let now = moment.instant;
    let pause = record.written.at(now);
    if pause >= MAX_SETTLE_TIME {
        record.stored.pace = Pace::default();
    }
    record.written = Age::of(&record.stored.stat, moment);
    record.count_change();

    if change == Change::Replaced {
        files.close(record.id());
        note_replacement(record, pause, now);
    }
    if !record.is_whole() {
        follow(record, files);
    }
    if change != Change::Grown && record.snapshot.is_none() {
        files.cursors().remove(record.id());
    }

    if record.state() == State::Rewritten {
        let grown_from = (change == Change::Grown).then_some(old_size);
        rewrite::note_write(record, files, grown_from, pause, now);
        plan_check_of_rewritten(record, change, old_size, now);
    } else if record.is_truncated() || (record.is_whole() && record.repeats >= MAX_REPEATS) {
        rewrite::mark_rewritten(record, files, now);
    } else if change == Change::Grown
        && record.archived_size() > SMALL
        && !record.has_urgent_check()
    {
        // To hash a large log after every row would cost too much.
        record.plan_routine_check(now + PAUSE_BEFORE_CHECK);
    } else {
        record.hasten_check(Check::Urgent(now));
    }

    record.may_be_padded = true;
    padding::update(record, files, now);
}

/// `pause` is the time since the file before it was written.
fn note_replacement(record: &mut Record, pause: Duration, now: Instant) {
    record.repeats = if pause < REPEAT_WITHIN {
        record.repeats.saturating_add(1)
    } else {
        0
    };
    // A temporary name is used again and again, and each file under it gets its own time to leave.
    if record.state() == State::New && is_unfinished(&record.stored.path) {
        record.since = now;
    }
}

/// A log that is written is served ahead of the queue, and held open in case it is removed.
fn follow(record: &mut Record, files: &mut Files) {
    if record.state() != State::New {
        record.is_growing = true;
    }
    if record.stored.archived.is_some()
        && let Ok(file) = files.open(record)
    {
        files.hold(record, file);
    }
}

/// A rewritten file may have been given its old beginning again, as a table that is saved with more
/// rows is. That is checked where it is cheap or likely.
fn plan_check_of_rewritten(record: &mut Record, change: Change, old_size: u64, now: Instant) {
    let is_small = record.stored.stat.size <= SMALL;
    let was_truncated = old_size < record.archived_size();
    if is_small || was_truncated || change == Change::Replaced {
        record.plan_urgent_check(now);
    } else {
        record.mark_different();
    }
}
